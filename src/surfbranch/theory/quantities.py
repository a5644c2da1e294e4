"""The table of the quantities that are functions of time.

The solver, the long-time laws, the simulations' statistics, the workflow and the figures all read it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from surfbranch.arrays import Scaled
from surfbranch.theory.curves import Curves

MOST_MOMENT, MOST_PROBABILITY, MOST_THRESHOLD, MOST_TREES = 20, 10_000, 10**6, 10**15

# A curve as the tables name it: the columns `quantity` and `index`. A wall is part of the name, as in "events:outer".
Column = tuple[str, float | None]


class Tail(NamedTuple):
    """A curve's long-time law: t to a `power` at the critical rate, and exp(-lambda0 t) to one `below` and `above` it.

    With no power above, only the trees that die out count there, and it fades at their rate.
    """

    power: float
    below: float
    above: float | None
    complement: bool = False
    """Whether this is the law of 1 minus the curve."""
    coefficient: str = ""
    """The paper's name for its amplitude over C_0 u_0."""

    @property
    def dying(self) -> bool:
        return self.above is None


SURVIVING = Tail(-1, 1, 0, coefficient="g_s")
DYING = Tail(-2, 1, None)


@dataclass(frozen=True)
class Quantity:
    name: str
    label: str
    """For an axis."""
    equation: Callable[..., Scaled] | None
    """From `Curves` and its index, if it has one. Without an equation it is only simulated."""
    tail: Callable[[Any], Tail] | None = None
    """From its index."""
    tallied: bool = False
    """Whether simulations score it. Their tallies are in the order of the table."""
    index: str = ""
    key: str = ""
    """The field of a `Request` that lists its indices."""
    beside: Column | None = None
    """The curve that it comes with, from the same fields."""
    figure: str = ""
    """The name of its figure, if that is a plain one against time."""
    most: float = math.inf
    per_time: bool = False
    squared: bool = False
    """Whether the equation gives its square."""
    source: bool = False
    """Whether it depends on the blob of particles around the start."""
    total: bool = False
    """Whether it also has a value at t = inf, which is listed among the scalars."""
    bulk: bool = False
    """Whether finite elements need their full system for it, and not only the reduced one."""
    rule: str = "curve"
    solutions: Callable[[Any], float] = lambda index: 1.0
    """Its cost, in units of the mean's."""

    def solved(self, curves: Curves, *index: Any) -> Scaled:
        assert self.equation
        return self.equation(curves, *(map(int, index) if self.index == "k" else index))


TABLE = (
    Quantity(
        "survival",
        "survival $1 - Q_0(t)$",
        Curves.survival,
        lambda _: SURVIVING,
        tallied=True,
        figure="survival",
        most=1,
        solutions=lambda _: 5,
    ),
    Quantity(
        "extinction_density",
        "extinction density $J_0(t)$",
        Curves.extinction_density,
        lambda _: DYING,
        tallied=True,
        beside=("survival", None),
        figure="extinction_density",
        per_time=True,
    ),
    Quantity(
        "generating",
        "$1 - G_s(t)$",
        Curves.generating,
        lambda s: SURVIVING._replace(complement=True),
        tallied=True,
        index="s",
        key="generating",
        most=1,
    ),
    Quantity(
        "probability",
        "probability $Q_k(t)$",
        Curves.probability,
        lambda k: DYING._replace(coefficient="q_k") if k else SURVIVING._replace(complement=True),
        tallied=True,
        index="k",
        key="probabilities",
        figure="probabilities",
        most=1,
        # It needs all lower k, until it is cheaper to take it from a contour.
        solutions=lambda k: 1 + min(k + k**2 / 20, 100),
    ),
    Quantity(
        "moment",
        "moment $N_k(t)$",
        Curves.moment,
        lambda k: Tail(k - 1, 1, k, coefficient="n_k"),
        tallied=True,
        index="k",
        key="moments",
    ),
    Quantity("variance", "variance", Curves.variance, lambda _: Tail(1, 1, 2), beside=("moment", 2)),
    Quantity(
        "variation",
        "coefficient of variation",
        Curves.squared_variation,
        lambda _: Tail(0.5, -0.5, 0),
        beside=("moment", 2),
        squared=True,
    ),
    Quantity(
        "events",
        "mean number of events",
        Curves.events,
        tallied=True,
        index="wall",
        key="walls",
        total=True,
        bulk=True,
        rule="events",
        solutions=lambda _: 2,
    ),
    Quantity("passage", "P($N$ has reached $n$ by $t$)", None, tallied=True, index="n", key="thresholds"),
    Quantity("count", "mean count in a region", Curves.count, index="region", source=True, bulk=True, rule="density"),
)
QUANTITIES = {quantity.name: quantity for quantity in TABLE}


def quantity_of(name: str) -> Quantity:
    return QUANTITIES[name.partition(":")[0]]


def tail_of(name: str, index: float | None) -> Tail | None:
    return tail(index) if (tail := quantity_of(name).tail) else None


@dataclass(frozen=True)
class Request:
    """The indices that are wanted. Each list is sorted and has no repeats."""

    generating: tuple[float, ...] = ()
    probabilities: tuple[int, ...] = ()
    moments: tuple[int, ...] = (1, 2)
    thresholds: tuple[int, ...] = ()
    walls: tuple[str, ...] = ()

    def _curves(self) -> Iterator[tuple[Quantity, Column]]:
        asked: set[Column | None] = {None}
        for quantity in (one for one in TABLE if one.key or not one.index):
            indices = getattr(self, quantity.key) if quantity.key else [None]
            for index in indices if quantity.beside in asked else ():
                column = (f"{quantity.name}:{index}", None) if isinstance(index, str) else (quantity.name, index)
                asked.add(column)
                yield quantity, column

    @property
    def quantities(self) -> list[Quantity]:
        return list(dict.fromkeys(quantity for quantity, _ in self._curves()))

    @property
    def columns(self) -> list[Column]:
        """What a simulation scores."""
        return [column for quantity, column in self._curves() if quantity.tallied]

    @property
    def groups(self) -> list[list[Column]]:
        """What the solver computes. The curves of a group come from the same fields."""
        groups: dict[Column, list[Column]] = {}
        for quantity, column in self._curves():
            if quantity.equation:
                groups.setdefault(quantity.beside or column, []).append(column)
        return list(groups.values())

    @property
    def values_of_s(self) -> list[float]:
        """The s of each column that is scored as 1 - s^N. Q_0 is one of them."""
        return [*self.generating, *(0.0 for k in self.probabilities if k == 0)]
