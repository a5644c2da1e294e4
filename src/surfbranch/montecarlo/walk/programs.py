"""Formulas as programs that compiled code interprets, so that a new formula needs no compiling."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.formula import Formula, Step
from surfbranch.jit import inlined, lean
from surfbranch.montecarlo.walk.vectors import Vector, norm

# So many numbers may wait. The deepest formula that can be parsed needs fewer.
STACK = 256
COORDINATES = ("x", "y", "z", "r")
BINARY = ("+", "-", "*", "/", "^", "min", "max", "<", "<=", ">", ">=", "==", "!=")
UNARY = ("negative", "exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "abs")
OPERATIONS = (*COORDINATES, *BINARY, *UNARY)
NUMBER, RADIUS, FIRST_BINARY, FIRST_UNARY = -1, *map(OPERATIONS.index, ("r", BINARY[0], UNARY[0]))
INSTRUCTION = np.dtype([("code", np.int64), ("number", float)])
# A condition is 1 or 0.
LOGIC: dict[str, list[Step]] = {"and": ["min"], "or": ["max"], "not": [0.0, "=="]}


def program_of(formula: Formula) -> Array:
    steps = [one for step in formula.steps for one in LOGIC.get(str(step), [step])]
    program = np.array([(OPERATIONS.index(s), 0.0) if isinstance(s, str) else (NUMBER, s) for s in steps], INSTRUCTION)
    if np.cumsum(np.array([1, -1, 0])[np.digitize(program["code"], [FIRST_BINARY, FIRST_UNARY])]).max() > STACK:
        raise AccuracyError(f'"{formula.text}" is nested too deeply for the walk; simplify it')
    return program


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
    if code < 7:
        return (a * a if b == 2 else math.pow(a, b)) if code == 4 else min(a, b) if code == 5 else max(a, b)
    if code < 10:
        return 1.0 * (a < b if code == 7 else a <= b if code == 8 else a > b)
    return 1.0 * (a >= b if code == 10 else a == b if code == 11 else a != b)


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
