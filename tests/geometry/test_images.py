"""Label images and stacks."""

import math

import numpy as np
import pytest
from geometry.drawings import centres
from geometry.writers import distances, write_image
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from pytest import approx
from scipy import ndimage
from shapes import ABSORBING, CATALYTIC, REFLECTING

from surfbranch import InputError, Mesh, Model
from surfbranch.errors import InputWarning
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.cells.tessellation import row_numbers
from surfbranch.geometry.files.formats.labels import read_labels
from surfbranch.geometry.files.meshing.smoothing import Smoothing, staircase, without_pinches

tifffile = pytest.importorskip("tifffile")
pytest.importorskip("ngsolve")
STAIRS = np.arange(12).reshape(4, 3)


def areas(shape):
    return {wall.name: wall.area for wall in shape.summary()}


@pytest.mark.parametrize(("dimension", "radii"), [(2, (10, 40, 160)), (3, (5, 12, 30))])
def test_the_area_of_a_smoothed_ball_converges(dimension, radii):
    """That of its staircase stays 27% too large in the plane, and 50% in space."""
    errors = []
    for radius in radii:
        mask = distances((2 * radius + 4,) * dimension, radius + np.array([2.3, 1.9, 2.1])[:dimension]) < radius
        stairs = staircase(mask)
        rows = stairs.faces if dimension == 2 else stairs.faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        smoothing = Smoothing(stairs, radius)
        points = smoothing.relaxed(smoothing.smoothed(0.9), np.ones(dimension))
        area = simplices.measures(points[rows], dimension - 1).sum()
        errors.append(abs(area / (math.tau * (dimension - 1) * radius ** (dimension - 1)) - 1))
    assert errors[0] < 0.02 and errors[-1] < 0.003
    assert np.polyfit(np.log(radii), np.log(errors), 1)[0] < -0.7


@pytest.mark.parametrize(("pixel", "most"), [((1, 1, 1), 0.01), ((1, 1, 2.5), 0.025), ((1, 2.5), 0.012)])
def test_a_small_ball_comes_out_round(pixel, most):
    """Its area is little more than that of the ball of the same volume."""
    random, dimension, excess = np.random.default_rng(0), len(pixel), []
    for _ in range(5):
        smoothing = Smoothing(stairs := staircase(np.linalg.norm(centres(4, pixel, random), axis=-1) < 4), 4)
        rows = stairs.faces if dimension == 2 else stairs.faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        wall = (smoothing.relaxed(smoothing.smoothed(0.9), np.array(pixel)) * pixel)[rows]
        sphere = math.tau * (dimension - 1)
        radius = (np.linalg.det(wall).sum() / (dimension - 1) / sphere) ** (1 / dimension)
        excess.append(simplices.measures(wall, dimension - 1).sum() / (sphere * radius ** (dimension - 1)) - 1)
    assert 0 < np.mean(excess) < most


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([2, 3]), st.integers(0, 1000), st.floats(0.3, 0.9))
def test_without_its_pinches_any_mask_has_a_closed_simple_wall(dimension, seed, share):
    noise = np.pad(np.random.default_rng(seed).random((7,) * dimension) < share, 1)
    mask = without_pinches(noise)
    stairs = staircase(mask)
    ridges = np.stack([stairs.faces, np.roll(stairs.faces, 1, axis=1)], axis=-1)[..., : dimension - 1]
    assert not (mask & ~noise).any()
    assert (np.bincount(row_numbers(ridges.reshape(-1, dimension - 1))) == 2).all()
    assert ndimage.label(~mask)[1] == ndimage.label(~mask, np.ones((3,) * dimension))[1]


@pytest.mark.filterwarnings("ignore::surfbranch.errors.InputWarning")
@pytest.mark.parametrize(("shape", "blur"), [((60, 50), 0.8), ((90, 120), 3), ((14, 12, 13), 1), ((20, 24, 16), 3)])
def test_a_ragged_labyrinth_keeps_its_volume_and_its_edges(tmp_path, shape, blur):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), blur)
    pieces = ndimage.label(without_pinches(field > np.quantile(field, 0.35)))[0]
    mask = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    mesh = Mesh(write_image(tmp_path / "maze.tif", mask), {0: CATALYTIC, "x+": ABSORBING}, 1, REFLECTING)
    assert mesh.volume == approx(mask.sum(), rel=0.01)
    assert areas(mesh)["x+"] == approx(mask[-1].sum(), rel=0.1)
    assert (mesh.bounds[0] >= 0).all() and (mesh.bounds[1] <= shape).all()


@pytest.mark.slow
def test_an_eighth_of_a_shell_in_a_stack_of_long_voxels(tmp_path):
    radii = np.sqrt(
        sum(((index + 0.5) * size) ** 2 for index, size in zip(np.ogrid[:44, :44, :22], (1, 1, 2), strict=True))
    )
    path = write_image(tmp_path / "shell.tif", np.digitize(radii, [20, 40]).astype(np.int64))
    shape = Mesh(path, {0: CATALYTIC, 2: ABSORBING}, region=1, rest=REFLECTING, pixel=[0.025, 0.025, 0.05])
    assert areas(shape) == approx({"0": math.pi / 8, "2": math.pi / 2, "rest": 3 * math.pi * 0.75 / 4}, rel=0.01)
    assert Model(shape, ratio=1).qc_crit == approx(4, rel=0.01)


