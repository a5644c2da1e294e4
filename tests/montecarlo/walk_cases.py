"""Shapes for the walk's tests and benchmark, and comparisons with what the walk did not compute."""

import math
from typing import NamedTuple

import numpy as np
import references
from scipy.stats import chi2
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball, mesh

from surfbranch import Annulus, Composite, Interval, Model, Shell, load
from surfbranch.eigenmodes.forced import ForcedSpectrum
from surfbranch.eigenmodes.radial import RadialSpectrum
from surfbranch.kernels.radial import RadialKernels
from surfbranch.montecarlo.lives import sample_lives
from surfbranch.quadrature import composite, graded

BATCH = 2**21


def divided(center, radius, condition, **more):
    """A circle or sphere in two parts that behave alike, so that it gets no layer."""
    part = {"angles": [300, 70]} if len(center) == 2 else {"cap": {"axis": [1, 1, 0], "angle": 70}}
    return ball(center, radius, condition | more, parts=[part | condition | more])


def _concentric(make, center, inner, qa):
    return Composite(make(center, 1, ABSORBING, qa=qa), [make(center, inner, CATALYTIC)])


def _channel(high, qa):
    parts = [{"face": "x-", **CATALYTIC}, {"face": "x+", **ABSORBING, "qa": qa}]
    return Composite({"box": {"min": [0] * len(high), "max": high}, **REFLECTING, "parts": parts})


# General shapes in which a life has the same law as in a radial one.
EQUIVALENTS = {
    "circles": lambda: (_concentric(ball, [2, -1], 0.1, math.inf), Annulus(0.1, 1)),
    "spheres": lambda: (_concentric(ball, [0, 1, 2], 0.5, 2), Shell(0.5, 1, qa=2)),
    "arcs": lambda: (_concentric(divided, [0, 0], 0.1, math.inf), Annulus(0.1, 1)),
    "caps": lambda: (_concentric(divided, [0, 0, 0], 0.5, 2), Shell(0.5, 1, qa=2)),
    "mirror": lambda: (
        Composite(divided([0, 0], 1, REFLECTING), [ball([0, 0], 0.5, CATALYTIC)]),
        Annulus(0.5, 1, qa=0),
    ),
    "rod": lambda: (_channel([1, 1e-4, 2e-4], math.inf), Interval(0, 1)),
    "rectangle": lambda: (_channel([1, 2], math.inf), Interval(0, 1)),
    "box": lambda: (_channel([1, 1.5, 2], 3), Interval(0, 1, qa=3)),
    "annulus mesh": lambda: (mesh("annulus_41_text", inner=CATALYTIC, outer=ABSORBING), Annulus(0.5, 1)),
    "shell mesh": lambda: (mesh("shell_41_text", inner=CATALYTIC, outer=ABSORBING), Shell(0.5, 1)),
    "slab mesh": lambda: (mesh("slab_22_text", left=CATALYTIC, right=ABSORBING, sides=REFLECTING), Interval(0, 1)),
}


def l_shape_mesh():
    return mesh("l_shape_41_text", source=CATALYTIC, sink={**ABSORBING, "qa": 2}, **{"side wall": REFLECTING})


def capped_ball():
    """A sphere with an absorbing cap, around a catalytic sphere off its centre."""
    outline = ball([0, 0, 0], 1, REFLECTING, parts=[{"cap": {"axis": [0, 0, 1], "angle": 80}, **ABSORBING, "qa": 4}])
    return Composite(outline, [ball([0.2, 0, 0.25], 0.35, CATALYTIC)])


def critical_rate(shape):
    return Model(shape, qc=0).qc_crit or 2.0


class Verdict(NamedTuple):
    """Estimate, exact value and standard error of two means, and the p-value of the joint law of lifetime and fate."""

    branching: tuple[float, float, float]
    lifetime: tuple[float, float, float]
    fit: float

    def deviations(self):
        return [(value - exact) / error if value != exact else 0.0 for value, exact, error in self[:2]]


def exact_law(radial, qc, start):
    """Edges in time, the probability of each cell and fate, and the first two moments, from the solver's kernels."""
    spectrum = (ForcedSpectrum if radial.landscape else RadialSpectrum)(radial)
    tables = RadialKernels(spectrum, qc, start, spectrum.eigenvalue(-qc)).tables(["propagator", "absorption"])
    propagator, absorption = tables["propagator"], tables["absorption"]
    edges = graded(1e-18 * propagator.first, propagator.last + 45 / propagator.decay, 2**0.25)
    times, weights = composite(edges, 8)
    masses = weights * np.array([np.exp(absorption.log(times)), qc * np.exp(propagator.log(times))])
    return edges, masses.reshape(2, -1, 8).sum(axis=2), [float((masses * times**n).sum()) for n in (1, 2)]


def judge(sampler, radial, qc, start, count, earliest=0.0, cohort=0):
    """Compare single lives with those of a radial shape. Lifetimes before `earliest` share one cell."""
    edges, masses, (mean, square) = exact_law(radial, qc, start)
    counts, total = np.zeros(masses.size), 0.0
    for first in range(0, count, BATCH):
        lives = sample_lives(sampler, min(BATCH, count - first), seed=first, cohort=cohort)
        cells = np.searchsorted(edges[1:-1], lives.lifetimes) + lives.catalysed * masses.shape[1]
        counts += np.bincount(cells, minlength=masses.size)
        total += lives.lifetimes.sum()
    counts, chance = counts.reshape(masses.shape), masses[1].sum()
    return Verdict(
        (counts[1].sum() / count, chance, math.sqrt(chance * (1 - chance) / count)),
        (total / count, mean, math.sqrt((square - mean**2) / count)),
        _pearson(counts, count * masses, edges[:-1] >= earliest),
    )


def _pearson(counts, expected, resolved):
    """The p-value, after joining each fate's early cells and its two thin tails into cells of at least 20 lives."""
    statistic, cells = 0.0, 0
    for seen, due in zip(counts, expected, strict=True):
        if due.sum() < 20:
            continue
        before = np.cumsum(due) - due
        firsts = [0, *np.flatnonzero((before >= 20) & (due >= 20) & (due.sum() - before >= 40) & resolved)]
        seen, due = np.add.reduceat(seen, firsts), np.add.reduceat(due, firsts)
        statistic, cells = statistic + ((seen - due) ** 2 / due).sum(), cells + len(due)
    return float(chi2.sf(statistic, cells - 1))


def against_solver(model, times, trees, start, exact=None):
    """Rows of quantity, time, estimate, standard error and exact value, for survival and the mean population.

    `exact(quantity, t)` replaces the solver.
    """
    table = model.simulate(times, trees=trees, start=start, sampler="walk", moments=[1], threads=1)
    solved = {"survival": model.survival, "moment": lambda t, start: model.moment(1, t, start)}
    exact = exact or (lambda quantity, t: float(solved[quantity](t, start)))
    rows = table[table.quantity.isin(solved)].itertuples()
    return [(row.quantity, row.t, row.value, row.error, exact(row.quantity, row.t)) for row in rows]


def against_reference(name, shape, ratio, times, trees, start):
    """The same rows, with the exact values of a reference case. A `shape` replaces the case's own."""
    rows = references.expected(name).query("start == @start and ratio == @ratio and not `index` > 1")
    values = rows.set_index(["quantity", "t"])["value"]
    model = Model(shape, ratio=ratio) if shape else load(references.FOLDER / f"{name}.yaml").model(ratio=ratio)
    return against_solver(model, times, trees, start, lambda *key: values[key])
