"""What is planned, and the jobs that draw a domain."""

from pathlib import Path

import numpy as np
import pytest
from figures.tabled import legend, lines, panels, title
from projects import run_jobs
from pytest import approx

from surfbranch.figures.domain import domain
from surfbranch.loading import Study, load
from surfbranch.planning.plan import Plan
from surfbranch.stages.final.figures import DRAWINGS, draw

WORKFLOW = Path(__file__).parents[2] / "workflow"
ANNULUS = {"shape": "annulus", "inner": 0.1, "outer": 1}


def plan(**entries):
    return Plan(Study({"domain": ANNULUS} | entries, Path("study.yaml")))


def names(planned):
    return {figure.name for figure in planned.figures}


def run(planned, figure):
    """Run one figure's job and those that it needs, and return that job."""
    return run_jobs(planned, f"figures/{figure}.png")


def test_only_figures_with_something_to_show_are_planned():
    always = {"domain", "eigenvalue_map", "survival", "extinction_density"}
    assert names(plan(ratios=1, moments=[], generating=[1])) == always
    assert names(plan(qc=[1, 2], moments=[3], limit_laws=True)) == always | {"higher_moments", "subcritical_law"}
    swept = names(plan(ratios=1, moments=[], sweep={"decay": [0, 1], "domain.qa": [2]}))
    assert swept == always | {"comparison_1", "phase_diagram"}


@pytest.mark.parametrize(
    ("law", "figure"),
    [({0: 0.6, 2: 0.4}, "subcritical_law"), ({0: 0.5, 2: 0.5}, "critical_laws"), ({2: 1}, "supercritical_laws")],
)
def test_in_a_closed_shape_the_offspring_alone_choose_the_figure_of_limit_laws(law, figure):
    closed = {"shape": "composite", "outline": {"box": {"min": [0, 0], "max": [1, 1]}, "kind": "catalytic"}}
    planned = plan(domain=closed, qc=1, offspring=law, limit_laws=True)
    assert {name for name in names(planned) if "_law" in name} == {figure}


def test_the_examples_use_every_drawing_and_each_has_a_caption():
    studies = [WORKFLOW.parent / "config.yaml", *WORKFLOW.glob("examples/*.yaml")]
    used = {figure.drawing for path in studies for figure in Plan(load(path)).figures}
    assert used == set(DRAWINGS) <= {path.stem for path in WORKFLOW.glob("report/*.rst")}


def test_a_figure_setting_changes_only_the_final_files():
    entries = {"outline": {"box": {"min": [0, 0], "max": [1, 1]}, "kind": "catalytic"}, "shape": "composite"}
    before, after = (plan(domain=entries, qc=1, figures={"dpi": dpi}) for dpi in (100, 300))
    assert {"tree", "fields"} <= {chunk.rule for chunk in after.chunks.values()}
    assert set(after.chunks) == set(before.chunks) and after.record() != before.record()


def test_only_variants_in_the_plane_of_the_map_are_marked_on_it():
    planned = plan(ratios=1, sweep={"domain.qa": [1, 2], "domain.inner": [0.1, 0.2]})
    (figure,) = (figure for figure in planned.figures if figure.name == "eigenvalue_map")
    assert [(swept["domain.inner"], qa) for swept, qa in figure.options["absorptions"]] == [(0.1, 1), (0.1, 2)]


def test_a_domain_is_shaded_outside_its_holes_and_events_are_marked_where_paths_end():
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    sides = np.stack([square[:-1], square[1:]], axis=1)
    arrays = {"walls/0/absorbing": 2 * sides, "walls/0/catalytic": sides, "walls/0/reflecting": sides[:0]}
    arrays |= {"paths/0": np.array([[1.5, 0], [1, 0.5]]), "paths/1": np.array([[1, 0.5], [2, 1]])}
    figure = domain(arrays, {"fates": ["catalysed", "absorbed"], "planes": [(0, 1)], "dimension": 2})
    (axes,) = panels(figure)
    shade = axes.images[0].get_array()
    assert shade.count() / shade.size == approx(3 / 4, abs=0.01) and shade.mask[350, 350]
    assert [lines(axes, event)[0].ravel().tolist() for event in ("start", "catalysed", "absorbed")] == [
        [1.5, 0],
        [1, 0.5],
        [2, 1],
    ]
    assert legend(figure)[:2] == ["absorbing", "catalytic"] and "reflecting" not in legend(figure)