@pytest.mark.filterwarnings("ignore:The pixels leave")
def test_the_origin_is_the_lower_left_corner(tmp_path):
    rows = np.zeros((40, 60), np.uint8)
    rows[:10], rows[30:] = 5, 7
    Image.fromarray(rows).save(tmp_path / "bands.png")
    shape = Mesh(tmp_path / "bands.png", {5: CATALYTIC, 7: ABSORBING}, region=0, rest=REFLECTING, pixel=[1, 0.5])
    assert shape.bounds == approx(np.array([[0, 5], [60, 15]]))
    assert [wall.kind for wall in shape.conditions_at([20, 15])] == ["catalytic"]
    assert Model(shape, ratio=1).qc_crit == approx(0.1, rel=1e-6)


def test_a_barrier_one_pixel_wide_stays_tight(tmp_path):
    path = write_image(tmp_path / "diagonal.png", np.eye(30, 40))
    with pytest.raises(InputError, match=r"^region: 0 is disconnected: it has 2 pieces, of sizes 735 at .*; 435 at"):
        Mesh(path, {1: CATALYTIC}, region=0, rest=REFLECTING)
    shape = Mesh(path, {1: CATALYTIC}, region=[0, {"at": [20, 3]}], rest=REFLECTING)
    assert areas(shape)["1"] == approx(29.5 * 2**0.5, rel=0.03)


def test_pixels_that_meet_at_a_corner_are_reported(tmp_path):
    labels = np.ones((20, 20))
    labels[5:10, 5:10] = labels[10:15, 10:15] = 2
    with pytest.warns(InputWarning, match="that left out 1"):
        shape = Mesh(write_image(tmp_path / "pinch.png", labels), {2: CATALYTIC}, region=1, rest=REFLECTING)
    assert areas(shape)["rest"] == approx(80)


@pytest.mark.parametrize(
    "save",
    [
        lambda path, rows: Image.fromarray(rows.astype(np.uint16)).save(path, "png"),
        lambda path, rows: Image.fromarray(rows.astype(np.uint8)).convert("RGBA").save(path, "png"),
        lambda path, rows: Image.fromarray(rows.astype(np.uint8)).convert("P").save(path, "png"),
        lambda path, rows: Image.fromarray(rows.astype(np.uint8)).save(path, "tiff", compression="tiff_lzw"),
        lambda path, rows: tifffile.imwrite(path, rows.astype(np.float32), compression="zlib"),
        lambda path, rows: tifffile.imwrite(path, rows.astype(">u4"), bigtiff=True),
    ],
)
def test_labels_are_read_in_any_encoding(tmp_path, save):
    save(tmp_path / "image", STAIRS.T[::-1])
    assert read_labels((tmp_path / "image").read_bytes(), "").values.tolist() == STAIRS.tolist()


@pytest.mark.parametrize("pages", [3, 5])
def test_stacks_are_read_however_they_were_written(tmp_path, pages):
    stack = (STAIRS[..., None] + np.arange(pages)).astype(np.uint8)
    first, *others = map(Image.fromarray, np.ascontiguousarray(stack.T[:, ::-1]))
    first.save(tmp_path / "a.tif", save_all=True, append_images=others, compression="tiff_lzw")
    write_image(tmp_path / "b.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    for page in np.moveaxis(stack, 2, 0):
        write_image(tmp_path / "c.tif", page, append=True)
    for name in "abc":
        assert read_labels((tmp_path / f"{name}.tif").read_bytes(), "").values.tolist() == stack.tolist()


def test_colours_are_labels(tmp_path):
    colours = np.array([(255, 0, 0, 255), (0, 128, 255, 255), (9, 9, 9, 0)], np.uint8)
    Image.fromarray(colours[np.digitize(distances((50, 50), (25, 25)), [8, 20])]).save(tmp_path / "cell.png")
    shape = Mesh(tmp_path / "cell.png", {"#FF0000": CATALYTIC, "transparent": ABSORBING}, region="#0080ff")
    assert list(areas(shape).values()) == approx([16 * math.pi, 40 * math.pi], rel=0.03)


def test_what_is_no_label_image_is_refused(tmp_path):
    write_image(tmp_path / "grey.tif", STAIRS / 7)
    tifffile.imwrite(tmp_path / "film.tif", np.zeros((2, 5, 6, 7), np.uint8), imagej=True, metadata={"axes": "TZYX"})
    Image.new("1", (12_000, 12_000)).save(tmp_path / "huge.png")
    for name, cause in (("grey.tif", "segment it"), ("film.tif", "one channel at one"), ("huge.png", "limit is 134,")):
        with pytest.raises(InputError, match=cause):
            Mesh(tmp_path / name, {}, rest=CATALYTIC)
