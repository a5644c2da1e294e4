"""What the pixels of an image leave open."""

import io
import math
import warnings

import numpy as np
import pytest
from geometry.drawings import centres, other_shape, read, round_body
from geometry.writers import distances, write_image
from projects import ROOT, SOLVER_ONLY, Project
from pytest import approx
from shapes import ABSORBING, CATALYTIC, REFLECTING

import surfbranch
from surfbranch import Interval, Mesh, Model
from surfbranch.errors import InputWarning
from surfbranch.geometry.cells.uncertainty import DEVIATIONS

pytest.importorskip("tifffile")
pytest.importorskip("ngsolve")
BANDS = np.repeat([2, 1, 0], [2, 20, 2])[:, None] + np.zeros(6, np.uint8)


def stated(frame):
    return frame[frame.quantity == "geometry_error"]


@pytest.mark.parametrize(
    ("name", "qa", "physics"),
    [
        pytest.param("qc_crit", math.inf, {"ratio": 1}, marks=pytest.mark.slow),
        ("qc_crit", 0.7, {"ratio": 2, "decay": 0.3, "potential": "x^2 / 3", "diffusivity_factor": "1 + x"}),
        pytest.param("lambda0", 2, {"qc": 1, "decay": 0.3, "offspring": {0: 0.8, 2: 0.2}}, marks=pytest.mark.slow),
    ],
)
def test_a_flat_wall_may_be_anywhere_within_half_a_pixel(tmp_path, name, qa, physics):
    """So the error follows from the result's slopes, here those of the radial solver. Smoothing adds a little."""
    walls = {2: CATALYTIC, 0: ABSORBING | {"qa": qa}}
    shape = Mesh(write_image(tmp_path / "a.png", BANDS), walls, 1, REFLECTING, pixel=[0.1, 0.3])
    with pytest.warns(InputWarning, match=f"leave {name} open by") as caught:
        row = stated(Model(shape, **physics).scalars())
    values = [getattr(Model(Interval(0.2 + a, 2.2 + b, qa=qa), **physics), name) for a, b in 1e-5 * np.eye(3, 2)]
    slopes = np.log(np.divide(values[:2], values[2])) / 1e-5
    assert row.value.item() == approx(DEVIATIONS * 0.1 * np.linalg.norm(slopes) / 12**0.5, rel=0.02)
    assert row.qc.isna().item() == (name == "qc_crit") and caught[0].filename == __file__


@pytest.mark.slow
def test_it_warns_only_beyond_the_tolerance(tmp_path):
    image = Mesh(write_image(tmp_path / "a.png", BANDS), {2: CATALYTIC, 0: ABSORBING}, 1, REFLECTING)
    with warnings.catch_warnings(action="error"):
        assert Model(image, ratio=1, tolerance=0.1).qc_crit == approx(1 / 20)


@pytest.mark.slow
def test_the_images_edge_is_exact_but_its_area_depends_on_the_walls_that_meet_it(tmp_path):
    """A channel's width changes its volume and its ends alike, and so not its critical rate. Either alone is 5%."""
    shape = Mesh(
        write_image(tmp_path / "a.png", BANDS), {"y-": CATALYTIC, "y+": ABSORBING | {"qa": 0.1}}, 1, REFLECTING
    )
    assert Model(shape, ratio=1, tolerance=0.01)._pixelation.error < 1e-3


@pytest.mark.slow
def test_it_does_not_depend_on_the_unit_of_length(tmp_path):
    path = write_image(tmp_path / "a.png", np.digitize(distances((20, 20), (10.2, 9.9)), [3, 8]))
    shapes = [Mesh(path, {0: CATALYTIC, 2: ABSORBING}, 1, pixel=2.0**power) for power in (0, -50)]
    first, second = (Model(shape, ratio=1)._pixelation.error for shape in shapes)
    assert first == approx(second, rel=1e-3)


