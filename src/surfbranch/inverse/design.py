"""The best values of a few numbers of a model, within bounds."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy.stats import qmc

from surfbranch.accuracy.estimate import REFUSED, TINY, Estimate
from surfbranch.accuracy.solver import Solver
from surfbranch.arrays import Array
from surfbranch.digits import with_error
from surfbranch.errors import AccuracyError
from surfbranch.geometry.pictures.slices import wall_segments
from surfbranch.inverse.absorber import best_absorber
from surfbranch.inverse.answer import Answer, Reporter, Row, Say, unanswered
from surfbranch.inverse.family import Family
from surfbranch.inverse.search import Objective, held, parabola, search

# Points on a line through the bounds, and scattered points for each of several numbers. If none of those is valid,
# so many times as many are tried.
LINE_POINTS, SCATTERED_POINTS, PERSISTENCE = 9, 5, 8
# As fractions of the bounds: the first and the last radius of the search, and the step of the differences.
RADIUS, ACCURACY, STEP = 0.125, 1e-3, 0.02
# Bounds that span this factor are searched on a logarithmic scale.
WIDE = 50.0
MOST_SEARCHES = 4
# On a plateau, the way off it is sought to this fraction of the bounds. Steps shrink by at most the same factor.
NARROWEST = 1e-6
ON_BOUND, AT_EDGE, PLATEAU, LEVEL = (
    "on a bound",
    "beside shapes that are invalid or refused",
    "on a plateau of the objective",
    "the objective hardly depends on it",
)
CURES = {
    ON_BOUND: "A better design may lie beyond it.",
    AT_EDGE: "The objective still improves towards them, so this is a limit and not a peak.",
    PLATEAU: "Other values do as well, as far away as its error allows.",
    LEVEL: "Any value within its bounds does as well.",
}
EVERYWHERE = "the same for every shape that was tried, so there is no optimum"
DOOMED = "The population dies out in all of them. Raise qc, or minimise qc_crit to learn by how much."
LOCAL = "the best that the search found; it may be a local optimum"


class Design:
    """`objective` is to be minimised, over the fractions of the bounds."""

    def __init__(self, family: Family, name: str, sign: int, bounds: Mapping[str, Sequence[float]], say: Say) -> None:
        self.family, self.name, self.sign, self.bounds = family, name, sign, bounds
        self.logarithmic = np.array([0 < WIDE * low < high for low, high in bounds.values()])
        self._ends = self._scaled(np.array(list(bounds.values())).T)
        self.objective = Objective(self._loss, np.array([np.zeros(len(bounds)), np.ones(len(bounds))]))
        self._reporter = Reporter(say)
        self.errors: dict[tuple[float, ...], float] = {}
        self._guides: dict[tuple[float, ...], float] = {}

    def _scaled(self, numbers: Array) -> Array:
        return np.where(self.logarithmic, np.log(np.maximum(numbers, 1e-300)), numbers)

    def numbers(self, point: Array) -> Array:
        scaled, (low, high) = (
            (1 - point) * self._ends[0] + point * self._ends[1],
            np.array(list(self.bounds.values())).T,
        )
        numbers = np.where(self.logarithmic, np.exp(scaled * self.logarithmic), scaled)
        return np.where(point == 0, low, np.where(point == 1, high, numbers))

    def values(self, point: Array) -> dict[str, float]:
        return dict(zip(self.bounds, self.numbers(point).tolist(), strict=True))

    def estimate(self, solver: Solver, values: Mapping[str, float]) -> Estimate:
        if self.name == "survival_limit":
            return solver.survival_limit(self.family.founders(values))
        return solver.qc_crit() if self.name == "qc_crit" else solver.lambda0()

    def _loss(self, point: Array) -> float:
        best = min(self.objective.values.values(), default=math.inf)
        self._reporter.task = f"{self.name} is {-self.sign * best:.6g} so far" if best < math.inf else "a valid shape"
        self._reporter.count()
        solver, survival = self.family.solver(values := self.values(point)), self.name == "survival_limit"
        estimate, problem = self.estimate(solver, values).required(), solver.problem
        slope = problem.critical_slope if survival else problem.medium.steklov(0.0)
        self._guides[tuple(point)] = (self.sign if survival else -self.sign) * math.log(max(slope, TINY))
        self.errors[tuple(point)] = float(estimate.error)
        return -self.sign * float(estimate.value)

    def _guide(self, point: Array) -> float:
        """What to minimise on a plateau. A critical rate has none, and says where that of the objective ends.

        For the survival limit that is qc_crit. Decay levels qc_crit and lambda0 themselves, so theirs is without it.
        """
        return self._guides[tuple(point)] if self.objective(point) < math.inf else math.inf

    def _rarity(self, point: Array) -> float:
        """The guide to a larger survival limit where that is positive, but far below its error."""
        return -math.log(-loss) if (loss := self.objective(point)) < 0 else math.inf

    def lines(self, through: Array) -> list[Array]:
        """For each number, the points at which the figure shows the objective."""
        fractions = np.linspace(0, 1, LINE_POINTS)[:, None]
        return [np.where(own, fractions, through) for own in np.eye(len(through), dtype=bool)]

    def _ties(self, point: Array, other: Array) -> bool:
        return abs(self.objective(other) - self.objective(point)) <= 2 * self.errors[tuple(point)]

    def _level(self, best: Array) -> Array:
        """For each number, whether the objective stays as it is up to a neighbour on the line, or exactly so nearby."""
        objective, level = self.objective, []
        repeated = list(objective.values.values()).count(objective(best)) > 1
        for step, line in zip(ACCURACY * np.eye(len(best)), self.lines(best), strict=True):
            neighbours = line[np.abs(np.abs(line - best).max(axis=1) - RADIUS) <= RADIUS / 2]
            nearby = [one for one in (best - step, best + step) if repeated and 0 <= one.min() <= one.max() <= 1]
            level.append(any(self._ties(best, one) for one in neighbours) or objective(best) in map(objective, nearby))
        return np.array(level)

    def _scales(self, best: Array) -> Array:
        """For each number, the factor on all steps that keeps them within the upper half of a peak on a plateau."""
        objective, scales = self.objective, np.ones(len(best))
        for number, line in enumerate(self.lines(best)):
            worst = sorted((point for point in line if objective(point) < math.inf), key=objective)[-2:]
            if len(worst) == 2 and self._ties(*worst) and not self._ties(best, worst[1]):
                half, step = (objective(best) + objective(worst[1])) / 2, RADIUS * np.eye(len(best))[number]
                while scales[number] > NARROWEST and any(
                    half < objective(best + side * scales[number] * step) < math.inf for side in (-1, 1)
                ):
                    scales[number] /= 2
        return scales

    def _leave_plateau(self, scattered: Array) -> None:
        """Follow the guide along the numbers that are level. If all still are, try many more points, and again."""
        objective = self.objective
        for samples in ((), np.vstack([list(product(*objective.box.T)), scattered])):
            # Nothing beats certain extinction.
            if (self.name, self.sign, objective(objective.best)) == ("survival_limit", -1, 0):
                return
            for point in samples if self._level(objective.best).all() else ():
                objective(point)
            if (level := self._level(best := objective.best)).any():
                tried = [point for point in map(np.array, objective.values) if (point == best)[~level].all()]
                rare = self.name == "survival_limit" and -self.errors[tuple(best)] < objective(best) < 0
                guide = self._rarity if rare else self._guide
                search(held(guide, objective.box, best, level), min(tried, key=guide)[level], RADIUS, NARROWEST)

    def optimum(self) -> Array | None:
        objective, count = self.objective, len(self.bounds)
        own = self._scaled(np.array(list(map(self.family.value, self.bounds))))
        objective(start := ((own - self._ends[0]) / np.diff(self._ends, axis=0)[0]).clip(0, 1))
        scattered = qmc.Halton(count, scramble=False).random(1 + PERSISTENCE * SCATTERED_POINTS * count)[1:]
        for point in self.lines(start)[0] if count == 1 else scattered[: SCATTERED_POINTS * count]:
            objective(point)
        for point in scattered:
            if objective(objective.best) == math.inf:
                objective(point)
        if objective(objective.best) == math.inf:
            return None
        scale, guided = 1.0, False
        for _ in range(MOST_SEARCHES):
            best, searched = search(objective, objective.best, scale * RADIUS, scale * ACCURACY), scale
            if self._level(best).any() and not guided:
                self._leave_plateau(scattered)
                guided = True
            scale = self._scales(objective.best).min()
            if self._ties(best, objective.best) and scale >= searched:
                break
        return objective.best

    def doubts(self, best: Array) -> tuple[Array, list[str], float]:
        """How far the optimum may lie from this point, the notes, and how much better it may be."""
        objective, noise, level = self.objective, max(self.errors[tuple(best)], 1e-300), self._level(best)
        widths, inside = np.zeros(len(best)), (best > 0) & (best < 1) & ~level
        notes, gain = ["" if own else ON_BOUND for own in inside], 0.0
        steps, rest = STEP * self._scales(best)[inside], held(objective, objective.box, best, inside)
        model, longest = parabola(rest, best[inside], np.diag(steps)) if inside.any() else None, (2 * noise) ** -0.5
        if model and rest(target := model.minimum(rest.box, longest)) < math.inf:
            # The differences misplace a lopsided peak by about the square of their step, over its scale.
            miss = 2 * np.abs(target - best[inside]) + STEP * steps
            widths[inside] = np.linalg.norm(model.widths(longest), axis=1) / longest + miss
            gain = float(miss @ np.abs(model.hessian) @ miss / 2)
        elif inside.any():
            # The search ends about its last radius short of the edge.
            beside = [rest(best[inside] + side * step) for step in np.diag(steps * ACCURACY / STEP) for side in (-1, 1)]
            widths[inside] = math.nan
            gain = max((abs(loss - objective(best)) for loss in beside if loss < math.inf), default=0.0)
            notes = [note or AT_EDGE for note in notes]
        for number, line in enumerate(self.lines(best)):
            valid = [point for point in line if objective(point) < math.inf]
            tied = [abs(point - best).max() for point in valid if self._ties(best, point)]
            if level[number]:
                widths[number] = max(tied, default=0.0) + 1 / (LINE_POINTS - 1)
                notes[number] = LEVEL if len(tied) == len(valid) else PLATEAU
        return np.minimum(widths, 1.0), notes, gain


def _arrays(design: Design, best: Array) -> dict[str, Array]:
    """For each number, the objective along the line through the optimum. NaN marks an invalid shape."""
    points, losses = (np.array(list(part)) for part in (design.objective.values, design.objective.values.values()))
    arrays = {}
    for number, key in enumerate(design.bounds):
        on_line = np.flatnonzero((np.delete(points, number, axis=1) == np.delete(best, number)).all(axis=1))
        on_line = on_line[points[on_line, number].argsort()]
        values = np.where(np.isfinite(losses), -design.sign * losses, np.nan)[on_line]
        arrays[f"line/{key}"] = np.array([design.numbers(points[on_line])[:, number], values])
    return arrays


def best_numbers(family: Family, name: str, sign: int, bounds: Mapping[str, Sequence[float]], say: Say) -> Answer:
    """`sign` is 1 to maximise, and -1 to minimise."""
    design = Design(family, name, sign, bounds, say)
    try:
        family.value("qc")
        if (best := design.optimum()) is None:
            raise AccuracyError(
                f"no shape within the bounds is valid and can be solved: {design.objective.failures[0]}"
            )
    except AccuracyError as cause:
        cure = "Change the bounds, or raise solver.tolerance."
        return unanswered([*bounds, name], REFUSED, f"the optimum is refused: {cause}", cure)
    widths, notes, gain = design.doubts(best)
    numbers = design.numbers(best)
    errors = np.maximum(*(np.abs(design.numbers((best + side * widths).clip(0, 1)) - numbers) for side in (-1, 1)))
    rows = [Row(key, x, error, note=note) for key, x, error, note in zip(bounds, numbers, errors, notes, strict=True)]
    error = design.errors[tuple(best)] + gain
    rows.append(Row(name, -sign * design.objective(best), error, note=EVERYWHERE if set(notes) == {LEVEL} else LOCAL))
    warnings = [(f"{row.parameter}: {row.note}", CURES[row.note]) for row in rows if row.note in CURES]
    if (name, sign, rows[-1].value) == ("survival_limit", 1, 0):
        warnings = [(f"{name}: 0 for every shape that was tried", DOOMED)]
    walls, planes = wall_segments(family.shape(design.values(best)))
    facts = {
        "headline": {f"Best {row.parameter}": with_error(row.value, row.error) for row in rows}
        | {"Optimum": rows[-1].note},
        "warnings": warnings,
        "logarithmic": design.logarithmic.tolist(),
        "planes": planes,
        "dimension": family.domain.shape.dimension,
    }
    return Answer(rows, _arrays(design, best) | walls, facts)


def optimise(family: Family, asked: Mapping[str, Any], say: Say) -> Answer:
    """`asked` has the keys of a study's section `optimise`."""
    name = asked["maximise"] or asked["minimise"]
    if asked["absorption_budget"]:
        return best_absorber(family, name, asked["absorption_budget"], say)
    return best_numbers(family, name, 1 if asked["maximise"] else -1, asked["over"], say)
