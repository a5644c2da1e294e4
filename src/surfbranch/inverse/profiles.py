"""The maximum of a likelihood, and its profile along one coordinate. The objective is minus its logarithm."""

import math
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.inverse.search import Objective, Parabola, parabola, search

# The root of twice the loss of log-likelihood at the ends of a 95% interval, and those at which a profile is sampled.
LEVEL = 1.959964
ROOTS = 1.0, LEVEL, 2.6
# An end is interpolated from a point whose root is this near to the level, once a line and a parabola agree on it to
# the second fraction of a standard error.
NEAR, SURE = 0.25, 0.005
# Differences span this fraction of a standard error, which is well above the noise of a mesh, or else the second.
STENCIL, FINE_STENCIL = 0.25, 0.03
# The longest step in any coordinate. A profile that has not risen by FLAT within the next distance never will.
LONGEST, FLAT_DISTANCE, FLAT = 2.0, 5.0, 0.1
# Newton's step is taken on trust if it promises less than this: at the maximum, and on a profile.
TRUSTED = 1e-4, 0.03
MOST_ROUNDS, MOST_STEPS, MOST_RETREATS = 6, 14, 4
# A profile that rises above the maximum by this has found another.
BETTER = 0.02


class Peak(NamedTuple):
    """`widths` is a square root of the covariance. There is no `parabola` beside invalid points."""

    point: Array
    value: float
    widths: Array
    parabola: Parabola | None


class HigherPeak(Exception):
    def __init__(self, point: Array) -> None:
        self.point = point


def settle(
    objective: Objective, point: Array, widths: Array, trusted: float, least_rounds: int = 1, stencil: float = STENCIL
) -> Peak:
    """Newton's method from near a maximum, and a search where that fails."""
    model, searched = None, False
    for done in range(1, MOST_ROUNDS + 1):
        if model := parabola(objective, point, stencil * widths):
            widths, target = model.widths(LONGEST), model.minimum(objective.box, LONGEST)
            if abs(model(point) - model(target)) < trusted and done >= least_rounds:
                if np.array_equal(model.centre, point):
                    return Peak(target, min(model(target), model.value), widths, model)
                point = min(target, point, key=objective)
                break
            if objective(target) < objective(point) or done < least_rounds:
                point = min(target, point, key=objective)
                continue
        if searched or objective(point) == math.inf:
            break
        lengths = np.linalg.norm(widths, axis=0)
        point, searched = search(objective, point, min(lengths.max(), 1.0), 0.02 * lengths.min()), True
    return Peak(point, objective(point), widths, model)


class Profile(NamedTuple):
    """Ascending positions, and the signed root of twice the loss at each. An end that is not reached is infinite."""

    positions: Array
    roots: Array
    low: float
    high: float

    @property
    def flat(self) -> bool:
        """Whether its maximum is a plateau, on which no point is the estimate."""
        span = min(self.high, self.positions[-1]) - max(self.low, self.positions[0])
        return bool(np.ptp(self.positions[np.abs(self.roots) < FLAT]) > 0.3 * span)

    @property
    def width(self) -> float:
        """The standard error that its points beside the maximum imply."""
        top = int(np.abs(self.roots).argmin())
        near = slice(max(top - 1, 0), top + 2)
        return float(np.ptp(self.positions[near]) / max(np.ptp(self.roots[near]), 1e-9))


