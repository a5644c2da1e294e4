"""The initial population: one particle, several, or a Poisson number."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from surfbranch.errors import InputError
from surfbranch.geometry.shape import Shape, Start, StartLike
from surfbranch.geometry.starts import parse_start, start_label

FoundersLike = StartLike | Mapping[str, Any]
MOST_FOUNDERS = 1_000_000
FORMS = "{at: START, count: N}, {at: START, poisson: MEAN} or {each: [START, ...]}"


class Cohort(NamedTuple):
    """Particles that start independently in the same way. If `poisson` is set, `number` is their mean number."""

    start: Start
    number: float = 1
    poisson: bool = False


Founders = tuple[Cohort, ...]


def parse_founders(given: FoundersLike) -> Founders:
    """Accept a start, one of the `FORMS`, or the text that `founders_label` makes."""
    if isinstance(given, str) and ";" in given:
        return parse_founders({"each": given.split(";")})
    if isinstance(given, str) and (match := re.fullmatch(r"(?:poisson\((.*)\)|(\d+))\*(.*)", given.strip())):
        return (_cohort(match[3], parse_start(match[1] or match[2])[0], poisson=match[1] is not None),)
    if not isinstance(given, Mapping):
        return (Cohort(parse_start(given)),)
    if set(given) == {"each"} and isinstance(given["each"], list | tuple) and given["each"]:
        return tuple(cohort for member in given["each"] for cohort in parse_founders(member))
    for key in ("count", "poisson"):
        if set(given) == {"at", key}:
            return (_cohort(given["at"], given[key], poisson=key == "poisson"),)
    raise InputError(f"{dict(given)!r} is not a start; several particles are written {FORMS}")


def _cohort(start: StartLike, count: Any, poisson: bool) -> Cohort:
    if isinstance(count, bool) or not isinstance(count, Real) or not 0 < float(count) <= MOST_FOUNDERS:
        raise InputError(f"the number of initial particles, {count!r}, must be positive and at most {MOST_FOUNDERS}")
    if not poisson and count != math.floor(count):
        raise InputError(f"the number of initial particles, {count!r}, must be whole")
    return Cohort(parse_start(start), float(count) if poisson else int(float(count)), poisson)


def founders_label(founders: Founders) -> str:
    def prefix(cohort: Cohort) -> str:
        return f"poisson({cohort.number!r})*" if cohort.poisson else f"{cohort.number}*" * (cohort.number != 1)

    return ";".join(prefix(cohort) + start_label(cohort.start) for cohort in founders)


def locate_founders(shape: Shape, given: FoundersLike) -> Founders:
    return tuple(cohort._replace(start=shape.locate(cohort.start)) for cohort in parse_founders(given))


def is_single(founders: Founders) -> bool:
    return len(founders) == 1 and founders[0].number == 1 and not founders[0].poisson
