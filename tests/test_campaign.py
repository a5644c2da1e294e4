"""A short campaign against exact answers, and checks of the answers and of the scoring themselves."""

import math

import mpmath as mp
import numpy as np
import pytest
from campaign import branching, meshes, sizes
from campaign.asking import Answer
from campaign.case import PLANE, RADIAL, SPACE, Physics, Truth
from campaign.families import SEED, make_case
from campaign.line import Line
from campaign.products import Axis, Product, Wall
from campaign.report import figures, missed_targets, report
from campaign.scoring import Outcome, is_due, is_sharp, judge, run_case
from campaign.triangles import CROSSOVER, equilateral_survival
from pytest import approx
from radial.exact import inverse, transform
from shapes import ABSORBING, CATALYTIC

from surfbranch import Annulus, Interval, Model, Shell

INF = math.inf
SOURCE, SINK = Wall(factor=1.0), Wall(qa=INF)


@pytest.mark.parametrize(
    "families",
    [
        pytest.param(["box_2d", "layer_2d"], id="plane", marks=pytest.mark.slow),
        pytest.param(["radial_3d"], id="radial"),
        pytest.param(["wedge", "ring", "half_equilateral"], id="more plane", marks=pytest.mark.slow),
        pytest.param(["radial_forces", "open_space", "solid", "passage_box_2d"], id="wider", marks=pytest.mark.slow),
        pytest.param(["radial_1d", "radial_2d", "radial_branching"], id="more radial", marks=pytest.mark.slow),
        pytest.param(["radial_narrow"], id="narrow", marks=pytest.mark.slow),
    ],
)
def test_a_short_campaign_meets_the_targets(families):
    if not all(family.startswith("radial") for family in families):
        pytest.importorskip("ngsolve")
    outcomes = [run_case(SEED, family, 0) for family in families]
    assert all(outcome.rows for outcome in outcomes)
    assert sum(len(outcome.rows) - 4 * outcome.dropped for outcome in outcomes) > 0
    assert not missed_targets(outcomes), report(outcomes)


@pytest.mark.slow
def test_a_short_campaign_with_radial_flows_and_membranes_meets_the_targets():
    """Their reference is too blunt for a third of its values, so the number that it judges is asserted."""
    outcomes = [run_case(SEED, family, 0) for family in ("radial_flows", "radial_membranes", "radial_tails")]
    assert all(outcome.rows for outcome in outcomes) and sum(len(outcome.rows) for outcome in outcomes) >= 100
    assert not missed_targets(outcomes), report(outcomes)


@pytest.mark.slow
def test_a_narrow_spot_in_the_plane_is_right_or_refused():
    """Its first model alone, since the whole case takes four minutes. At its fastest rate, much is refused."""
    pytest.importorskip("ngsolve")
    outcomes = [run_case(SEED, "narrow_spot", 0, requests=[0, 1, 2])]
    assert not [miss for miss in missed_targets(outcomes) if "are answered" not in miss], report(outcomes)
    assert figures(outcomes).answered > 0.5


@pytest.mark.slow
def test_a_short_campaign_in_space_is_right_and_refuses_only_moments_that_are_swamped():
    """The share of such moments in a single case says little. The long campaign judges it."""
    pytest.importorskip("ngsolve")
    outcomes = [run_case(SEED, family, 0) for family in ("box_3d", "layer_3d")]
    assert not [miss for miss in missed_targets(outcomes) if "are answered" not in miss], report(outcomes)
    refused = [row for outcome in outcomes for row in outcome.rows if row["due"] and not row["answered"]]
    assert all(row["quantity"] == "moment" and isinstance(row["start"], tuple) for row in refused), report(outcomes)
    assert figures(outcomes).answered > 0.9


@pytest.mark.slow
def test_the_misfit_of_a_step_file_grows_with_the_e_foldings_until_it_refuses():
    pytest.importorskip("ngsolve")
    exact = Model(Annulus(0.1, 1), ratio=3)
    times, shape = np.array([20, 600]) / -exact.lambda0, meshes.step_ring([0, 0], 0.1, 1, [CATALYTIC, ABSORBING])
    table = Model(shape, ratio=3).solve(times, moments=[1]).query("quantity == 'moment'")
    assert abs(table["value"].iloc[0] - exact.moment(1, times[0])) < table["error"].iloc[0]
    assert table["note"].iloc[1] == "refused"


def test_a_case_depends_on_its_seed_family_and_number_alone():
    first, *others, again = (make_case(seed, "wedge", number) for seed, number in ((1, 0), (2, 0), (1, 1), (1, 0)))
    assert first == again and all(other.shape != first.shape for other in others)


