"""The kinds of value in a study, each accepting the ways in which people write it."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from surfbranch.checks import unknown_key
from surfbranch.study.reading import DECIMAL_COMMA

# YAML editors read 1e6 and inf as text, so the JSON schema lets such text pass.
_NUMBER_TEXT = {"type": "string", "pattern": r"^\s*[-+]?(\.?[iI][nN][fF].*|[0-9_.]+([eE][-+]?[0-9]+)?)\s*$"}


def shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def to_number(value: Any) -> float:
    """Any number, inf included."""
    if isinstance(value, str):
        if re.fullmatch(r"\s*[-+]?[\d.]*,[\d,.]+([eE][-+]?\d+)?\s*", value):
            raise ValueError(f"{shown(value)}: {DECIMAL_COMMA}, and a list in [brackets]")
        text = re.sub(r"(?i)^([-+]?)(\.inf|\u221e)$", r"\1inf", value.strip())
    elif isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError("is empty; give a number" if value is None else f"{shown(value)} is not a number")
    else:
        text = repr(value) if type(value) is int else repr(float(value))
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise ValueError(f"{shown(value)} is not a number")
    return number + 0.0


def _to_finite(value: Any) -> float:
    if math.isinf(number := to_number(value)):
        raise ValueError(f"{shown(value)} must be finite")
    return number


def _to_whole(value: Any) -> int:
    if (number := _to_finite(value)) != int(number):
        raise ValueError(f"{shown(value)} must be a whole number")
    # A long seed has more digits than a double.
    return int(value) if re.fullmatch(r"\d+", str(value).strip()) else int(number)


def to_name(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def to_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def _schema(kind: str) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [{"type": kind}, _NUMBER_TEXT]})


Number = Annotated[float, BeforeValidator(_to_finite), _schema("number")]
AnyNumber = Annotated[float, BeforeValidator(to_number), _schema("number")]
Rate = Annotated[float, Field(ge=0), BeforeValidator(to_number), _schema("number")]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_to_finite), _schema("number")]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_to_finite), _schema("number")]
Fraction = Annotated[float, Field(ge=0, le=1), BeforeValidator(_to_finite), _schema("number")]
AnyCase = BeforeValidator(to_name)


def whole(least: int, most: int | None = None) -> Any:
    return Annotated[int, Field(ge=least, le=most), BeforeValidator(_to_whole), _schema("integer")]


def several(item: Any, most: int, least: int = 0) -> Any:
    """A sorted list without repeats, for which a single value may stand."""
    return Annotated[
        list[item],
        Field(min_length=least, max_length=most),
        BeforeValidator(to_list, json_schema_input_type=list[item] | item),
        AfterValidator(lambda items: sorted(set(items))),
    ]


class Section(BaseModel):
    """A mapping whose keys may be in any letter case. A key left empty takes its default."""

    model_config = ConfigDict(extra="forbid", populate_by_name=True, validate_default=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        names = [field.alias or name for name, field in cls.model_fields.items()]
        entries: dict[str, Any] = {}
        for key, value in data.items():
            name = to_name(str(key))
            if name not in names and name != "$schema":
                raise ValueError(unknown_key(str(key), names))
            if name in entries:
                raise ValueError(f'duplicate key "{name}"; keep one of them')
            entries[name] = value
        # Snakemake's --config passes null on as text.
        return {name: value for name, value in entries.items() if value not in (None, "", "null") and name != "$schema"}