def test_a_stored_mesh_keeps_its_uncertainty_and_one_without_any_still_opens(tmp_path):
    shape = Mesh(write_image(tmp_path / "a.png", BANDS), {2: CATALYTIC, 0: ABSORBING}, 1, REFLECTING)
    assert all(map(np.array_equal, Mesh.restore("a", shape.to_bytes(), shape.walls).uncertainty, shape.uncertainty))
    plain = Mesh(ROOT / "tests/geometry/files/control_2d.msh", {}, rest=CATALYTIC)
    np.savez(buffer := io.BytesIO(), *plain.tessellation, plain.facet_walls, *plain.frame, plain.misfit)
    assert Mesh.restore("b", buffer.getvalue(), plain.walls).uncertainty is None


@pytest.mark.slow
@pytest.mark.parametrize("pixel", [(1, 1), (1, 1, 1), (1, 1, 2.5)])
def test_the_area_of_a_round_body_is_covered_and_not_by_much(tmp_path, pixel):
    random, ratios, dimension = np.random.default_rng(2), [], len(pixel)
    for radius in np.geomspace(2, 40 if dimension == 2 else 15, 4):
        shape = read(tmp_path, np.linalg.norm(centres(radius, pixel, random), axis=-1) < radius, {0: CATALYTIC}, pixel)
        true = shape.summary()[0].area - math.tau * (dimension - 1) * radius ** (dimension - 1)
        ratios.append(abs(true) / shape.uncertainty.error(0 * shape.uncertainty.shifted + [0, 1]))
    assert 0.2 < max(ratios) < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        (round_body, 2.5, (1, 1), "absorbing hole, perfect"),
        (round_body, 12, (1, 2), "catalytic outer wall, decay"),
        (other_shape, "Oblique rectangle", 0.002),
    ],
)
def test_the_true_error_is_within_twice_the_stated_one(tmp_path, case):
    true, error = case[0](tmp_path, *case[1:], np.random.default_rng(2))
    assert abs(true) < 2 * error < 0.5


@pytest.mark.slow
def test_a_small_organelle_in_deep_voxels_states_its_error(tmp_path):
    pixel, inner, outer = (0.16, 0.16, 0.4), 0.6, 2.5
    labels = 2 - np.digitize(np.linalg.norm(centres(outer, pixel, np.random.default_rng(2)), axis=-1), [inner, outer])
    model = Model(read(tmp_path, labels, {2: CATALYTIC, 0: ABSORBING | {"qa": 0.01}}, pixel), ratio=1)
    with pytest.warns(InputWarning, match="geometry_error"):
        assert abs(model.qc_crit / 0.160875 - 1) < model._pixelation.error < 0.15


@pytest.mark.slow
def test_a_calibrated_shell_needs_no_numbers(tmp_path):
    radii = np.linalg.norm(centres(2, (0.1, 0.1, 0.3), np.random.default_rng(2)), axis=-1)
    options = {"imagej": True, "resolution": (10, 10), "metadata": {"axes": "ZYX", "spacing": 0.3, "unit": "um"}}
    path = write_image(tmp_path / "a.tif", np.digitize(radii, [0.8, 2]).astype(np.uint8), **options)
    with pytest.warns(InputWarning, match="geometry_error"):
        assert Model(Mesh(path, {0: CATALYTIC, 2: ABSORBING}, 1, pixel="file"), ratio=1).qc_crit == approx(2.083, 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::surfbranch.errors.InputWarning")
def test_a_run_lists_it_once_and_warns(tmp_path):
    labels = np.digitize(distances((30, 30), (15.2, 14.9)), [4, 13]).astype(np.uint8)
    write_image(tmp_path / "a.tif", labels, imagej=True, resolution=(10, 10), metadata={"unit": "um"})
    domain = {"shape": "mesh", "file": "a.tif", "region": 1, "pixel": "file", "axes": "YX"}
    domain |= {"boundaries": {0: CATALYTIC, 2: ABSORBING}}
    project = Project(tmp_path, SOLVER_ONLY | {"domain": domain, "ratios": [0.5, 1], "decay": 0.5})
    assert project.run().count("The pixels leave qc_crit open by") == 1
    found = stated(surfbranch.read(project.output / "scalars.parquet")).value.item()
    assert found == approx(stated(surfbranch.load(tmp_path / "study.yaml").model(1).scalars()).value.item())
    assert "geometry_error" in (project.output / "summary.html").read_text()
