"""Minimising a costly function within a box. It is inf wherever there is no model, or none that can be solved."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear, minimize

from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError, InputError, MemoryShortage

# Each of SciPy's searches may try this many points for each dimension.
MOST_POINTS = 60
# A stencil that meets an invalid point shrinks by these factors in turn.
SHRINKING = 1.0, 0.3, 0.05


class Objective:
    """`box` has the lower and the upper bounds as its rows. Each point is computed once, and kept in `values`."""

    def __init__(self, function: Callable[[Array], float], box: Array) -> None:
        self._function, self.box = function, box
        self.values: dict[tuple[float, ...], float] = {}
        self.failures: list[InputError | AccuracyError] = []

    def __call__(self, point: Array) -> float:
        if (key := tuple(point.clip(*self.box).tolist())) not in self.values:
            try:
                value = self._function(np.array(key))
            except MemoryShortage:
                raise
            except (InputError, AccuracyError) as error:
                value = math.inf
                self.failures.append(error.with_traceback(None))
            self.values[key] = value if math.isfinite(value) else math.inf
        return self.values[key]

    @property
    def best(self) -> Array:
        return np.array(min(self.values, key=self.values.__getitem__))


def held(function: Callable[[Array], float], box: Array, point: Array, free: Array) -> Objective:
    """The function of the `free` coordinates alone. The others stay as they are at this point."""

    def restricted(rest: Array) -> float:
        (whole := point.copy())[free] = rest
        return function(whole)

    return Objective(restricted, box[:, free])


def search(objective: Objective, start: Array, radius: float, accuracy: float) -> Array:
    """From a valid start. Quadratic models lead, and a simplex takes over where they end beside invalid points."""
    first, finite, invalid = objective(start), [0.0], []

    def bounded(point: Array) -> float:
        if (value := objective(point) - first) < math.inf:
            finite.append(value)
            return value
        invalid.append(point.copy())
        return 2 * max(finite) - min(finite) or abs(first) or 1.0

    bounds, most = objective.box.T, MOST_POINTS * len(start)
    options = {"initial_tr_radius": radius, "final_tr_radius": accuracy, "maxfev": most}
    minimize(bounded, start, method="COBYQA", bounds=bounds, options=options)
    best = objective.best
    if invalid and np.linalg.norm(invalid - best, axis=1).min() < radius / 2:
        steps = np.diag(np.where(best + radius / 2 <= bounds[:, 1], radius / 2, -radius / 2))
        simplex = {"initial_simplex": np.vstack([best, best + steps]).clip(*objective.box), "maxfev": most}
        simplex |= {"xatol": accuracy, "fatol": math.inf}
        with np.errstate(invalid="ignore"):
            minimize(objective, best, method="Nelder-Mead", bounds=bounds, options=simplex)
    return objective.best


class Parabola(NamedTuple):
    centre: Array
    value: float
    gradient: Array
    hessian: Array

    def __call__(self, point: Array) -> float:
        step = point - self.centre
        return float(self.value + step @ (self.gradient + self.hessian @ step / 2))

    def widths(self, longest: float) -> Array:
        """As columns, the principal steps that raise it by a half. None is longer than this, however flat it is."""
        curvatures, directions = np.linalg.eigh(self.hessian)
        return np.asarray(directions / np.sqrt(np.maximum(np.abs(curvatures), longest**-2)))

    def minimum(self, box: Array, longest: float) -> Array:
        widths = self.widths(longest)
        target, (low, high) = -widths.T @ self.gradient, box - self.centre
        if ((low <= (step := widths @ target)) & (step <= high)).all():
            return np.asarray(self.centre + step)
        found = lsq_linear(np.linalg.inv(widths), target, (low, high), method="bvls")
        return np.choose(found.active_mask.astype(int) + 1, [box[0], (self.centre + found.x).clip(*box), box[1]])


def parabola(objective: Objective, point: Array, steps: Array) -> Parabola | None:
    """By central differences along the columns of `steps`, moved inside the box. None beside invalid points."""
    count, (low, high) = len(point), objective.box
    pairs = list(combinations(range(count), 2))
    arms = np.array([*steps.T, *(steps[:, i] + steps[:, j] for i, j in pairs)])
    fitting = min(1.0, float(((high - low) / 2 / np.abs(arms).max(axis=0)).min()))
    for scale in fitting * np.array(SHRINKING):
        reach = scale * np.abs(arms).max(axis=0)
        centre = point.clip(low + reach, high - reach)
        value = objective(centre)
        ahead, behind = (np.array([objective(centre + sign * scale * arm) for arm in arms]) for sign in (1, -1))
        if np.isfinite([value, *ahead, *behind]).all():
            bends, inverse = ahead + behind - 2 * value, np.linalg.inv(scale * steps)
            hessian = np.diag(bends[:count])
            for (i, j), bend in zip(pairs, bends[count:], strict=True):
                hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / 2
            return Parabola(centre, value, (ahead - behind)[:count] / 2 @ inverse, inverse.T @ hessian @ inverse)
    return None
