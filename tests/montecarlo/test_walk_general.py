"""The walk in composite shapes and meshes."""

import math

import numpy as np
import pytest
from montecarlo import walk_cases as cases
from pytest import approx
from scipy.stats import kstest
from shapes import ABSORBING, CATALYTIC, REFLECTING, ball, mesh, reference_shape

from surfbranch import Composite, Model
from surfbranch.errors import InputError
from surfbranch.jit import helper
from surfbranch.montecarlo.lives import sample_lives
from surfbranch.montecarlo.walk import make_walk
from surfbranch.montecarlo.walk.vectors import in_space
from surfbranch.montecarlo.walk.walls.index import largest_ball

# A needle, a re-entrant spike, a gentle kink and a thin obstacle, a micrometre across and far from the origin.
JAGGED = 1e-3 + 1e-6 * np.array([[0, 0], [3, 0.1], [1, 0.3], [1, 1], [0.52, 1.05], [0.5, 0.3], [0.48, 1.05], [0, 1]])
SLIVER = 1e-3 + 1e-6 * np.array([[0.2, 0.2], [0.2001, 0.2], [0.2001, 0.8], [0.2, 0.8]])
REGULAR = [(math.cos(n * math.tau / 300), math.sin(n * math.tau / 300)) for n in range(300)]
CUBE = {"box": {"min": [-0.4, -0.3, -0.2], "max": [0.1, 0.2, 0.3]}}

# Shapes without absorption, and a rate.
CLOSED = {
    "jagged": lambda: (
        Composite({"polygon": JAGGED.tolist(), **CATALYTIC}, [{"polygon": SLIVER.tolist(), **REFLECTING}]),
        1e6,
    ),
    "many facets": lambda: (Composite({"polygon": REGULAR, **CATALYTIC}), 4.0),
    "narrow gap": lambda: (Composite(ball([0, 0], 1, REFLECTING), [ball([0.49999, 0], 0.5, CATALYTIC)]), 4.0),
    "cube in a sphere": lambda: (Composite(ball([0, 0, 0], 1, CATALYTIC), [CUBE | REFLECTING]), 2.0),
    "curved mesh": lambda: (mesh("annulus_22_text", inner=REFLECTING, outer=CATALYTIC), 3.0),
}
CLOSED_AREAS = {
    "jagged": np.linalg.norm(JAGGED - np.roll(JAGGED, 1, axis=0), axis=1).sum(),
    "many facets": 600 * math.sin(math.pi / 300),
    "narrow gap": math.pi,
    "cube in a sphere": 4 * math.pi,
    "curved mesh": 2 * math.pi,
}


def assert_mean(samples, exact):
    assert samples.mean() == approx(exact, abs=4 * samples.std() / math.sqrt(len(samples)))


def births(shape, start, count):
    """Where founders start: past its limit, a walk gives up before the first step."""
    sampler = make_walk(shape, 1.0, [start], math.inf)
    return sample_lives(sampler, count, seed=1, limit=-1.0).places[:, : shape.dimension]


