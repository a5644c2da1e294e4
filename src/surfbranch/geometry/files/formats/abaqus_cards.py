"""The keywords of an Abaqus input file, each with its options and lines of data."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.files.contents import Damaged, Unread
from surfbranch.text import text_of

MOST_INCLUDES = 20


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    body: str

    def rows(self) -> list[list[str]]:
        return [words for line in self.body.splitlines() if (words := re.findall(r'"[^"]*"|[^,\s]+', line))]

    def table(self, width: int, continued: bool = False) -> Array:
        """Blank and missing numbers are 0. A `continued` row may span lines; in another, further ones are ignored."""
        rows, row = [], list[str]()
        for line in filter(str.strip, self.body.replace("D", "e").replace("d", "e").splitlines()):
            row += line.rstrip(", \t").split(",")
            if continued and any(word.strip(" 0") for word in row[width:]):
                raise Unread(
                    f"has an element of type {self.options['type']} with more than {width - 1} nodes; remesh it"
                )
            if len(row) >= width or not continued:
                rows.append([word.strip() or "0" for word in row + [""] * width][:width])
                row = []
        if row:
            raise Damaged(f"its last *{self.keyword.upper()} is cut short")
        return np.array(rows, dtype=float).reshape(-1, width)


def _options(line: str) -> dict[str, str]:
    pairs = (word.partition("=") for word in line.split(",")[1:])
    return {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}


def _text(path: Path, depth: int = 0) -> str:
    """Without comments, and with the files that it includes."""
    if depth > MOST_INCLUDES:
        raise Damaged(f"{path.name} includes itself")

    def included(line: re.Match[str]) -> str:
        if "input" not in (options := _options(line[0])):
            return line[0]
        kept = "" if line[1].lower() == "include" else line[0]
        return f"{kept}\n{_text(path.parent / options['input'], depth + 1)}\n"

    text = re.sub(r"(?m)^\s*\*\*.*", "", text_of(path.read_bytes()))
    return re.sub(r"(?mi)^[ \t]*\* *(include|node|element|nset|elset)\s*,(?:[ \t]*\n(?= *input))?.*", included, text)


def cards_of(path: Path) -> Iterator[Card]:
    """Their keywords are in lower case, and without spaces."""
    for chunk in re.split(r"(?m)^[ \t]*\*", _text(path))[1:]:
        head, _, body = chunk.partition("\n")
        while head.rstrip().endswith(",") and re.match(r"(?i)[ \t]*([a-z ]+=|(generate|internal|unsorted)\b)", body):
            more, _, body = body.partition("\n")
            head += more
        yield Card("".join(head.split(",")[0].lower().split()), _options(head), body)
