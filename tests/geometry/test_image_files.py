"""An image's labels, axes and sizes, however it was saved."""

import io
import struct
import warnings
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps
from pytest import approx
from shapes import CATALYTIC

import surfbranch
from surfbranch import InputError, Mesh
from surfbranch.cli import main
from surfbranch.errors import InputWarning
from surfbranch.geometry.files.formats.labels import read_labels
from surfbranch.geometry.files.pixels import pixel_sizes

tifffile = pytest.importorskip("tifffile")
pytest.importorskip("imagecodecs")
STACK = (np.arange(5 * 6 * 7).reshape(5, 6, 7) // 4 % 3).astype(np.uint8)
PAGE = STACK[0]


def tiff(*arrays, **options):
    with tifffile.TiffWriter(
        buffer := io.BytesIO(), **{k: options.pop(k) for k in {"imagej", "ome", "byteorder"} & {*options}}
    ) as file:
        for array in arrays:
            array, own = array if isinstance(array, tuple) else (array, {})
            with warnings.catch_warnings(action="ignore"):
                file.write(array, **options | own)
    return buffer.getvalue()


def pillow(pages, kind, **options):
    first, *others = map(Image.fromarray, pages)
    first.save(buffer := io.BytesIO(), kind, save_all=bool(others), append_images=others, **options)
    return buffer.getvalue()


def png(rows, depth, kind=0, **chunks):
    """`kind` is 0 for grey, 2 for RGB, 3 for a palette, and 4 more with opacity."""
    bits = np.unpackbits(rows.astype(">u2").reshape(len(rows), -1, 1).view(np.uint8), axis=2)[..., -depth:]
    data = np.pad(np.packbits(bits.reshape(len(rows), -1), axis=1), ((0, 0), (1, 0))).tobytes()
    head = struct.pack(">IIBB3x", rows.shape[1], len(rows), depth, kind)
    chunks = {"IHDR": head, **chunks, "IDAT": zlib.compress(data), "IEND": b""}
    parts = [name.encode() + body for name, body in chunks.items()]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(part) - 4) + part + struct.pack(">I", zlib.crc32(part)) for part in parts
    )


def pages_of(content, axes=""):
    """The labels, back in the order of pages, rows from the top, and columns."""
    return read_labels(content, "file: a", axes).values.T[..., ::-1, :].tolist()


def names_of(content):
    return [group.names for group in read_labels(content, "").groups]


def rgb(grey, *opacity):
    return np.stack([grey] * 3 + [np.full_like(grey, one) for one in opacity], axis=-1)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 1000),
    st.sampled_from([1, 2, 4, 8, 16]),
    st.sampled_from([None, "lzw", "zlib", "zstd", "packbits", "lzma"]),
    st.sampled_from("<>"),
)
def test_labels_do_not_depend_on_how_they_are_saved(seed, depth, compression, order):
    random = np.random.default_rng(seed)
    stack = random.integers(2**depth, size=random.integers(2, 9, 3)).astype(np.uint16 if depth > 8 else np.uint8)
    page, grey = stack[0], {"photometric": "minisblack", "compression": compression, "byteorder": order}
    flat = [
        png(page, depth),
        png(rgb(page), 16, 2),
        png(rgb(page.astype(int), 65535), 16, 6),
        png(rgb(page.astype(int), 65535)[..., 2:], 16, 4),
        png(page, depth, 3, PLTE=random.bytes(3 * 2**depth)) if depth <= 8 else pillow([page], "png"),
        tiff(page, bitspersample=depth, byteorder=order),
        tiff(page.astype(np.float32), **grey),
        tiff(page, **grey | {"photometric": "miniswhite"}, tile=(16, 16)),
        tiff(rgb(page), **grey | {"photometric": "rgb"}),
        tiff(np.stack([page] * 3), **grey | {"photometric": "rgb"}, planarconfig="separate", metadata=None),
        tiff(page[None, None], **grey),
    ]
    deep = [
        tiff(stack, **grey),
        tiff(stack, **grey, metadata=None),
        tiff(stack, **grey, imagej=True, metadata={"axes": "ZYX"}),
        tiff(stack, **grey, ome=True, metadata={"axes": "ZYX"}),
        tiff(stack.T.copy(), **grey, metadata={"axes": "XYZ"}),
        tiff(rgb(stack), **grey | {"photometric": "rgb"}),
        tiff(*stack, **grey),
        tiff(*((one, {"compression": ("zlib", None)[n % 2]}) for n, one in enumerate(stack)), metadata=None),
        pillow(stack, "tiff", compression="tiff_lzw"),
    ]
    assert [pages_of(content) for content in flat] == [page.tolist()] * len(flat)
    assert [pages_of(content) for content in deep] == [stack.tolist()] * len(deep)


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "group4"])
def test_white_for_zero_is_named_and_inverts_no_label(compression):
    content = pillow([PAGE > 0], "tiff", compression=compression)
    content = content.replace(struct.pack("<HHIH", 262, 3, 1, 1), struct.pack("<HHIH", 262, 3, 1, 0))
    assert pages_of(content) == (PAGE > 0).tolist() and "MinIsWhite" in read_labels(content, "").warnings[0]


