"""What a case consists of: a geometry, requests on it, and the exact answers to them."""

import math
from typing import Any, NamedTuple

SPLIT_IN_TWO = {2: 1.0}


class Standard(NamedTuple):
    """What the manual promises at the default tolerance."""

    name: str
    tolerance: float
    # From this D t / w^2 on, a value should be answered.
    threshold: float
    # Below this fraction of its natural size, a value has absolute accuracy only.
    fraction: float
    # The least relative error ascribed to a reference, for the rounding of the coordinates and rates given to it.
    rounding: float


PLANE = Standard("plane", 1e-4, 1e-4, 0.1, 1e-9)
SPACE = Standard("space", 2e-2, 1e-3, 0.1, 1e-9)
RADIAL = Standard("radial", 1e-6, 1e-4, 1e-24, 2e-15)
ELEMENTS = {2: PLANE, 3: SPACE}


class Physics(NamedTuple):
    """The arguments of a model, other than its domain."""

    ratio: float | None = None
    qc: float | None = None
    diffusivity: float = 1.0
    offspring: dict = SPLIT_IN_TWO
    decay: float = 0.0
    potential: str | None = None
    diffusivity_factor: str | None = None
    flow: Any = None

    @property
    def arguments(self):
        return {name: value for name, value in self._asdict().items() if value != self._field_defaults[name]}

    @property
    def excess(self):
        return math.fsum((count - 1) * chance for count, chance in self.offspring.items())

    @property
    def loss(self):
        """The decay per unit of D t."""
        return self.decay / self.diffusivity

    @property
    def branches(self):
        return max(self.offspring) > 1 and bool(self.ratio or self.qc)


class Truth(NamedTuple):
    """An exact value, the reference's own error, and the size below which the value has absolute accuracy only.

    The three may be numbers of mpmath, which have no bounds. A scalar has no time.
    """

    quantity: str
    index: int | None
    t: float | None
    value: Any
    error: Any
    size: Any


class Request(NamedTuple):
    """One call of the solver. Without a start, it asks for scalars."""

    physics: Physics
    start: Any
    truths: list[Truth]


class Case(NamedTuple):
    """`width` is the length across which the solution varies."""

    description: str
    shape: Any
    standard: Standard
    width: float
    requests: list[Request]
