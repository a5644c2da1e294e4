"""pydantic's errors as sentences that name the key, the cause and the cure."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from surfbranch.study.shapes import why_no_shape
from surfbranch.study.values import shown

MOST_SHOWN = 8
_CAUSES = {
    "missing": "this key is required",
    "greater_than": "{input} must be greater than {gt:g}",
    "greater_than_equal": "{input} must be at least {ge:g}",
    "less_than": "{input} must be less than {lt:g}",
    "less_than_equal": "{input} exceeds the limit of {le:,}",
    "too_long": "has more than the limit of {max_length:,} entries",
    "too_short": "needs at least {min_length} entries",
    "literal_error": "{input} must be {expected}",
    "bool_parsing": "{input} must be true or false",
    "bool_type": "{input} must be true or false",
    "list_type": "{input} must be a list in [brackets]",
    "string_type": "{input} must be text",
    "model_type": "{input} must be a mapping of keys, as in {{key: value}}",
    "dict_type": "{input} must be a mapping of keys, as in {{key: value}}",
}


def _sentence(source: str, error: Mapping[str, Any]) -> str:
    place = "".join(
        f"[{part}]" if isinstance(part, int) else f".{part}"
        for part in error["loc"]
        if not str(part).startswith(("<", "[key]"))
    )
    value = error["input"]
    template = _CAUSES.get(error["type"])
    text = value if isinstance(value, str) and value.isprintable() and len(value) < 40 else shown(value)
    cause = (
        template.format(input=text, **error.get("ctx", {})) if template else error["msg"].removeprefix("Value error, ")
    )
    if error["type"] == "union_tag_not_found" and place == ".domain":
        cause = why_no_shape(value)
    return f"{source}, {place.lstrip('.')}: {cause}" if place else f"{source}: {cause}"


def explain(source: str, failure: ValidationError) -> str:
    sentences = list(dict.fromkeys(_sentence(source, error) for error in failure.errors()[: 10 * MOST_SHOWN]))
    more = [f"{source}: and further errors"] if len(sentences) > MOST_SHOWN else []
    return "\n".join(sentences[:MOST_SHOWN] + more)