@pytest.mark.parametrize("orientation", range(2, 9))
def test_an_image_is_turned_as_a_viewer_turns_it(orientation):
    (exif := Image.Exif())[274] = orientation
    rows = np.arange(12, dtype=np.uint8).reshape(3, 4)
    turned = pillow([rows], "png", exif=exif)
    shown = np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(turned))))
    options = {"extratags": [(274, "H", 1, orientation)], "resolution": (10, 20), "resolutionunit": "centimeter"}
    for content in (turned, tiff(rows, **options), tiff(rows, **options, compression="lzw")):
        assert pages_of(content) == shown.tolist() and "orientation" in read_labels(content, "").notes[0]
    labels = read_labels(content, "")
    assert sorted(np.multiply(labels.values.shape, labels.calibration.sizes)) == approx([0.15, 0.4])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (tiff(STACK, imagej=True, metadata={"axes": "TYX"}), "T holds 5 frames"),
        (tiff(STACK, imagej=True, metadata={"axes": "CYX"}), "C holds 5 channels"),
        (tiff(STACK, ome=True, metadata={"axes": "TYX"}), "T holds 5 frames"),
        (tiff(STACK, metadata={"axes": "CYX"}), "C holds 5 channels"),
        (tiff(STACK, metadata={"axes": "AYX"}), "A holds 5 entries"),
        (tiff(*STACK, ome=True), "R holds 5 positions"),
        (tiff(STACK, photometric="minisblack", planarconfig="separate", metadata=None), "C holds 5 channels"),
        (pillow(STACK, "tiff", description="ImageJ=1.54\nimages=2\nslices=2\n"), "U holds 5 pages"),
        (pillow(STACK, "tiff", description='{"shape": [9, 6, 7]}'), "U holds 5 pages"),
        (tiff(*STACK[:, None], metadata={"axes": "TYX"}), "R holds 5 positions"),
        (pillow(STACK, "png"), "T holds 5 frames"),
    ],
    ids=range(11),
)
def test_what_is_not_depth_is_refused_unless_axes_say_that_it_is(content, cause):
    with pytest.raises(InputError, match=f"{cause}.*`axes: ZYX`"):
        pages_of(content)
    assert pages_of(content, "ZYX") == STACK.tolist()
    assert pages_of(content, "XYZ") == STACK.T.tolist()


