"""A flow, and what else of a shape depends on the diffusivity or the parameters: its membranes and its walls' rates.

The flow v adds v . grad u to a particle's generator. Time is D t, so speeds here are over D.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.formula import Formula, Step, parse_formula, substituted
from surfbranch.geometry import entries
from surfbranch.geometry.landscape import rounded
from surfbranch.geometry.piecewise import Piecewise, read_piecewise
from surfbranch.geometry.sampling import Extent
from surfbranch.intervals import NARROW, bounds


class FlowField(NamedTuple):
    """The vectors of this name in a mesh file, times a number or a formula of the parameters."""

    field: str
    factor: str = "1.0"


GivenFlow = tuple[str, ...] | FlowField | None


class Flow(NamedTuple):
    """v / D: a formula for each of the shape's own coordinates, or else `scale` times a mesh's `field`."""

    components: tuple[Piecewise, ...]
    speed: float
    """Its largest length."""
    field: str = ""
    scale: float = 0.0

    def within(self, compartment: int) -> "Flow":
        return self._replace(components=tuple(one.within(compartment) for one in self.components))

    def __call__(self, points: Array, compartments: Array | int | None = None) -> Array:
        """From its formulas. `General.velocity` also reads a field."""
        return np.column_stack([one(points, compartments) for one in self.components])

    def hidden(self, low: Array, high: Array, narrow: float = NARROW) -> Array:
        """How much it may change between the samples of the boxes with these corners, in one compartment.

        It has passed its check, so where its bounds are infinite, as at the zero of sin(r) / r, its speed holds.
        """
        formulas = (one.only for one in self.components if not one.constant)
        total = sum((bounds(one, low, high, narrow).hidden for one in formulas), np.zeros(len(low)))
        return np.minimum(total, 2 * self.speed)


class WallRate(NamedTuple):
    """The formula that multiplies a wall's `qa` or `factor`. Unlike others, it may jump anywhere."""

    formulas: Piecewise
    peak: float
    """A bound on it, over that wall."""

    def __call__(self, points: Array, compartments: Array | int | None = None) -> Array:
        return np.clip(np.nan_to_num(self.formulas(points, compartments)), 0.0, self.peak)


class Transport(NamedTuple):
    flow: Flow | None = None
    diffusivity: float = 1.0
    """What the membranes' permeabilities are to be divided by."""
    rates: tuple[tuple[str, WallRate], ...] = ()
    """By the `profile` of the walls that have one."""
    leaves: bool = False
    """Whether the flow leaves through any outflow wall."""


def checked_flow(given: Any) -> GivenFlow:
    if given is None or isinstance(given, FlowField):
        return given
    if isinstance(given, Mapping):
        given = entries.mapping(given, "flow", FlowField._fields, ("field",))
        return FlowField(**{key: str(value) for key, value in given.items()})
    parts: list[str] = []
    for part in given if isinstance(given, list | tuple | np.ndarray) else [given]:
        if isinstance(part, bool) or not isinstance(part, str | Real):
            raise InputError(f"flow: {part!r} must be a formula or a number, one for each coordinate, as in [y, 0]")
        # YAML cuts [max(x, y), 0] at every comma.
        if parts and parts[-1].count("(") > parts[-1].count(")"):
            parts[-1] += f", {part}"
        else:
            parts.append(part if isinstance(part, str) else repr(float(part)))
    return tuple(parts)


def with_parameters(flow: GivenFlow, parameters: Mapping[str, float]) -> GivenFlow:
    if isinstance(flow, FlowField):
        return flow._replace(factor=substituted(flow.factor, parameters, "flow.factor"))
    return flow and tuple(substituted(part, parameters, "flow") for part in flow)


def constant_of(text: str, place: str) -> float:
    if not np.isfinite(number := parse_formula(text, place, False, ()).compose({}, {})):
        raise InputError(f'{place}: "{text}" is not finite')
    return float(number)


def read_flow(
    given: Sequence[str], extents: Sequence[Extent], diffusivity: float, axes: Array | None = None
) -> Flow | None:
    """None if nothing moves. The given components are projected on the rows of `axes`, where a mesh has its own."""
    dimension = extents[0].bounds.shape[1]
    if len(given) != (count := dimension if axes is None else axes.shape[1]):
        wanted = "one formula, for the radial speed" if dimension == 1 else f"{count} formulas, one for each coordinate"
        raise InputError(f"flow: give {wanted}, and not {len(given)}")
    read = [read_piecewise(part, "flow", extents, velocity=True) for part in given]
    if not (speed := float(np.linalg.norm([np.abs(seen.values).max() for _, seen in read]))):
        return None

    def along(axis: Array, compartment: int) -> Formula:
        terms = [one.within(compartment).only.times(x) for (one, _), x in zip(read, axis.tolist(), strict=True) if x]
        steps: list[Step] = [*terms[0].steps, *(step for term in terms[1:] for step in (*term.steps, "+"))]
        return terms[0]._replace(steps=tuple(steps))

    rows = (np.eye(dimension) if axes is None else axes) / diffusivity
    components = (Piecewise.of([along(axis, n) for n in range(len(extents))]) for axis in rows)
    return Flow(tuple(components), rounded(speed / diffusivity))
