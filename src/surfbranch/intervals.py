"""Bounds on a formula and on its slope over boxes, by interval arithmetic on its expression tree.

Samples cannot show that nothing lies between them. Bounds can: a part of a formula whose slope may be far steeper than
its range over the box is *narrow* there, and its whole range counts as `hidden`. Where nothing is hidden, every part
changes over a good share of the box, and a few samples show the formula.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.formula import COMPARISONS, Formula

# A part is narrow if it could cross its whole range within the box's width over this number.
NARROW = 12.0
HUGE = float(np.finfo(float).max)


class Bounds(NamedTuple):
    """An interval has its two ends along the first axis, and the last axis runs over the boxes.

    Two values in a box differ by `slope` times their distance along each axis, in widths of the box, and by at most
    `hidden` more.
    """

    value: Array
    centre: Array
    slope: Array
    hidden: Array


def bounds(formula: Formula, low: Array, high: Array, narrow: float = NARROW, kinks: bool = False) -> Bounds:
    """Over the boxes between these corners, of shape (n, dimension). With `kinks`, what a kink may add is hidden too.

    Where a formula is undefined in a part of a box, the bounds hold for the rest.
    """
    ends, axes = np.array([low.T, high.T]), np.eye(low.shape[1])[:, :, None] * (high - low).T
    place = {
        name: Bounds(ends[:, axis], ends[:, axis].mean(axis=0), np.array([axes[axis]] * 2), np.zeros(len(low)))
        for axis, name in enumerate("xyz"[: len(axes)])
    }

    def apply(operation: Callable[..., Bounds], *operands: Bounds | float) -> Bounds:
        result = operation(*operands)
        # A shift or a scale changes neither how tight the bounds are, nor how narrow a part is.
        plain = operation in (_add, _subtract, _multiply) and not all(isinstance(one, Bounds) for one in operands)
        return result if plain else _settled(result, narrow)

    with np.errstate(all="ignore"):
        place |= {"r": _radius(ends, kinks)} if "r" in formula.steps else {}
        operations = {name: partial(apply, one) for name, one in (KINKED if kinks else OPERATIONS).items()}
        result = _lifted(formula.compose(place, operations))
    shapes = [(2, len(low)), (len(low),), (2, *ends.shape[1:]), (len(low),)]
    return Bounds(*(np.broadcast_to(part, shape) for part, shape in zip(result, shapes, strict=True)))


def _lifted(number: Bounds | float) -> Bounds:
    if isinstance(number, Bounds):
        return number
    return Bounds(np.full((2, 1), number), np.full(1, number), np.zeros((2, 1, 1)), np.zeros(1))


def _size(interval: Array) -> Array:
    return np.maximum(-interval[0], interval[1])


def _least(interval: Array) -> Array:
    return np.maximum(np.maximum(interval[0], -interval[1]), 0.0)


def _scaled(first: Array, second: Array) -> Array:
    """A product in which 0 times infinity is 0."""
    product = first * second
    product[np.isnan(product)] = 0.0
    return np.asarray(product)


def _product(first: Array, second: Array) -> Array:
    products = _scaled(first[:, None], second[None])
    return np.array([products.min(axis=(0, 1)), products.max(axis=(0, 1))])


def _settled(u: Bounds, narrow: float) -> Bounds:
    """Tighten the value by the mean value theorem, and hide it if it is narrow."""
    value, centre, slope, hidden = u
    change = _size(slope).sum(axis=0)
    reach = change / 2 + hidden
    low = np.fmin(np.fmax(np.fmax(value[0], centre - reach), -np.inf), HUGE)
    high = np.fmax(np.fmax(np.fmin(np.fmin(value[1], centre + reach), np.inf), -HUGE), low)
    span = high - low
    seen = (change < narrow * span) & (hidden < span)
    return Bounds(np.array([low, high]), centre, np.where(seen, slope, 0.0), np.where(seen, hidden, span))


def _chained(u: Bounds, function: Callable[[Array], Array], value: Array, derivative: Array) -> Bounds:
    slope = _product(derivative[:, None], u.slope)
    return Bounds(value, function(u.centre), slope, _scaled(_size(derivative), u.hidden))


def _negative(u: Bounds) -> Bounds:
    return Bounds(-u.value[::-1], -u.centre, -u.slope[::-1], u.hidden)


def _add(a: Bounds | float, b: Bounds | float) -> Bounds:
    return Bounds(*map(np.add, _lifted(a), _lifted(b)))


def _subtract(a: Bounds | float, b: Bounds | float) -> Bounds:
    return _add(a, _negative(b) if isinstance(b, Bounds) else -b)


def _multiply(a: Bounds | float, b: Bounds | float) -> Bounds:
    if isinstance(a, Bounds) and isinstance(b, Bounds):
        slope = _product(a.value[:, None], b.slope) + _product(b.value[:, None], a.slope)
        hidden = _scaled(_size(a.value), b.hidden) + _scaled(_size(b.value), a.hidden)
        return Bounds(_product(a.value, b.value), a.centre * b.centre, slope, hidden)
    u, number = (a, b) if isinstance(a, Bounds) else (_lifted(b), a)
    assert isinstance(number, float)
    return Bounds(*(_scaled(part, np.array(abs(number))) for part in (_negative(u) if number < 0 else u)))


def _divide(a: Bounds | float, b: Bounds | float) -> Bounds:
    return _multiply(a, _settled(_power(b, -1.0), NARROW) if isinstance(b, Bounds) else float(np.divide(1, b)))


def _powers(interval: Array, exponent: float) -> Array:
    if exponent % 2 == 0:
        interval = np.array([_least(interval), _size(interval)])
    if exponent >= 0:
        return np.asarray(interval**exponent)
    pole = (interval[0] < 0) & (interval[1] >= 0)
    return np.where(pole, [[-np.inf], [np.inf]], (interval[::-1] + 0.0) ** exponent)


def _power(base: Bounds | float, exponent: Bounds | float, kinks: bool = False) -> Bounds:
    if isinstance(exponent, Bounds):
        return _exp(_multiply(_log(base) if isinstance(base, Bounds) else float(np.log(base)), exponent))
    base, whole = _lifted(base), exponent.is_integer()
    defined = base.value if whole else np.maximum(base.value, 0.0)
    derivative = _scaled(_powers(defined, exponent - 1), np.array(exponent))[:: 1 if exponent > 0 else -1]
    result = _chained(base, lambda u: u**exponent, _powers(defined, exponent), derivative)
    return _kinked(result, base.value[0] <= 0, result.value) if kinks and not whole else result


def _exp(u: Bounds) -> Bounds:
    return _chained(u, np.exp, value := np.exp(u.value), value)


def _log(u: Bounds) -> Bounds:
    return _chained(u, np.log, np.log(defined := np.maximum(u.value, 0.0) + 0.0), 1 / defined[::-1])


def _passes(interval: Array, point: float, period: float) -> Array:
    return np.asarray(np.floor((interval[1] - point) / period) >= (interval[0] - point) / period)


def _sines(interval: Array, quarters: int) -> Array:
    """Of the sine, so many quarters of a turn ahead."""
    ends, peak = (np.sin, np.cos)[quarters % 2](interval) * (-1) ** (quarters // 2), (1 - quarters) * math.pi / 2
    low = np.where(_passes(interval, peak + math.pi, 2 * math.pi), -1.0, ends.min(axis=0))
    return np.array([low, np.where(_passes(interval, peak, 2 * math.pi), 1.0, ends.max(axis=0))])


def _tan(u: Bounds) -> Bounds:
    value = np.where(_passes(u.value, math.pi / 2, math.pi), [[-np.inf], [np.inf]], np.tan(u.value))
    return _chained(u, np.tan, value, 1 + _powers(value, 2))


def _coshes(interval: Array) -> Array:
    return np.cosh([_least(interval), _size(interval)])


def _kinked(u: Bounds, where: Array, sides: Array) -> Bounds:
    """`sides` bounds the difference of the two branches that meet in a kink."""
    return u._replace(hidden=u.hidden + np.where(where, sides[1] - sides[0], 0.0))


def _max(a: Bounds | float, b: Bounds | float, kinks: bool = False) -> Bounds:
    lead = _settled(_subtract(a, b), math.inf).value
    a, b, first, second = _lifted(a), _lifted(b), lead[0] > 0, lead[1] < 0
    either = np.array([np.minimum(a.slope[0], b.slope[0]), np.maximum(a.slope[1], b.slope[1])])
    slope = np.where(first, a.slope, np.where(second, b.slope, either))
    hidden = np.where(second, 0.0, a.hidden) + np.where(first, 0.0, b.hidden)
    result = Bounds(np.maximum(a.value, b.value), np.maximum(a.centre, b.centre), slope, hidden)
    return _kinked(result, ~(first | second), lead) if kinks else result


def _min(a: Bounds | float, b: Bounds | float, kinks: bool = False) -> Bounds:
    return _negative(_max(_negative(_lifted(a)), _negative(_lifted(b)), kinks))


def _abs(u: Bounds, kinks: bool = False) -> Bounds:
    signs = np.array([np.where(u.value[0] > 0, 1.0, -1.0), np.where(u.value[1] < 0, -1.0, 1.0)])
    result = _chained(u, np.abs, np.array([_least(u.value), _size(u.value)]), signs)
    return _kinked(result, signs[0] < signs[1], u.value) if kinks else result


def _compare(sign: str, a: Bounds | float, b: Bounds | float) -> Bounds:
    """Where the two sides may be equal, it may jump."""
    lead = _settled(_subtract(a, b), math.inf)
    truth = Formula("", ("x", 0.0, sign), True)(lead.centre[:, None])
    doubtful = (lead.value[0] <= 0) & (lead.value[1] >= 0)
    return Bounds(np.where(doubtful, [[0.0], [1.0]], truth), truth, np.zeros((2, 1, 1)), 1.0 * doubtful)


def _radius(ends: Array, kinks: bool) -> Bounds:
    """A single coordinate is the radius itself."""
    value = np.linalg.norm([_least(ends), _size(ends)], axis=1)
    slope = np.clip(_product(ends, 1 / value[::-1, None]), -1, 1) if ends.shape[1] > 1 else np.ones_like(ends)
    centre, hidden = np.linalg.norm(ends.mean(axis=0), axis=0), value[1] * (value[0] == 0)
    return Bounds(value, centre, slope * (ends[1] - ends[0]), hidden * (kinks and ends.shape[1] > 1))


OPERATIONS: dict[str, Callable[..., Bounds]] = {
    "+": _add,
    "-": _subtract,
    "*": _multiply,
    "/": _divide,
    "^": _power,
    "negative": _negative,
    "exp": _exp,
    "log": _log,
    "sqrt": partial(_power, exponent=0.5),
    "sin": lambda u: _chained(u, np.sin, _sines(u.value, 0), _sines(u.value, 1)),
    "cos": lambda u: _chained(u, np.cos, _sines(u.value, 1), _sines(u.value, 2)),
    "tan": _tan,
    "sinh": lambda u: _chained(u, np.sinh, np.sinh(u.value), _coshes(u.value)),
    "cosh": lambda u: _chained(u, np.cosh, _coshes(u.value), np.sinh(u.value)),
    "tanh": lambda u: _chained(u, np.tanh, np.tanh(u.value), _coshes(u.value)[::-1] ** -2.0),
    "abs": _abs,
    "min": _min,
    "max": _max,
    "and": _min,
    "or": _max,
    **{sign: partial(_compare, sign) for sign in COMPARISONS},
}
KINKED = OPERATIONS | {name: partial(OPERATIONS[name], kinks=True) for name in ("^", "sqrt", "abs", "min", "max")}
