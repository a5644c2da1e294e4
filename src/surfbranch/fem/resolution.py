"""The resolutions that a domain can be solved at. Each request maps to one, whatever was asked before it."""

import hashlib
import math
from typing import NamedTuple

Point = tuple[float, ...]

# By dimension. The first level holds boundary layers of the domain's width over this number.
FIRST_LENGTH = {2: 40.0, 3: 10.0}
# Each further level holds thinner ones, by this factor. Beyond the last, rounding spoils the reduced model in the
# plane, and the cells grow too many in space.
LEVEL_RATIO = {2: 8.0, 3: 4.0}
LAST_LEVEL = 3
# How often a value that misses its tolerance is tried again at a higher order.
MOST_RAISES = 2
# The spreads of point sources come in steps of this factor.
SPREAD_RATIO = 3.0


class Resolution(NamedTuple):
    """Points and lengths are in unit coordinates.

    `corners` lie on the singular ridges beside a start, and `sources` are the starts of a density that is still as
    narrow as `spread`. `raised` counts the orders above the usual one. Only for `early` times does the level
    apply to the walls away from the catalyst. A `brief` model is early, and ends where the level before it begins, so
    it needs a far smaller basis. A `whole` one is not reduced, and is stored with the one that is.
    """

    level: int = 0
    corners: tuple[Point, ...] = ()
    sources: tuple[Point, ...] = ()
    spread: float = 0.0
    raised: int = 0
    early: bool = False
    brief: bool = False
    whole: bool = False

    @property
    def name(self) -> str:
        places = hashlib.sha256(repr(self[1:4]).encode()).hexdigest()[:12] if self.corners or self.sources else ""
        parts = (
            f"level{self.level}",
            "brief" if self.brief else "early" * self.early,
            places,
            f"raised{self.raised}" if self.raised else "",
        )
        return "-".join(filter(None, parts))


def layer_length(width: float, dimension: int, level: int) -> float:
    """The shortest that a level resolves: the root of a time, or the depth of an exponential."""
    return width / FIRST_LENGTH[dimension] / LEVEL_RATIO[dimension] ** level


def level_for(first: float, dimension: int, length: float) -> int:
    """The first level that resolves a length, if level 0 resolves `first`. It may lie beyond the last."""
    return math.ceil(math.log(first / length, LEVEL_RATIO[dimension]) - 1e-9) if length < first else 0


def spread_for(length: float) -> float:
    return SPREAD_RATIO ** math.floor(math.log(length, SPREAD_RATIO))
