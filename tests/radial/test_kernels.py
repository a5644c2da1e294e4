import math

import numpy as np
import pytest
from pytest import approx
from radial.exact import inverse, transform
from scipy import special

from surfbranch import Annulus, Interval, Model, Shell
from surfbranch.domains import domain_of
from surfbranch.jit import helper
from surfbranch.kernels.radial import NAMES
from surfbranch.quadrature import composite, graded
from surfbranch.theory.medium import Options
from surfbranch.theory.offspring import OffspringLaw
from surfbranch.theory.problem import Problem
from surfbranch.volterra.weights import log_kernel


def kernels(shape, robin, start):
    return dict(zip(NAMES, domain_of(shape, Options()).medium.kernels(robin, start, NAMES), strict=True))


@pytest.mark.parametrize(
    ("shape", "robin", "radius", "t"),
    [
        pytest.param(Annulus(0.1, 1), 4.0, 0.3, 0.2, marks=pytest.mark.slow),
        (Shell(0.2, 1.5, qa=4), 0.0, 0.2, 0.01),
        (Shell(1e-4, 1, "outer"), -0.5, 0.6, 1.0),
        (Interval(-1, 1, "outer", 0.3), 20.0, -1.0, 3.0),
    ],
)
def test_kernels_match_mpmath(shape, robin, radius, t):
    for name, kernel in kernels(shape, robin, shape.locate((radius,))).items():
        expected = inverse(transform(shape, robin, radius, name), t, digits=18 if shape.dimension == 2 else 50)
        assert math.exp(kernel.log(np.array([t]))[0]) == approx(expected, rel=1e-10, abs=0), name


def test_both_tails_keep_their_relative_accuracy():
    """On the interval, images give the first tail and the lowest cosine the second."""
    early, late = np.geomspace(2e-4, 1e-2, 9), np.geomspace(5, 1e4, 9)
    table = kernels(Interval(0, 1), 0.0, (0.3,))
    assert table["propagator"].log(early) == approx(-(0.3**2) / (4 * early) - np.log(np.pi * early) / 2, abs=1e-11)
    passage = np.log(0.7 / np.sqrt(4 * np.pi * early**3)) - 0.7**2 / (4 * early)
    assert table["absorption"].log(early) == approx(passage, abs=1e-11)
    lowest = math.log(4 / math.pi * math.cos(0.15 * math.pi)) - math.pi**2 / 4 * late
    assert table["survival"].log(late) == approx(lowest, rel=1e-13)


@pytest.mark.parametrize("shape", [Annulus(1e-6, 1, qa=2), Annulus(1, 1 + 1e-6, "outer"), Shell(1e-7, 1e-6, qa=1e5)])
@pytest.mark.parametrize("start", ["catalytic", "uniform"])
def test_every_particle_ends_on_one_wall_or_the_other(shape, start):
    rate = 3 / shape.width
    table = kernels(shape, rate, start)
    root, weights = composite(graded(1e-10 * shape.width, math.sqrt(45 / table["survival"].decay), 1.3))
    density = rate * np.exp(table["propagator"].log(root**2)) + np.exp(table["absorption"].log(root**2))
    assert density @ (2 * root * weights) == approx(1, abs=1e-10)


def test_compiled_table_agrees_with_its_plain_twin():
    kernel = kernels(Annulus(0.1, 1), 1.0, (0.4,))["absorption"]
    times = np.concatenate([np.geomspace(1e-6, 100, 200), kernel.first * 2.0 ** np.arange(20)])
    compiled = helper(log_kernel)
    assert [compiled(kernel, 0.5, t) for t in times] == approx(kernel.log(times) - 0.5 * times, rel=1e-13, abs=1e-13)


def test_listed_breeding_survival_is_the_mean_population():
    """S- comes from one contour integral, and N_1 from the Volterra equation."""
    domain, times = domain_of(Annulus(0.1, 1), Options()), np.array([1e-3, 0.3, 30.0])
    problem = Problem(domain.medium, OffspringLaw({2: 1}), 0.0, ratio=1.1)
    listed = {name: values for name, values, _ in domain.reactive_kernels(problem, "catalytic", times)}
    assert set(listed) == {"P", "S", "P+", "S+", "P-", "S-"}
    assert listed["S-"] == approx(Model(Annulus(0.1, 1), ratio=1.1).moment(1, times), rel=1e-10)
    assert listed["S-"][-1] == approx(6.7222994263e15, rel=1e-10)


@pytest.mark.parametrize("depth", [1e-5, 1e-7])
def test_published_kernels_beside_the_absorbing_wall_have_honest_errors(depth):
    model, times, start = Model(Interval(0, 1), qc=1), np.geomspace(1e-4, 5e-3, 9), 1 - depth
    kernels = {name: rest for name, *rest in model._domain.reactive_kernels(model._solver.problem, (start,), times)}
    for name in ("S", "S+", "S-"):
        values, errors = kernels[name]
        assert (np.abs(values - special.erf((1 - start) / np.sqrt(4 * times))) <= errors).all(), name


def test_published_kernels_from_the_absorbing_wall_are_exactly_zero():
    model = Model(Interval(0, 1), qc=1)
    kernels = list(model._domain.reactive_kernels(model._solver.problem, (1.0,), np.array([0.01, 1.0])))
    assert len(kernels) == 6 and not np.any([rest for _, *rest in kernels])