@pytest.mark.slow
def test_a_family_branches_on_the_inner_circle_and_dies_on_the_outer(tmp_path):
    (axes,) = panels(draw(run(plan(ratios=1, output=str(tmp_path)), "domain")))
    for event, radius in (("catalysed", 0.1), ("absorbed", 1.0)):
        assert np.hypot(*np.hstack(lines(axes, event))) == approx(radius, abs=0.01)
    assert len(lines(axes, "path")) == 1 + 2 * len(lines(axes, "catalysed"))


@pytest.mark.slow
def test_slices_in_space_show_a_face_that_the_central_one_misses(tmp_path):
    pytest.importorskip("ngsolve")
    floor = {"face": "z-", "kind": "catalytic"}
    box = {"box": {"min": [0, 0, 0], "max": [2, 1, 1]}, "kind": "reflecting", "parts": [floor]}
    planned = plan(domain={"shape": "composite", "outline": box}, qc=1, output=str(tmp_path))
    lengths = [
        {
            walls.get_gid(): np.linalg.norm(np.diff(walls.get_segments(), axis=1), axis=2).sum()
            for walls in axes.collections
        }
        for axes in panels(draw(run(planned, "domain")))
    ]
    expected = [{"reflecting": 6}, {"reflecting": 4, "catalytic": 2}, {"reflecting": 3, "catalytic": 1}]
    assert lengths == [approx(walls, abs=0.04) for walls in expected]


@pytest.mark.slow
def test_maps_and_their_export_match_the_closed_form_of_a_concentric_annulus(tmp_path):
    pytest.importorskip("ngsolve")
    meshio = pytest.importorskip("meshio")
    outline, hole = ({"circle": {"center": [0, 0], "radius": radius}} for radius in (1, 0.3))
    shape = {"shape": "composite", "outline": outline | {"kind": "absorbing"}, "holes": [hole | {"kind": "catalytic"}]}
    starts, late = [{"at": "catalytic", "count": 3}], {"times": [20]}
    entries = {"ratios": 1, "times": [1], "starts": starts, "density": late, "diffusivity": 2}
    job = run(plan(domain=shape, output=str(tmp_path), **entries), "maps_1")
    # The critical mode is log(1 / r), normalised. Late on, the density is that times its value at the start.
    r = np.linspace(0.3, 1, 10_001)
    norm = np.trapezoid(2 * np.pi * r * np.log(r) ** 2, r) ** 0.5
    exported = meshio.read(tmp_path / "figures/maps_1.vtu")
    mode = -np.log(np.hypot(*exported.points[:, :2].T)) / norm
    assert exported.point_data["mode"] == approx(mode, abs=1e-3)
    assert exported.point_data["density t=20.0"] == approx(-3 * np.log(0.3) / norm * mode, abs=1e-2)
    drawn = [axes.images[0].get_array() for axes in panels(draw(job))]
    x = np.linspace(-1, 1, 2 * len(drawn[0]) + 1)[1::2]
    radii = np.hypot(x, x[:, None])
    assert len(drawn) == 3 and (drawn[0].mask == ((radii < 0.3) | (radii > 1))).all()
    assert abs(drawn[0] + np.log(radii) / norm).max() < 1e-3
    assert 0 < drawn[1].max() < 1


@pytest.mark.slow
def test_the_density_is_mapped_at_default_times_and_holds_the_one_particle(tmp_path):
    pytest.importorskip("ngsolve")
    square = {"shape": "composite", "outline": {"box": {"min": [0, 0], "max": [1, 1]}, "kind": "catalytic"}}
    job = run(plan(domain=square, qc=0, starts=[[0.3, 0.3]], output=str(tmp_path)), "maps_1")
    early, late = panels(draw(job))[2:]
    # The mixing time of the unit square is 1 / pi^2.
    assert title(early).endswith("= 0.01") and title(late).endswith("= 0.1")
    assert [axes.images[0].get_array().mean() for axes in (early, late)] == approx([1, 1], abs=1e-3)