class _Side:
    """One half of a profile, by its distances from the peak."""

    def __init__(self, objective: Objective, peak: Peak, axis: int, sign: int) -> None:
        self._objective, self._peak, self._axis, self._sign = objective, peak, axis, sign
        covariance, self._others = peak.widths @ peak.widths.T, np.arange(len(peak.point)) != axis
        self._width, self._direction = (
            math.sqrt(covariance[axis, axis]),
            sign * covariance[axis] / covariance[axis, axis],
        )
        variances, directions = np.linalg.eigh(np.linalg.inv(covariance)[self._others][:, self._others])
        self._widths = directions / np.sqrt(np.abs(variances))
        self._room = abs(objective.box[int(sign > 0), axis] - peak.point[axis])
        self.points, self.roots = {0.0: peak.point}, {0.0: 0.0}

    def _visit(self, distance: float) -> bool:
        """Whether there is a model at this distance."""
        objective, others = self._objective, self._others
        first, *second = sorted(self.points, key=lambda known: abs(known - distance))[:2]
        direction = (self.points[second[0]] - self.points[first]) / (second[0] - first) if second else self._direction
        point = (self.points[first] + (distance - first) * direction).clip(*objective.box)
        if (value := objective(point)) == math.inf:
            point[others] = self.points[first][others]
            value = objective(point)
        if others.any() and value < math.inf:

            def held(rest: Array) -> float:
                (whole := point.copy())[others] = rest
                return objective(whole)

            found = settle(Objective(held, objective.box[:, others]), point[others], self._widths, TRUSTED[1])
            point[others], value, self._widths = found[:3]
        if value < self._peak.value - BETTER:
            raise HigherPeak(point)
        if value < math.inf:
            self.points[distance], self.roots[distance] = point, math.sqrt(2 * max(value - self._peak.value, 0.0))
        return value < math.inf

    def _climb(self) -> None:
        distance, slope, longest, retreats = 0.0, self._width, LONGEST / 2, 0
        for _ in range(MOST_STEPS):
            root = self.roots[distance]
            flat = distance > FLAT_DISTANCE and root < FLAT
            if root > ROOTS[-1] - 0.3 or distance >= self._room - 1e-9 or flat or retreats > MOST_RETREATS:
                return
            step = min(slope * (next(aim for aim in ROOTS if aim > root + 0.25) - root), longest, self._room - distance)
            if self._visit(distance + step):
                distance += step
                slope, longest = step / max(self.roots[distance] - root, 1e-9), min(3 * step, LONGEST)
            else:
                longest, retreats = step / 3, retreats + 1

    def _crossing(self) -> tuple[float, bool]:
        """Where the root reaches the level, and whether that is sure. If not, it is the distance to try next."""
        roots = self.roots
        beyond = min(distance for distance, root in roots.items() if root >= LEVEL)
        inside = max(distance for distance in roots if distance < beyond)
        below, above = LEVEL - roots[inside], roots[beyond] - LEVEL
        linear = inside + (beyond - inside) * below / (below + above)
        others = [known for known, root in roots.items() if not -below - 0.2 < root - LEVEL < above + 0.2]
        if others and min(below, above) < NEAR:
            nearest = [min(others, key=lambda known: abs(roots[known] - LEVEL)), inside, beyond]
            curved = np.polyfit([roots[known] - LEVEL for known in nearest], nearest, 2)[-1] if above else beyond
            if inside < curved <= beyond:
                return float(curved), abs(curved - linear) < SURE * linear / LEVEL
        if min(below, above) < SURE:
            return linear, True
        return min(max(linear, 0.85 * inside + 0.15 * beyond), 0.15 * inside + 0.85 * beyond), False

    def end(self) -> float:
        """The distance at which the interval ends."""
        self._climb()
        if max(self.roots.values()) < LEVEL:
            return math.inf
        for _ in range(MOST_STEPS):
            distance, sure = self._crossing()
            if sure or not self._visit(distance):
                break
        return distance


def profile(objective: Objective, peak: Peak, axis: int) -> Profile:
    """Raises `HigherPeak` if it meets one."""
    top, points, ends = peak.point[axis], dict[float, float](), []
    for sign in (-1, 1):
        side = _Side(objective, peak, axis, sign)
        ends.append(top + sign * side.end())
        points |= {top + sign * distance: sign * root for distance, root in side.roots.items()}
    positions = sorted(points)
    return Profile(np.array(positions), np.array([points[position] for position in positions]), *ends)