@pytest.mark.parametrize("rate", [3.0, -3.0])
@pytest.mark.parametrize("t", [1e-20, 1e-9, 1e-3])
def test_at_early_times_an_interval_is_a_half_line(rate, t):
    depth = 0.7 * math.sqrt(t)

    def half_line(time):
        z = depth / mp.sqrt(4 * time)
        return mp.erf(z) + mp.exp(rate * (depth + rate * time)) * mp.erfc(z + rate * mp.sqrt(time))

    mean, loss, error = Line(1, 0.0, 1.0, (rate, INF)).mean(t, depth)
    with mp.workdps(60):
        assert abs(mean - half_line(mp.mpf(t))) < error < 1e-30
        assert float(loss) == approx(float(-mp.diff(half_line, t)), rel=1e-13)


def test_far_from_a_wall_that_breeds_fast_the_mean_keeps_its_digits():
    rate, t, depth = -200, 0.005, 0.99
    z = depth / mp.sqrt(4 * t)
    exact = mp.erf(z) + mp.exp(rate * (depth + rate * t)) * mp.erfc(z + rate * mp.sqrt(t))
    mean, _, error = Line(1, 0.0, 3.0, (rate, INF)).mean(t, depth)
    assert float(mean) == approx(float(exact), rel=1e-12) and error < 1e-20


@pytest.mark.parametrize("shape", [Interval(-1, 1, qa=2), Annulus(0.2, 1), Shell(0.2, 1, "outer", 3)], ids=repr)
def test_the_mean_agrees_with_another_inversion(shape):
    line = Line(shape.dimension, shape.inner, shape.outer, (-4.0, shape.qa)[:: 1 if shape.catalytic == "inner" else -1])
    other = inverse(transform(shape, -4.0, 0.5, "survival"), 0.3, max(-float(line.lambda0), 0), digits=14)
    assert float(line.mean(0.3, 0.5)[0]) == approx(other, rel=1e-12)


def test_eigenvalues_have_their_closed_forms():
    assert float(Line(1, 0.0, 2.0, (INF, INF)).lambda0) == approx(math.pi**2 / 4, rel=1e-14)
    assert float(Line(2, 0.5, 1.0, (INF, INF)).lambda0) == approx(6.24606183919138**2, rel=1e-13)
    assert Line(3, 0.5, 1.0, (0.0, INF)).steklov(0.0, 0) == approx(4, rel=1e-14)
    square = Product([Axis(0.0, 1.0, (SOURCE, SOURCE))] * 2, PLANE)
    for p in (0.5, 300):
        assert square.lambda0(Physics(qc=p * math.tanh(p / 2))) == approx(-2 * p**2, rel=1e-13)
        assert square.critical_slope(2 * p**2) == approx(p * math.tanh(p / 2), rel=1e-12)
    assert sizes.mixing_time(1, 0.0, 2.0, (0.0, INF)) == approx(2 / math.pi**2, rel=1e-3)


def test_a_box_averages_over_its_volume_and_its_catalytic_faces():
    box = Product([Axis(0.0, 1.0, (SOURCE, SINK)), Axis(0.0, 2.0, (Wall(qa=1.0), Wall(factor=2.0)))], PLANE)
    physics, t = Physics(qc=0.5, diffusivity=2.0, decay=0.3), 0.5
    nodes, weights = np.polynomial.legendre.leggauss(6)
    nodes, weights = (nodes + 1) / 2, weights / 2

    def mean(start, time=t):
        return float(box.mean(physics, start, time)[0])

    left, top = weights @ [mean((0, 2 * y)) for y in nodes], weights @ [mean((x, 2)) for x in nodes]
    assert mean("catalytic") == approx((2 * left + top) / 3, rel=1e-7)
    assert mean("uniform") == approx(left * top / mean((0, 2)), rel=1e-7)
    slope = (mean("uniform", t + 1e-5) - mean("uniform", t - 1e-5)) / 2e-5
    assert float(box.mean(physics, "uniform", t)[1]) == approx(-slope, rel=1e-7)


@pytest.mark.parametrize("start", ["uniform", (0.05, 0.15, 0.8), (0.0, 0.3, 0.7)], ids=str)
def test_the_triangles_images_and_modes_agree(start):
    images, modes = (np.array(equilateral_survival(CROSSOVER * f, start), float) for f in (1, 1 + 1e-14))
    assert images == approx(modes, rel=1e-11, abs=1e-12)
    assert (images[0] < 1e-12) == (start[0] == 0)


