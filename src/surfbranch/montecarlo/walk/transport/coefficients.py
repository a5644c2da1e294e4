"""The model as compiled code reads it: the formulas of each compartment, and what each kind of wall does."""

import math
from typing import NamedTuple, cast

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.general import General
from surfbranch.geometry.mesh import Mesh
from surfbranch.geometry.piecewise import Piecewise
from surfbranch.geometry.walls import Condition
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.walk.forces import Forces
from surfbranch.montecarlo.walk.layers import Settings
from surfbranch.montecarlo.walk.programs import INSTRUCTION, evaluate, program_of
from surfbranch.montecarlo.walk.transport.field import NO_FIELD, Field, field_at, make_field
from surfbranch.montecarlo.walk.vectors import Vector, norm

# A compartment's programs. Those of the flow's three components and of each condition's rate follow one another.
POTENTIAL, FACTOR, FLOW, RATE = 0, 1, 2, 5
CONSTANT, VARYING, OUTFLOW, PERIODIC, MEMBRANE = range(5)
KINDS = {"outflow": OUTFLOW, "periodic": PERIODIC, "membrane": MEMBRANE}
# For each condition. `rate` multiplies a formula, which is at most `peak`. A membrane's is its permeability over D.
WALL = np.dtype([("kind", np.int64), ("rate", float), ("peak", float)])
# A step keeps room to drift for this many times its mean duration, which it exceeds once in 200 times in the plane.
ROOM = 4.0


class Coefficients(NamedTuple):
    """Program n of compartment c runs from `firsts[c, n]` to `firsts[c, n + 1]` in `code`, and may be empty."""

    code: Array
    firsts: Array
    forced: bool
    flowing: bool
    field: Field
    walls: Array


def _wall(shape: General, condition: Condition, settings: Settings) -> tuple[int, float, float]:
    rate = settings.rate(condition) + condition.permeability / shape.transport.diffusivity
    return KINDS.get(condition.kind, VARYING if condition.profile else CONSTANT), rate, shape.peak(condition)


def make_coefficients(shape: General, settings: Settings) -> Coefficients:
    landscape, flow, count = shape.landscape, shape.transport.flow, len(shape.compartments)
    formulas: list[Piecewise | None] = [landscape.potentials, landscape.factors] if landscape else [None, None]
    formulas += [*(flow.components if flow else ()), None, None, None][:3]
    formulas += [rate.formulas if rate else None for rate in map(shape.wall_rate, shape.conditions)]
    empty = np.zeros(0, INSTRUCTION)
    programs = [program_of(one.within(n).only) if one else empty for n in range(count) for one in [*formulas, None]]
    firsts = np.cumsum([0, *map(len, programs[:-1])]).reshape(count, -1)
    field = NO_FIELD
    if flow and flow.field:
        field = make_field(mesh := cast(Mesh, shape), cast(Array, mesh.cell_velocities), flow.speed)
    walls = np.array([_wall(shape, condition, settings) for condition in shape.conditions], WALL)
    return Coefficients(np.concatenate(programs), firsts, bool(landscape), bool(flow), field, walls)


@inlined
def value_at(model: Coefficients, compartment: int, number: int, x: Vector, default: float) -> float:
    first, stop = model.firsts[compartment, number], model.firsts[compartment, number + 1]
    return evaluate(model.code[first:stop], x) if first < stop else default


@inlined
def forces_in(model: Coefficients, compartment: int) -> Forces:
    firsts = model.firsts[compartment]
    return Forces(model.code[firsts[POTENTIAL] : firsts[FACTOR]], model.code[firsts[FACTOR] : firsts[FLOW]])


@lean
def _components(code: Array, firsts: Array, x: Vector) -> Vector:
    first, second, third, stop = firsts[FLOW], firsts[FLOW + 1], firsts[FLOW + 2], firsts[RATE]
    return (
        evaluate(code[first:second], x),
        evaluate(code[second:third], x),
        evaluate(code[third:stop], x) if third < stop else 0.0,
    )


@inlined
def velocity(model: Coefficients, compartment: int, x: Vector, default: Vector) -> Vector:
    """v / D, or the default where that is undefined, as it may be beyond a wall."""
    field = model.field
    v = field_at(field, compartment, x) if len(field.cells) else _components(model.code, model.firsts[compartment], x)
    return v if math.isfinite(v[0] + v[1] + v[2]) else default


@inlined
def local(model: Coefficients, compartment: int, x: Vector) -> tuple[float, Vector]:
    """k and v / D."""
    none = (0.0, 0.0, 0.0)
    return value_at(model, compartment, FACTOR, x, 1.0), velocity(
        model, compartment, x, none
    ) if model.flowing else none


@inlined
def fitting_radius(dimension: int, room: float, k: float, v: Vector) -> float:
    """That of a ball which stays within a distance while it drifts."""
    return 2 * room / (1 + math.sqrt(1 + 2 * ROOM * room * norm(v) / (dimension * k)))
