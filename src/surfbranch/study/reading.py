"""From the bytes of a study file to lists, mappings and text.

Every scalar stays text until the schema says what it should be. YAML's own guesses would read 1e6 as text, 010 as 8
and 1:30 as 90.
"""

import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from surfbranch.errors import InputError
from surfbranch.text import text_of

# What stands for the file of a study that is given as a mapping.
UNNAMED = Path("study")
MOST_BYTES = 1_000_000
MOST_DEPTH = 12
MOST_ENTRIES = 100_000
TOO_DEEP = f"is nested more deeply than the limit of {MOST_DEPTH} levels"
DECIMAL_COMMA = "write decimals with a point, not a comma"
# What word processors put in place of the characters that were typed.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u201c\u201d\u2018\u2212", '  ""\'-')


def decode(content: bytes) -> str:
    text = re.sub("\u2018([^\u2018\u2019\n]*)\u2019", r"'\1'", text_of(content))
    return re.sub(r"(?m)[ \t]+$", "", text.translate(_TYPOGRAPHY)).expandtabs(2)


def read_file(path: Path) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MOST_BYTES:,} bytes")
    try:
        text = decode(content)
        _check_size(text)
        documents = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
        if len(documents) != 1 or not isinstance(documents[0], yaml.MappingNode):
            raise InputError("must hold one mapping of keys, starting with `domain:`; `surfbranch init` writes one")
        return dict(_Converter().convert(documents[0], "", 0))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML or JSON: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: is not a text file") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def _check_size(text: str) -> None:
    """Refuse deep nesting before the composer recurses into it."""
    depth = 0
    try:
        for event in yaml.parse(text, _Loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MOST_DEPTH:
                raise InputError(TOO_DEEP)
    except yaml.MarkedYAMLError as error:
        # The scanner looks ahead, and may meet a limit of its own first.
        raise InputError(TOO_DEEP) if "nesting depth" in str(error.problem) else error from None


class _Converter:
    def __init__(self) -> None:
        self.entries = 0

    def convert(self, node: yaml.Node, place: str, depth: int) -> Any:
        # Aliases can make a short file endless or huge.
        self.entries += 1
        if depth > MOST_DEPTH or self.entries > MOST_ENTRIES:
            raise InputError(f"exceeds the limits of {MOST_DEPTH} levels and {MOST_ENTRIES:,} entries")
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value.lower() in ("", "~", "null") else node.value
        if isinstance(node, yaml.SequenceNode):
            _check_commas(node, place)
            return [self.convert(item, f"{place}[{n}]", depth + 1) for n, item in enumerate(node.value)]
        merged, result, previous = {}, {}, None
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{place or 'the top level'} has a key that is not a name")
            name = f"{place}.{key.value}".lstrip(".")
            if previous and value.value == "" and _split_decimal(previous[1], key):
                raise InputError(f"{previous[0]}: {previous[1].value},{key.value}: {DECIMAL_COMMA}")
            if key.value in result:
                raise InputError(f'line {key.start_mark.line + 1}: duplicate key "{name}"; keep one of them')
            if key.value == "<<" and isinstance(value, yaml.MappingNode):
                merged = self.convert(value, place, depth + 1)
            else:
                result[key.value], previous = self.convert(value, name, depth + 1), (name, value)
        return merged | result


def _split_decimal(left: yaml.Node, right: yaml.Node) -> bool:
    """Whether two nodes are the halves of something like 0,5."""
    if not all(isinstance(node, yaml.ScalarNode) and not node.style for node in (left, right)):
        return False
    adjacent = right.start_mark.index - left.end_mark.index == 1
    return adjacent and bool(re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", f"{left.value},{right.value}"))


def _check_commas(node: yaml.SequenceNode, place: str) -> None:
    """[1,2,3] is a list of three. [0,9, 1,1] mixes two kinds of comma, and ratios of [0,9] are surely 0.9."""
    pairs = list(pairwise(node.value))
    spaced = any(right.start_mark.index - left.end_mark.index > 1 for left, right in pairs)
    rates = len(pairs) == 1 and place.lower() in ("ratios", "qc", "generating", "starts", "quantiles")
    for left, right in pairs:
        if _split_decimal(left, right) and (spaced or (rates and left.value == "0")):
            raise InputError(f"{place}: {left.value},{right.value}: {DECIMAL_COMMA}, and a space after each comma")


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge nested mappings as Snakemake does, except that a law of offspring is replaced whole."""
    result = dict(base)
    for key, value in changes.items():
        old = result.get(key)
        nested = isinstance(old, Mapping) and isinstance(value, Mapping) and key != "offspring"
        result[key] = overlay(old, value) if nested and old else value
    return result
