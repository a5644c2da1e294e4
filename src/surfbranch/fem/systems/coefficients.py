"""A shape's formulas as NGSolve's functions, in unit coordinates."""

from collections.abc import Callable
from typing import Any, cast

import ngsolve

from surfbranch.geometry.general import General
from surfbranch.geometry.piecewise import Piecewise
from surfbranch.geometry.transport import Flow
from surfbranch.geometry.walls import Condition


def _tanh(x: Any) -> Any:
    return 1 - 2 / (ngsolve.exp(2 * ngsolve.IfPos(x - 300, 300, x)) + 1)


def _power(base: Any, exponent: Any) -> Any:
    """NGSolve takes a real power by the logarithm, which a negative base has not."""
    if isinstance(exponent, float) and exponent.is_integer():
        return base ** int(exponent) if exponent > 0 else 1 / base ** int(-exponent) if exponent else ngsolve.CF(1.0)
    return ngsolve.CF(base) ** exponent


OPERATIONS = {
    **{name: getattr(ngsolve, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh")},
    "tanh": _tanh,
    "abs": lambda x: ngsolve.IfPos(x, x, -x),
    "min": lambda a, b: ngsolve.IfPos(a - b, b, a),
    "max": lambda a, b: ngsolve.IfPos(a - b, a, b),
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    # A product with a constant 0 is dropped, and any function of that is then taken to be 0 too.
    "*": lambda a, b: 0.0 if any(isinstance(one, float) and one == 0 for one in (a, b)) else a * b,
    "/": lambda a, b: 0.0 if isinstance(a, float) and a == 0 else a / b,
    "^": _power,
    "negative": lambda x: -x,
    "<": lambda a, b: ngsolve.IfPos(b - a, 1, 0),
    ">": lambda a, b: ngsolve.IfPos(a - b, 1, 0),
    "<=": lambda a, b: ngsolve.IfPos(a - b, 0, 1),
    ">=": lambda a, b: ngsolve.IfPos(b - a, 0, 1),
    "==": lambda a, b: ngsolve.IfPos(a - b, 0, ngsolve.IfPos(b - a, 0, 1)),
    "!=": lambda a, b: ngsolve.IfPos(a - b, 1, ngsolve.IfPos(b - a, 1, 0)),
}
OPERATIONS |= {"and": OPERATIONS["min"], "or": OPERATIONS["max"]}


def _function(value: Any) -> ngsolve.CF:
    """Of plain zeros NGSolve would make a form without terms, which it refuses."""
    return ngsolve.Parameter(float(value)) if isinstance(value, int | float) else value.Compile()


class Coefficients:
    """The mesh has a region for each compartment, and a wall for each of the `conditions` in each compartment in turn.

    Without a shape, they are those of plain diffusion.
    """

    def __init__(self, conditions: list[Condition], shape: General | None) -> None:
        self._conditions, self._shape = conditions, shape
        self._landscape, self._count = shape and shape.landscape, len(shape.compartments) if shape else 1
        self.varying = bool(shape and (shape.landscape or shape.transport.flow or shape.profiles))

    def _of(self, formulas: Piecewise, compartment: int) -> Any:
        shape = cast(General, self._shape)
        axes = (ngsolve.x, ngsolve.y, ngsolve.z)[: shape.dimension]
        place = [axis * shape.size + centre for axis, centre in zip(axes, shape.bounds.mean(0).tolist(), strict=True)]
        values = dict(zip("xyz", [*place, 0.0], strict=False)) | {"r": ngsolve.sqrt(sum(x * x for x in place))}
        return formulas.within(compartment).only.compose(values, OPERATIONS)

    def weight(self, compartment: int) -> Any:
        """exp(-V)."""
        if not (landscape := self._landscape):
            return 1.0
        return ngsolve.exp(landscape.level - self._of(landscape.potentials, compartment))

    def factor(self, compartment: int) -> Any:
        return self._of(self._landscape.factors, compartment) if self._landscape else 1.0

    def conductivity(self, compartment: int) -> Any:
        return self.weight(compartment) * self.factor(compartment)

    def rate(self, condition: Condition, compartment: int) -> Any:
        """What multiplies a wall's `qa` or `factor`."""
        if not (rate := self._shape and self._shape.wall_rate(condition)):
            return 1.0
        value = ngsolve.CF(self._of(rate.formulas, compartment))
        return ngsolve.IfPos(value, value, 0)

    def velocity(self, compartment: int) -> ngsolve.CF:
        """From the flow's formulas."""
        shape = cast(General, self._shape)
        components = cast(Flow, shape.transport.flow).components
        return ngsolve.CF(tuple(_function(self._of(one, compartment)) for one in components)) * shape.size

    def in_bulk(self, value: Callable[[int], Any]) -> ngsolve.CF:
        values = [_function(value(compartment)) for compartment in range(self._count)]
        return ngsolve.CF(values) if len(values) > 1 else values[0]

    def on_walls(self, value: Callable[[Condition, int], Any]) -> ngsolve.CF:
        return ngsolve.CF([_function(value(one, n)) for n in range(self._count) for one in self._conditions])
