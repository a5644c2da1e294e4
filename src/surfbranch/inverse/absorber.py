"""The best use of a fixed amount of absorption."""

import numpy as np

from surfbranch.accuracy.control import Absorber
from surfbranch.accuracy.estimate import REFUSED
from surfbranch.arrays import Array
from surfbranch.digits import rounded, with_error
from surfbranch.errors import AccuracyError, MemoryShortage
from surfbranch.geometry.cells.tessellation import components
from surfbranch.geometry.pictures.slices import wall_segments
from surfbranch.inverse.answer import Answer, Reporter, Row, Say, unanswered
from surfbranch.inverse.family import Family
from surfbranch.theory.medium import Reaction

# The summary warns of a gap that exceeds this fraction of the objective, and of the gain.
WIDE_GAP = 0.01, 0.2


def _pieces(absorber: Absorber) -> tuple[Array, Array]:
    """The connected piece of wall that each point is on, and an order in which neighbours in the plane follow."""
    facets, count = absorber.facets, len(absorber.points)
    pieces = components(count, facets.ravel(), np.repeat(facets[:, 0], facets.shape[1]))
    if absorber.points.shape[1] != 2:
        return pieces, np.argsort(pieces, kind="stable")
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for first, second in facets.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    order: dict[int, None] = {}
    for start in sorted(range(count), key=lambda n: (pieces[n], len(neighbours[n]), absorber.points[n, 0])):
        onward = [start] if start not in order else []
        while onward:
            order[onward[0]] = None
            onward = [other for other in neighbours[onward[0]] if other not in order]
    return pieces, np.array(list(order))


def best_absorber(family: Family, name: str, budget: float, say: Say) -> Answer:
    """`name` is qc_crit or lambda0, which is maximised."""
    excess, decay, reporter = (
        family.offspring.excess,
        family.value("decay") / family.value("diffusivity"),
        Reporter(say),
    )
    reporter.task = "the best absorber"
    try:
        qc = 0.0 if name == "qc_crit" else family.value("qc")
        found = family.domain.best_absorber(budget, Reaction(qc, qc * excess, decay), name == "qc_crit", reporter.count)
    except MemoryShortage:
        raise
    except AccuracyError as cause:
        parameters = [name, "even_spread", "gain", "gap"]
        reason, _, cure = str(cause).partition("; ")
        cure = f"Cure: {cure or 'raise solver.tolerance'}."
        return unanswered(parameters, REFUSED, f"the best absorber is refused: {reason}", cure)
    (best, even, bound), (error, even_error) = (
        np.array(part) / (excess if name == "qc_crit" else 1) for part in found[:2]
    )
    gap = max(bound - best, 0.0)
    gain = Row("gain", best - even, error + gap + even_error, note="over the even spread")
    rows = [
        Row(name, best, error + gap),
        Row("even_spread", even, even_error, note=f"{name} if the budget is spread evenly"),
        gain,
        Row("gap", gap, error, note="no profile gains more than this over the one found"),
    ]
    share = f" ({rounded(100 * gain.value / even, 100 * gain.error / even, 3)}%)" if even > 0 else ""
    headline = {f"Best {name}": with_error(best, error + gap)}
    headline["Gain over an even spread"] = rounded(gain.value, gain.error, 4) + share
    wide = gap > max(WIDE_GAP[0] * abs(best), WIDE_GAP[1] * (best - even))
    cure = "The profile reaches the value given, but a finer one may do better. Lower solver.tolerance."
    pieces, order = _pieces(found)
    walls, planes = wall_segments(family.domain.shape)
    arrays = {"points": found.points, "piece": pieces + 1.0, "qa": found.qa, "area": found.areas}
    arrays = {key: array[order] for key, array in arrays.items()} | {"facets": np.argsort(order)[found.facets]} | walls
    facts = {
        "headline": headline | {"Certified gap": f"{gap:.2g}"},
        "warnings": [(f"the certified gap, {gap:.2g}, is wide", cure)] * bool(wide),
        "planes": planes,
        "dimension": family.domain.shape.dimension,
    }
    return Answer(rows, arrays, facts)