@pytest.mark.parametrize(
    ("content", "axes", "cause"),
    [
        (tiff(STACK), "YX", "one letter for each axis, and a has the axes QYX .5 x 6 x 7"),
        (tiff(STACK), "TYX", "T holds 5 frames"),
        (tiff(STACK), "XXY", "once each"),
        (tiff(STACK), "SYX", "at most 4"),
        (tiff(STACK, STACK), "", "R holds 2 positions"),
        (tiff(np.stack([STACK] * 2)), "", "axes QQYX"),
        (tiff(STACK, STACK[:2]), "", "2 series of different shapes"),
        (tiff(PAGE, PAGE[::2]), "", "pages 1 and 2 differ in size"),
        (tiff(PAGE, (PAGE, {"photometric": "miniswhite"})), "", "differ in photometric"),
        (tiff(PAGE, (PAGE, {"extratags": [(274, "H", 1, 3)]})), "", "differ in orientation"),
        (tiff(rgb(PAGE)[..., :2], photometric="minisblack", extrasamples=[0]), "", "C holds 2 channels"),
        (tiff(rgb(PAGE, 9), photometric="separated"), "", "SEPARATED, which is not read; save"),
        (tiff(PAGE).replace(b"\3\1\3\0\1\0\0\0\1\0", b"\3\1\3\0\1\0\0\0\xfe\x7f"), "", "compression NEXT, which"),
        (tiff(STACK, ome=True, metadata={"axes": "ZYX"}).replace(b'SizeZ="5"', b'SizeZ="8"'), "", "lacks planes"),
        (tiff(PAGE + np.inf), "", "intensities"),
        (pillow(STACK, "tiff")[:500], "", "truncated"),
        (png(PAGE, 8)[:50], "", "truncated"),
    ],
    ids=range(17),
)
def test_what_cannot_be_read_whole_is_refused_with_its_cause(content, axes, cause):
    with pytest.raises(InputError, match=cause):
        pages_of(content, axes)


def test_three_slices_that_were_saved_as_colours_are_pointed_out():
    content = tiff(STACK[:3], photometric="rgb", planarconfig="separate")
    assert "`axes: ZYX`" in read_labels(content, "").warnings[0]
    assert pages_of(content, "ZYX") == STACK[:3].tolist() and not read_labels(content, "", "ZYX").warnings


def test_a_preview_is_named_and_not_stacked():
    content = tiff((PAGE[::2, ::2], {"subfiletype": 1}), STACK)
    assert pages_of(content) == STACK.tolist() and "previews" in read_labels(content, "").notes[0]


def test_colours_and_transparency_name_their_labels():
    assert names_of(png(np.array([[(1, 0, 0), (0, 1, 0)]]), 16, 2)) == [("#000000010000",), ("#000100000000",)]
    assert names_of(png(np.array([[(65535, 0, 0), (0, 0, 32896)]]), 16, 2)) == [("#000080",), ("#ff0000",)]
    assert names_of(png(PAGE, 2, 3, PLTE=b"abcdefghi", tRNS=b"\xff\0"))[1] == ("1", "#646566", "transparent")
    assert names_of(png(PAGE, 4, tRNS=b"\0\2")) == [(), (), ("2", "transparent")]
    assert "opacity" in read_labels(png(np.dstack([PAGE, 1 + PAGE]), 8, 4), "").warnings[0]


def test_a_lossy_compression_is_named_even_if_it_leaves_no_domain(tmp_path):
    (tmp_path / "a.tif").write_bytes(tiff(100 * PAGE, compression="jpeg"))
    assert "JPEG" in read_labels((tmp_path / "a.tif").read_bytes(), "").warnings[0]
    with pytest.raises(InputError, match=r"unknown group.*compressed by JPEG"):
        Mesh(tmp_path / "a.tif", {}, region=300)


def imagej(array=STACK, resolution=(10, 5), **more):
    return tiff(array, imagej=True, resolution=resolution, metadata={"axes": "ZYX"[-array.ndim :], **more})


def ome(**sizes):
    return tiff(STACK, ome=True, metadata={"axes": "ZYX"} | {f"PhysicalSize{key}": sizes[key] for key in sizes})