@pytest.mark.parametrize("seconds", [0.7, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", cases.EQUIVALENTS)
def test_lives_follow_the_law_of_the_radial_equivalent(name, seconds):
    per_second = {"circles": 3e5, "spheres": 3e5, "box": 1e4, "shell mesh": 5e3, "slab mesh": 1e4, "rod": 4e3}.get(
        name, 3e4
    )
    shape, radial = cases.EQUIVALENTS[name]()
    qc = cases.critical_rate(radial)
    sampler = make_walk(shape, qc, ["catalytic"], 0.01)
    verdict = cases.judge(sampler, radial, qc, "catalytic", int(seconds * per_second), 0.01)
    assert verdict.deviations() == approx([0, 0], abs=4)
    assert verdict.fit > 1e-4


@pytest.mark.parametrize("divided", [False, True])
@pytest.mark.parametrize("d", [2, 3])
def test_particles_spread_along_a_round_wall_as_its_steklov_modes_say(d, divided):
    """In a unit ball the mode of degree m has the eigenvalue m, and so the mean qc / (qc + m) where lives end."""
    shape = Composite((cases.divided if divided else ball)([0] * d, 1, CATALYTIC, factor=2))
    sampler = make_walk(shape, 1.5, [(1.0, *[0.0] * (d - 1))], math.inf)
    cosine = sample_lives(sampler, 20_000 if divided else 400_000, seed=1).places[:, 0]
    assert_mean(cosine, 3 / 4)
    assert_mean((d * cosine**2 - 1) / (d - 1), 3 / 5)


@pytest.mark.parametrize("name", CLOSED)
def test_no_particle_leaks_or_sticks(name):
    """From the catalytic wall of a closed shape, the mean lifetime is volume / (qc area), whatever the shape."""
    shape, qc = CLOSED[name]()
    lives = sample_lives(make_walk(shape, qc, ["catalytic"], math.inf), 10_000, seed=1)
    assert lives.catalysed.all()
    assert_mean(lives.lifetimes, shape.volume / (qc * CLOSED_AREAS[name]))
    if isinstance(shape, Composite):
        assert np.abs(shape.clearance(lives.places[:, : shape.dimension])).max() <= shape.reach


compiled_ball = helper(largest_ball)


@pytest.mark.parametrize(
    ("outline", "hole"),
    [
        (cases.divided([0, 0], 1, ABSORBING), {"polygon": (0.3 * np.array(REGULAR) - 0.3).tolist()}),
        (cases.divided([0, 0, 0], 1, ABSORBING), CUBE),
    ],
)
def test_a_ball_stays_within_absorbing_walls_and_nearly_reaches_them(outline, hole):
    d = 2 if "circle" in outline else 3
    shape = Composite(outline, [hole | ABSORBING, ball([0.5] + [0.4] * (d - 1), 0.1, CATALYTIC)])
    walls, points = make_walk(shape, 1.0, [], math.inf).walls, births(shape, "uniform", 2000)
    shares = np.array([compiled_ball(walls, 1, tuple(x))[0] for x in in_space(points)]) / shape.clearance(points)
    assert shares.max() <= 1 + 1e-9
    assert shares.min() >= 0.5


def test_catalytic_starts_are_uniform_whatever_the_factor():
    parts = [{"angles": [350, 20], **CATALYTIC, "factor": 5}, {"angles": [100, 190], **CATALYTIC}]
    x, y = births(Composite(ball([0, 0], 2, ABSORBING, parts=parts)), "catalytic", 5000).T
    degrees = (np.degrees(np.arctan2(y, x)) + 10) % 360
    assert np.hypot(x, y) == approx(2)
    assert kstest(np.where(degrees < 50, degrees, degrees - 80), "uniform", (0, 120)).pvalue > 1e-4


def test_catalytic_starts_avoid_the_caps_of_a_sphere():
    caps = [{"cap": {"axis": [0, 0, sign], "angle": angle}, **ABSORBING} for sign, angle in ((1, 60), (-1, 90))]
    heights = births(Composite(ball([0, 0, 0], 1, CATALYTIC, parts=caps)), "catalytic", 5000)[:, 2]
    assert kstest(heights, "uniform", (0, 0.5)).pvalue > 1e-4


@pytest.mark.slow
def test_starts_fill_a_curved_mesh_and_its_wall_evenly():
    shape, _ = cases.EQUIVALENTS["shell mesh"]()
    radii = np.linalg.norm(births(shape, "uniform", 5000), axis=1)
    assert kstest(radii**3, "uniform", (0.125, 0.875)).pvalue > 1e-4
    assert kstest(births(shape, "catalytic", 5000)[:, 1], "uniform", (-0.5, 1)).pvalue > 1e-4


@pytest.mark.parametrize("corner", [(0.0, 0.0), (1.0, 1.0), (2.0, 0.5), (2 + 1e-10, 1.0)])
def test_a_start_on_an_edge_or_a_corner_is_just_inside(corner):
    shape = reference_shape("l_shape")
    places = births(shape, shape.locate(corner), 200)
    assert (shape.clearance(places) > 0).all()
    assert np.abs(places - corner).max() < 1e-8


def test_a_start_on_a_curved_perfect_absorber_dies_at_once():
    shape, _ = cases.EQUIVALENTS["annulus mesh"]()
    lives = sample_lives(make_walk(shape, 1.0, [shape.locate((1.0, 0.0))], math.inf), 100, seed=1)
    assert not lives.catalysed.any()
    assert (lives.lifetimes < 1e-200).all()


@pytest.mark.parametrize(("name", "width"), [("circles", 0.06), ("circles", -1.0), ("box", 0.0), ("box", 1e-20)])
def test_an_impossible_width_is_refused(name, width):
    with pytest.raises(InputError, match="catalytic_layer"):
        make_walk(cases.EQUIVALENTS[name]()[0], 1.0, ["catalytic"], math.inf, catalytic_layer=width)


def assert_agreement(rows):
    assert len(rows) == 4
    for _, _, value, error, exact in rows:
        assert error <= 0.01 * exact
        assert value == approx(exact, abs=3 * error)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "trees"), [("eccentric", 1_500_000), ("patchy_disk", 80_000), ("l_shape", 20_000)])
def test_trees_agree_with_the_reference_case(name, trees):
    assert_agreement(cases.against_reference(name, reference_shape(name), 1.0, [0.1, 1], trees, "uniform"))


@pytest.mark.slow
def test_trees_in_an_imported_mesh_agree_with_the_reference_case():
    assert_agreement(cases.against_reference("l_shape", cases.l_shape_mesh(), 1.0, [0.1, 1], 20_000, "uniform"))


@pytest.mark.slow
def test_trees_in_space_agree_with_the_solver():
    assert_agreement(cases.against_solver(Model(cases.capped_ball(), ratio=1), [0.05, 0.2], 30_000, "uniform"))
