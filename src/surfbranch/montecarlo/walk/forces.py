"""Steps under a potential V and a diffusivity factor k, from their formulas alone.

The generator is k (Laplacian + grad(phi) . grad), with phi = log(k) - V. A step picks an axis as usual, and then one of
its two ends with the odds that diffusion along that axis has. Its duration is divided by k, and shortened for the
drift. The bias goes as the square of the step over the length on which phi or k changes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from surfbranch.arrays import Array
from surfbranch.formula import MOST_DEPTH, Formula
from surfbranch.geometry.general import General
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.streams import Key, uniform
from surfbranch.montecarlo.walk.layers import Settings
from surfbranch.montecarlo.walk.strides import stride_table
from surfbranch.montecarlo.walk.vectors import Vector, in_space, moved, norm, scaled

# The spacing of a finite difference, over a step.
NUDGE = 1e-6
# Each level of nesting keeps at most four numbers waiting.
STACK = 4 * MOST_DEPTH + 16
COORDINATES = ("x", "y", "z", "r")
BINARY = ("+", "-", "*", "/", "^", "min", "max")
UNARY = ("negative", "exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "abs")
OPERATIONS = (*COORDINATES, *BINARY, *UNARY)
NUMBER, RADIUS, FIRST_BINARY, FIRST_UNARY = -1, *map(OPERATIONS.index, ("r", BINARY[0], UNARY[0]))
INSTRUCTION = np.dtype([("code", np.int64), ("number", float)])


class Forces(NamedTuple):
    """`strides` holds the longest step in the cells of a grid, which has this lowest corner and these densities."""

    potential: Array
    factor: Array
    strides: Array
    low: Array
    cells_per_length: Array


def _program(formula: Formula) -> Array:
    steps = [(OPERATIONS.index(step), 0.0) if isinstance(step, str) else (NUMBER, step) for step in formula.steps]
    return np.array(steps, INSTRUCTION)


def make_forces(shape: General, settings: Settings) -> Forces | None:
    if not (landscape := shape.landscape):
        return None
    strides, (low, high) = stride_table(shape, landscape, settings.stride, settings.last), shape.bounds
    grid = (
        strides.reshape(*strides.shape, *[1] * (3 - shape.dimension)),
        in_space(low),
        in_space(strides.shape / (high - low)),
    )
    return Forces(_program(landscape.potential), _program(landscape.factor), *grid)


@intrinsic
def _stack_memory(context: Any) -> Any:
    """Room on the call stack, since a sampler may not allocate."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=STACK)

    return types.CPointer(types.float64)(), generate


@inlined
def _binary(code: int, a: float, b: float) -> float:
    if code < 4:
        return a + b if code == 0 else a - b if code == 1 else a * b if code == 2 else a / b
    return (a * a if b == 2 else math.pow(a, b)) if code == 4 else min(a, b) if code == 5 else max(a, b)


@inlined
def _unary(code: int, a: float) -> float:
    if code < 4:
        return -a if code == 0 else math.exp(a) if code == 1 else math.log(a) if code == 2 else math.sqrt(a)
    if code < 7:
        return math.sin(a) if code == 4 else math.cos(a) if code == 5 else math.tan(a)
    return math.sinh(a) if code == 7 else math.cosh(a) if code == 8 else math.tanh(a) if code == 9 else abs(a)


@lean
def evaluate(program: Array, x: Vector) -> float:
    stack: Any = _stack_memory()  # type: ignore[call-arg]
    top = -1
    for n in range(len(program)):
        code = program[n].code
        if code >= FIRST_UNARY:
            stack[top] = _unary(code - FIRST_UNARY, stack[top])
        elif code >= FIRST_BINARY:
            top -= 1
            stack[top] = _binary(code - FIRST_BINARY, stack[top], stack[top + 1])
        else:
            top += 1
            stack[top] = program[n].number if code == NUMBER else norm(x) if code == RADIUS else x[code]
    return stack[0]


@inlined
def _cell(forces: Forces, x: Vector, axis: int) -> int:
    cell = int((x[axis] - forces.low[axis]) * forces.cells_per_length[axis])
    return min(max(cell, 0), forces.strides.shape[axis] - 1)


@inlined
def longest_step(forces: Forces | None, x: Vector) -> float:
    if forces is None:
        return math.inf
    return forces.strides[_cell(forces, x, 0), _cell(forces, x, 1), _cell(forces, x, 2)]


@inlined
def steer(
    forces: Forces | None, dimension: int, x: Vector, way: Vector, radius: float, key: Key
) -> tuple[Vector, float]:
    """This way or its opposite, and the factor in the step's duration."""
    if forces is None:
        return way, 1.0
    ahead = moved(x, NUDGE * radius, way)
    k = evaluate(forces.factor, x)
    gain = evaluate(forces.factor, ahead) / k - 1 - evaluate(forces.potential, ahead) + evaluate(forces.potential, x)
    # A formula may be undefined just beyond a wall.
    pull = gain / NUDGE if abs(gain) < 1 else 0.0
    sign = 1.0 if uniform(key) * (1 + math.exp(-pull)) < 1 else -1.0
    return scaled(sign, way), 1 / (k * (1 + pull * pull * dimension / (4 * dimension + 8)))
