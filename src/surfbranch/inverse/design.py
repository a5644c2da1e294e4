"""The best values of a few numbers of a model, within bounds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import qmc

from surfbranch.arrays import Array
from surfbranch.domains.family import Family
from surfbranch.errors import AccuracyError
from surfbranch.geometry.pictures.slices import wall_segments
from surfbranch.inverse.absorber import best_absorber
from surfbranch.inverse.answer import Answer, Reporter, Row, Say, unanswered, with_error
from surfbranch.inverse.search import Objective, parabola, search
from surfbranch.theory.estimate import REFUSED, Estimate

# Points on a line through the bounds, and scattered points for each of several numbers. If none of those is valid,
# so many times as many are tried.
LINE_POINTS, SCATTERED_POINTS, PERSISTENCE = 9, 5, 8
# As fractions of the bounds: the first and the last radius of the search, and the step of the differences.
RADIUS, ACCURACY, STEP = 0.125, 1e-3, 0.02
# Bounds that span this factor are searched on a logarithmic scale.
WIDE = 50.0
MOST_SEARCHES = 3
ON_BOUND, AT_EDGE, LEVEL = (
    "on a bound",
    "beside shapes that are invalid or refused",
    "the objective hardly depends on it",
)
CURES = {
    ON_BOUND: "A better design may lie beyond it.",
    AT_EDGE: "The objective still improves towards them, so this is a limit and not a peak.",
    LEVEL: "Any value within its bounds does as well.",
}
LOCAL = "the best that the search found; it may be a local optimum"


class Design:
    """`objective` is to be minimised, over the fractions of the bounds."""

    def __init__(self, family: Family, name: str, sign: int, bounds: Mapping[str, Sequence[float]], say: Say) -> None:
        self.family, self.name, self.sign, self.bounds = family, name, sign, bounds
        self.logarithmic = np.array([0 < WIDE * low < high for low, high in bounds.values()])
        self._ends = self._scaled(np.array(list(bounds.values())).T)
        self.objective = Objective(self._loss, np.array([np.zeros(len(bounds)), np.ones(len(bounds))]))
        self._reporter = Reporter(say)
        self.errors: dict[bytes, float] = {}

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

    def estimate(self, values: Mapping[str, float]) -> Estimate:
        solver = self.family.solver(values)
        if self.name == "survival_limit":
            return solver.survival_limit(self.family.founders(values))
        return solver.qc_crit() if self.name == "qc_crit" else solver.lambda0()

    def _loss(self, point: Array) -> float:
        best = min(self.objective.values.values(), default=math.inf)
        self._reporter.task = f"{self.name} is {-self.sign * best:.6g} so far" if best < math.inf else "a valid shape"
        self._reporter.count()
        estimate = self.estimate(self.values(point)).required()
        self.errors[point.tobytes()] = float(estimate.error)
        return -self.sign * float(estimate.value)

    def lines(self, through: Array) -> list[Array]:
        """For each number, the points at which the figure shows the objective."""
        fractions = np.linspace(0, 1, LINE_POINTS)[:, None]
        return [np.where(own, fractions, through) for own in np.eye(len(through), dtype=bool)]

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
        for _ in range(MOST_SEARCHES):
            best = search(objective, objective.best, RADIUS, ACCURACY)
            lowest = min(objective(point) for line in self.lines(best) for point in line)
            if lowest > objective(best) - self.errors[best.tobytes()]:
                break
        return objective.best

    def doubts(self, best: Array) -> tuple[Array, list[str], float]:
        """How far the optimum may lie from this point, the notes, and how much better it may be."""
        objective, noise = self.objective, max(self.errors[best.tobytes()], 1e-300)
        widths, inside = np.zeros(len(best)), (best > 0) & (best < 1)
        notes, gain = ["" if own else ON_BOUND for own in inside], 0.0

        def held(rest: Array) -> float:
            (whole := best.copy())[inside] = rest
            return objective(whole)

        steps = STEP * np.eye(inside.sum())
        if inside.any() and (model := parabola(Objective(held, objective.box[:, inside]), best[inside], steps)):
            longest = 1 / math.sqrt(2 * noise)
            target = model.minimum(objective.box[:, inside], longest)
            # The differences misplace a lopsided peak by about the square of their step.
            miss = 2 * np.abs(target - best[inside]) + STEP**2
            widths[inside] = np.linalg.norm(model.widths(longest), axis=1) / longest + miss
            gain = float(miss @ np.abs(model.hessian) @ miss / 2)
        elif inside.any():
            widths[inside], gain = math.nan, math.nan
            notes = [note or AT_EDGE for note in notes]
        for number, line in enumerate(self.lines(best)):
            if np.ptp([value for value in map(objective, [best, *line]) if value < math.inf]) <= 2 * noise:
                widths[number], notes[number] = 1.0, LEVEL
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
    error = design.errors[best.tobytes()] + np.nan_to_num(gain)
    rows.append(Row(name, -sign * design.objective(best), error, note=LOCAL))
    walls, planes = wall_segments(family.shape(design.values(best)))
    facts = {
        "headline": {f"Best {row.parameter}": with_error(row.value, row.error) for row in rows} | {"Optimum": LOCAL},
        "warnings": [(f"{row.parameter}: {row.note}", CURES[row.note]) for row in rows if row.note in CURES],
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