@pytest.mark.parametrize(
    ("content", "sizes", "unit"),
    [
        (imagej(unit="micron", spacing=0.3), [0.1, 0.2, 0.3], "µm"),
        (imagej(unit="\\u00B5m", zunit="nm", spacing=300), [0.1, 0.2, 0.3], "µm"),
        (imagej(spacing=0.3), [0.1, 0.2, 0.3], "a unit that it does not name"),
        (imagej(PAGE, (1, 1), unit="nm"), [1, 1], "nm"),
        (ome(X=0.1, Y=0.2, Z=0.3), [0.1, 0.2, 0.3], "µm"),
        (ome(X=100, XUnit="nm", Y=0.2, Z=3e-4, ZUnit="mm"), [100, 200, 300], "nm"),
        (tiff(STACK, resolution=(10, 5), metadata={"spacing": 0.3, "unit": "um"}), [0.1, 0.2, 0.3], "µm"),
        (tiff(PAGE, resolution=(1e4, 5e3), resolutionunit="centimeter"), [1e-4, 2e-4], "cm"),
        (tiff(PAGE, resolution=(25400, 25400)), [1 / 25400] * 2, "inch"),
        (png(PAGE, 8, pHYs=struct.pack(">IIB", 10**7, 5 * 10**6, 1)), [1e-7, 2e-7], "m"),
    ],
    ids=range(10),
)
def test_the_recorded_size_of_a_pixel_is_read_with_its_unit(content, sizes, unit):
    pixel, (note,), doubts = pixel_sizes("file", read_labels(content, "").calibration, "")
    assert pixel == approx(sizes, rel=1e-9) and note.startswith(f"Lengths are in {unit}:") and not doubts


@pytest.mark.parametrize(
    ("content", "lack"),
    [
        (tiff(STACK), "no size"),
        (png(PAGE, 8), "no size"),
        (ome(), "no size"),
        (imagej(resolution=(1, 1), unit="pixel"), "no size"),
        (imagej(unit="um"), "pixels of 0.1 x 0.2 x . µm, with no distance between slices"),
        (tiff(PAGE, resolution=(72, 72)), "only 72 dpi"),
        (pillow([PAGE], "png", dpi=(96, 96)), "only 96 dpi"),
        (png(PAGE, 8, pHYs=struct.pack(">IIB", 2, 1, 0)), "only the proportions"),
    ],
    ids=range(8),
)
def test_a_size_that_is_not_recorded_is_not_made_up(content, lack):
    with pytest.raises(InputError, match=f"^pixel: a records {lack}.*give the numbers"):
        pixel_sizes("file", read_labels(content, "").calibration, "file: a")


@pytest.mark.parametrize(("given", "warned"), [((), True), ((0.1,), True), ((2, 1), True), ((100, 200), False)])
def test_proportions_that_differ_from_the_files_are_warned_of(given, warned):
    pixel, _, doubts = pixel_sizes(given, read_labels(imagej(PAGE, unit="um"), "").calibration, "")
    assert (pixel == (given or 1)).all() and ["0.1 x 0.2 µm" in text for text in doubts] == [True] * warned


@pytest.mark.slow
def test_a_study_takes_the_files_sizes_and_axes_and_init_writes_the_numbers(tmp_path):
    pytest.importorskip("ngsolve")
    study, labels = tmp_path / "study.yaml", np.ones((6, 10, 20), np.uint8)
    labels[..., :2], labels[..., -3:], labels[:, :1] = 2, 0, 0
    (tmp_path / "a.tif").write_bytes(imagej(np.pad(labels, 1), unit="um", spacing=0.3))
    assert main(["init", "--from", str(tmp_path / "a.tif"), "--to", str(study)]) == 0
    assert "pixel: [0.1, 0.2, 0.3]" in study.read_text() and "1: volume 4.86; x 0.3 to 1.8" in study.read_text()
    assert surfbranch.load(study).variants[0].shape.volume == approx(4.86, rel=0.03)
    (tmp_path / "a.tif").write_bytes(imagej(0 * STACK, unit="um", spacing=0.3, axes="TYX"))
    domain = "shape: mesh, file: a.tif, region: 0, axes: zyx, rest: {kind: catalytic}"
    for pixel, swept, depths in (("File", "decay", [0.3, 0.3]), ("[1, 2, 3]", "domain.pixel.2", [3, 3.01])):
        study.write_text(f"domain: {{{domain}, pixel: {pixel}}}\nqc: 1\nsweep: {{{swept}: [3, 3.01]}}")
        assert [one.shape.bounds[1, 2] / 5 for one in surfbranch.load(study).variants] == approx(depths)
    with pytest.warns(InputWarning, match="records pixels of 0.1 x 0.2 x 0.3 µm, and they are taken as 1 x 1 x 1"):
        assert Mesh(tmp_path / "a.tif", {}, 0, CATALYTIC, None, "ZYX").volume == approx(STACK.size)
