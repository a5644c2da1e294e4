"""The quick table holds the same law as the one that it is made from."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from surfbranch import Annulus, Interval, Model, Shell
from surfbranch.montecarlo.durations import certain, tabulate_law
from surfbranch.montecarlo.quantiles import BITS, SLOTS, quantile, tabulate_quantiles


def pieces(quantiles):
    """The probability, outcome and rising cubic on [0, 1] of each slot that has one, and of each cell of the rest."""
    terms = quantiles.cubics["terms"]
    good = np.flatnonzero(np.isfinite(terms[:, 0]))
    stretch = np.polynomial.Polynomial([-(2.0**31), 2.0**32])
    cubics = [np.resize(np.append(np.polynomial.Polynomial(row)(stretch).coef, [0, 0, 0]), 4) for row in terms[good]]
    outcomes = (good.astype(np.uint64) << np.uint64(64 - BITS)) + np.uint64(1) > quantiles.boundary
    rest, bits = quantiles.rest, int(quantiles.rest.bits)
    own = (rest.thresholds % np.uint64(2 ** (64 - bits))) / 2.0 ** (64 - bits)
    masses = np.bincount(rest.cells // 4, np.column_stack([1 - own, own]).ravel(), len(rest.cubics) // 4)
    return (
        np.append(np.full(len(good), 1 / SLOTS), masses * (1 - len(good) / SLOTS) / 2**bits),
        np.append(outcomes, np.arange(len(masses)) % 2),
        np.vstack([np.reshape(cubics, (-1, 4)), rest.cubics.reshape(-1, 4) * 2.0 ** (52 * np.arange(4))]),
    )


def share_below(cubics, t):
    low, width = np.zeros(len(cubics)), 1.0
    for _ in range(40):
        width /= 2
        low += width * (np.polynomial.polynomial.polyval(low + width, cubics.T, tensor=False) < t)
    return np.where(cubics.sum(axis=1) < t, 1, low)


@pytest.mark.parametrize("seed", range(12))
def test_the_table_and_its_rest_add_up_to_a_random_law(seed):
    random = np.random.default_rng(seed)
    share = [1e-5, 1 - 1e-5, 0.5, 1 / SLOTS][seed] if seed < 4 else random.uniform()
    parts = [stats.gamma(random.choice([0.5, 1, 4]), scale=10 ** random.uniform(-5, 3)) for _ in range(2)]
    shares, scales = (1 - share, share), [part.mean() for part in parts]
    densities = [lambda t, n=n: math.log(shares[n]) + parts[n].logpdf(t) for n in range(2)]
    law = tabulate_law(densities, 1e-9 * min(scales), 100 * max(scales))
    quantiles, averages = tabulate_quantiles(law), 1 / np.arange(1, 5)
    masses, outcomes, cubics = pieces(quantiles)
    assert np.isinf(quantiles.cubics["terms"][:, 0]).sum() < 20 and quantiles.boundary < 2**64 - 1
    for n, part in enumerate(parts):
        own, rows = masses[outcomes == n], cubics[outcomes == n]
        assert own.sum() == approx(shares[n], rel=1e-9) and (rows[:, 0] >= 0).all()
        assert own @ rows @ averages == approx(law.masses[:, n] @ law.cubics[:, n] @ averages, rel=1e-8, abs=0)
        for level in (1e-4, 0.003, 0.2, 0.5, 0.9, 0.997, 1 - 1e-9):
            t = part.ppf(level)
            beyond = law.masses[:, n] @ (1 - share_below(law.cubics[:, n], t))
            assert own @ (1 - share_below(rows, t)) == approx(beyond, abs=min(2e-7, 1e-3 * beyond), rel=0)


def test_a_key_finds_its_slot_and_its_place_in_it():
    part = stats.expon()
    quantiles = tabulate_quantiles(tabulate_law([part.logpdf, lambda t: t - np.inf], 1e-6, 50))
    for slot, within in [(3, 0.1), (SLOTS // 2, 0.5), (SLOTS - 40, 0.95)]:
        key = np.uint64((slot << (64 - BITS)) + int((within - 0.5) * 2**32) % 2**32)
        exact = part.ppf((slot + within) / SLOTS)
        assert quantile(quantiles._replace(cubics=quantiles.cubics.view(np.recarray)), key) == approx(exact, rel=1e-5)


def test_a_life_without_end_is_all_rest():
    masses, outcomes, cubics = pieces(tabulate_quantiles(certain(math.inf)))
    assert masses[(outcomes == 0) & np.isinf(cubics[:, 0])].sum() == approx(1)


@pytest.mark.parametrize(
    ("model", "t"),
    [
        (Model(Interval(0, 1), qc=8e-4), 0.5),
        (Model(Annulus(0.5, 1, qa=0), qc=1), 1.0),
        (Model(Shell(1, math.inf), qc=0.7), 20.0),
        (Model(Interval(0, 1), qc=3000), 1e-7),
    ],
    ids=["hardly splits", "always splits", "escapes", "hardly dies"],
)
def test_binary_trees_whose_one_fate_is_rare_or_never_comes(model, t):
    table = model.simulate([t], 2_000_000, threads=1).query("quantity == 'moment'")
    exact = [model.moment(k, t) for k in (1, 2)]
    assert (abs(table["value"] - exact) < 4 * table["error"]).all()
    # Without splitting, the two moments would be equal.
    assert np.diff(table["value"])[0] == approx(exact[1] - exact[0], rel=0.3)