def test_the_spectral_element_agrees_with_the_inversion():
    axis = Axis(0.5, 1.0, (SINK, SOURCE), 3)
    physics = Physics(qc=2.0, diffusivity=2.0, offspring={0: 0.5, 1: 0.5}, decay=1.0)
    mean, loss, _ = map(float, Product([axis], RADIAL).mean(physics, [0.7], 0.02))
    values = branching.solved(axis, physics, physics.qc, [0.02], (20, 1e-10))(0.7)[:, 0]
    assert values == approx([mean, loss, mean, 0, 0, mean, mean, mean], rel=1e-7)


@pytest.mark.parametrize(("radial", "most"), [(Annulus(0.5, 1), 4e-8), (Shell(0.5, 1), 2e-4)], ids=repr)
def test_a_round_mesh_is_as_round_as_is_allowed_for(radial, most):
    pytest.importorskip("meshio")
    mesh, miss = (
        meshes.round_mesh(np.ones(radial.dimension), 0.5, 1.0, [CATALYTIC, ABSORBING]),
        meshes.unroundness(radial.dimension),
    )
    assert 0.3 * miss < (1 - mesh.volume / radial.volume) / radial.dimension < miss < most


@pytest.mark.parametrize("sides", [[100.0, 1.0], [1.0, 0.01, 0.02]], ids=str)
def test_a_graded_mesh_fills_its_box(sides):
    pytest.importorskip("meshio")
    conditions = [CATALYTIC, *[ABSORBING] * (2 * len(sides) - 1)]
    mesh = meshes.box_mesh(np.random.default_rng(SEED), np.ones(len(sides)), np.array(sides), conditions, 100)
    assert mesh.volume == approx(math.prod(sides), rel=1e-12)
    assert [condition.kind for condition in mesh.conditions_at(1 + np.array([0, *sides[1:]]) / 3)] == ["catalytic"]


@pytest.mark.parametrize(
    ("answer", "exact", "size", "beyond", "covered"),
    [
        (Answer(2.0001, 2e-4), 2, 0.1, False, True),
        (Answer(2.0001, 1e-5), 2, 0.1, False, False),
        (Answer(2.0003, 1e-3), 2, 0.1, True, True),
        (Answer(9e-6, 1e-5), 0, 0.1, False, True),
        (Answer(2e-5, 1e-6), 0, 0.1, True, False),
        (Answer(math.nan, 0.0), 2, 0.1, True, False),
        (Answer(INF, INF, "overflow"), "1e400", 0.1, False, True),
        (Answer(INF, INF, "overflow"), "1e300", 0.1, True, False),
        (Answer(1e300, 1e295), INF, 0.1, True, False),
        (Answer(0.0, 1e-308, "underflow"), "1e-400", 0, False, True),
        (Answer(0.0, 1e-308, "underflow"), "1e-300", 0.1, True, False),
    ],
)
def test_scoring_flags_wrong_values(answer, exact, size, beyond, covered):
    assert judge(answer, Truth("moment", 1, 1.0, mp.mpf(exact), 0.0, size), PLANE)[:3] == (True, beyond, covered)


def test_which_values_are_due_and_which_can_be_judged():
    truth, fast = Truth("moment", 1, 1e-3, 2.0, 1e-4, 0.1), Physics(qc=1.0, diffusivity=2.0)
    assert is_due(truth, PLANE, fast, 4.0) and not is_due(truth, SPACE, fast, 4.0)
    assert not is_due(truth._replace(value=mp.mpf("1e400")), PLANE, fast, 4.0)
    assert is_sharp(truth, SPACE) and not is_sharp(truth, PLANE)
    assert not judge(Answer(math.nan, math.nan, "refused"), truth, PLANE).answered


@pytest.mark.parametrize(
    ("fault", "allowed", "message"),
    [({"beyond": True}, 0, "beyond"), ({"covered": False}, 2, "covers"), ({"answered": False}, 10, "answered")],
)
def test_each_target_can_be_missed(fault, allowed, message):
    good = {"group": "plane", "due": True, "answered": True, "beyond": False, "covered": True, "understated": 0.0}

    def missed(count):
        return missed_targets([Outcome("box_2d", 0, "", [good | fault] * count + [good] * (200 - count), 0, 0.0, 0.0)])

    assert not missed(allowed) and message in missed(allowed + 1)[0]


def test_a_campaign_in_which_all_is_refused_and_nothing_is_due_misses_its_targets():
    row = {"group": "plane", "due": False, "answered": False, "beyond": False}
    assert len(missed_targets([Outcome("box_2d", 0, "", [row], 0, 0.0, 0.0)])) == 2
