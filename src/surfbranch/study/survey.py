"""What `surfbranch init --from` writes: a study that lists what a geometry file holds, and guesses at its walls."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.files.boundary import Boundary
from surfbranch.geometry.files.contents import Group
from surfbranch.geometry.files.formats.labels import Labels, read_labels
from surfbranch.geometry.files.reading import Source, is_image, read_bytes
from surfbranch.geometry.files.selection import Disconnected, Region

MOST_LISTED = 40
# Names that suggest a kind, the likeliest first.
CATALYTIC = "^cat", "inner|nucle|source|inlet|grain"
ABSORBING = "^abs", "outer|sink|outlet|membrane"
# An end of the domain is this share of its length, or only its flat face if that has the second share of its area.
END, FLAT_END = 0.1, 0.3
SETTINGS = """
ratios: [1.0]                       # qc over its critical value, as many as you like; or absolute rates as `qc`
diffusivity: 1                      # in the file's unit of length, squared, per unit of time
starts: [catalytic]                 # also uniform, or a point
times: {{max: {last:g}, points: 21}}

monte_carlo:                        # an independent check; without these lines a run is much faster
  seed: 1
  walk: {{shards: 1, trees_per_shard: 1000, trajectories: 20}}
"""


class Listed(NamedTuple):
    group: Group
    size: float
    bounds: Array

    def comment(self, dimension: int) -> str:
        bounds = np.where(np.abs(self.bounds) < 1e-7 * np.abs(self.bounds).max(), 0.0, self.bounds)
        spans = [f"{axis} {low:.6g} to {high:.6g}" for axis, (low, high) in zip("xyz", bounds.T, strict=False)]
        others = [name for name in self.group.names if name != _name(self.group)]
        also = f"; also {', '.join(others)}" if others else ""
        return f"{('length', 'area', 'volume')[dimension - 1]} {self.size:.6g}; {', '.join(spans)}{also}"


def _name(group: Group) -> str:
    return str(group.number) if group.number is not None and "=" in group.key else group.key


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z0-9_./][A-Za-z0-9_./=+-]*", text) and text.lower() != "null"
    return text if plain else json.dumps(text)


def _line(text: str, comment: str) -> str:
    return f"{text:<35} # {' '.join(comment.split())}"


def _bounds(points: Array, boundary: Boundary) -> Array:
    points = points.reshape(-1, 3)
    flat = boundary.topology.dimension == 2 and not boundary.topology.frame.notes
    return np.array([points.min(axis=0), points.max(axis=0)])[:, : 2 if flat else 3] + 0.0


def _pixel(labels: Labels) -> tuple[Array, str]:
    """Its edges, and their line in the study."""
    recorded, sizes = labels.calibration, np.array(labels.calibration.sizes)
    if not (known := np.isfinite(sizes)).any():
        comment = f"its edge, or one for each axis; the file records {recorded.doubt}, so the sizes below are in pixels"
        return np.ones(len(sizes)), _line("  pixel: 1", comment)
    sizes = np.where(known, sizes, sizes[known][0]) / (sizes[known][0] if recorded.doubt else 1)
    numbers, unit = [f"{size:.10g}" for size in sizes], recorded.unit or "a unit that it does not name"
    comment = f"the file records {recorded.doubt or f'these, in {unit}'}"
    comment += "; THE DISTANCE BETWEEN SLICES IS A GUESS" * (not known.all())
    return np.array(numbers, dtype=float), _line(f"  pixel: [{', '.join(numbers)}]", comment)


def _labels(labels: Labels, pixel: Array) -> tuple[list[Listed], Group]:
    """Also the largest label besides the background, which has most of the image's edge."""
    values, groups = labels.values, labels.groups
    counts = np.unique(values, return_counts=True)[1]
    listed = []
    for index in np.argsort(-counts, kind="stable")[:MOST_LISTED]:
        mask, axes = values == groups[index].number, set(range(values.ndim))
        ends = [np.flatnonzero(mask.any(axis=tuple(axes - {axis})))[[0, -1]] + [0, 1] for axis in sorted(axes)]
        listed.append(Listed(groups[index], counts[index] * pixel.prod(), np.transpose(ends) * pixel))
    rim = np.concatenate([values.take([0, -1], axis).ravel() for axis in range(values.ndim)])
    numbers, shares = np.unique(rim, return_counts=True)
    return listed, next((one for one in listed if one.group.number != numbers[shares.argmax()]), listed[0]).group


def _regions(boundary: Boundary) -> list[Listed]:
    volume, listed = boundary.topology, []
    for group in [group for group in volume.groups.of_cells if len(group.members)][:MOST_LISTED]:
        points = volume.points(np.flatnonzero(volume.simplices_of(group.members)))
        listed.append(_measured(group, points, volume.dimension, boundary))
    return listed


def _measured(group: Group, points: Array, dimension: int, boundary: Boundary) -> Listed:
    return Listed(group, simplices.measures(points, dimension).sum(), _bounds(points, boundary))


def _facets(group: Group, sides: Array, boundary: Boundary) -> Listed:
    volume = boundary.topology
    return _measured(group, volume.points(*np.divmod(sides, volume.width)), volume.dimension - 1, boundary)


def _ends(boundary: Boundary) -> Iterator[str]:
    centres = boundary.centres
    axis = int(np.ptp(centres, axis=0).argmax())
    facets = boundary.topology.cells.nodes[boundary.topology.sides[boundary.sides]]
    corners, areas = facets[..., axis], simplices.measures(facets, facets.shape[1] - 1)
    for name, sign, kind in (("first_end", 1, "catalytic"), ("other_end", -1, "absorbing")):
        along, length = sign * centres[:, axis], np.ptp(corners)
        last = along - (sign * corners).min() < 1e-7 * length
        flat = areas[last].sum() > FLAT_END * areas[along < along.min() + END * length].sum()
        bound = sign * (along.min() + (1e-6 if flat else END) * length)
        digits = int(np.ceil(-np.log10((1e-7 if flat else END / 10) * length)))
        where = f"{'xyz'[axis]} {'<' if sign > 0 else '>'} {round(bound, digits):.15g}"
        yield _line(f"    {name}: {{where: {where}, kind: {kind}}}", "the facets whose centres satisfy this")


def _walls(boundary: Boundary) -> Iterator[str]:
    volume, walls = boundary.topology, boundary.walls()
    listed = [_facets(group, boundary.sides[own], boundary) for group, own in walls]

    def guess(patterns: tuple[str, ...], among: list[int], sign: int) -> int:
        named = (n for pattern in patterns for n in among if re.search(pattern, listed[n].group.key, re.IGNORECASE))
        own = [n for n in among if not walls[n][0].of_nodes and not re.fullmatch(r"[xyz][-+]", walls[n][0].key)]
        return next(named, min(own if len(own) > 1 else among, key=lambda n: sign * listed[n].size))

    kinds = {}
    if partial := [n for n, (_, own) in enumerate(walls) if not own.all()]:
        source = guess(CATALYTIC, partial, 1)
        nodes = [volume.cells.rank[volume.sides[boundary.sides[own]]] for _, own in walls]
        beside = [n for n in partial if not (walls[n][1] & walls[source][1]).any()]
        # A catalyst that touches a sink is rarely meant, and is slow to solve.
        if apart := [n for n in beside if not np.isin(nodes[n], nodes[source]).any()] or beside:
            kinds = {source: "catalytic", guess(ABSORBING, apart, -1): "absorbing"}
    yield _line("  boundaries:", "THE KINDS ARE A GUESS: catalytic, absorbing, reflecting or outflow")
    yield from [] if kinds else _ends(boundary)
    for n in sorted({*kinds, *range(min(len(listed), MOST_LISTED))}):
        entry = f"{_quoted(_name(listed[n].group))}: {{kind: {kinds.get(n, 'reflecting')}}}"
        yield _line(f"    {'' if n in kinds else '# '}{entry}", listed[n].comment(volume.dimension - 1))
    yield from [f"    # and {len(listed) - MOST_LISTED:,} more groups"] * (len(listed) > MOST_LISTED)
    yield _line("  rest: {kind: reflecting}", "all other walls")
    inner = [
        (group, volume.sides_of(group.members)[0])
        for group in volume.groups.of_facets
        if len(boundary.of_facets(group)[1])
    ]
    if inner := [(group, sides) for group, sides in inner if len(sides)][:MOST_LISTED]:
        yield "  # These groups have facets inside the domain. They can be membranes, or walls beside a region:"
        for group, sides in inner:
            yield f"  #   {_quoted(_name(group))}: {_facets(group, sides, boundary).comment(volume.dimension - 1)}"


def study_from(file: Path, target: Path) -> str:
    place = f"file: {file}"
    image, keys, pieces = is_image(content := read_bytes(file, place)), tuple[str, ...](), ""
    pixel, pixel_line = None, ""
    if image:
        pixel, pixel_line = _pixel(labels := read_labels(content, place))
        regions, guess = _labels(labels, pixel)
        keys = (_name(guess),)
    try:
        boundary = Source(file, region := Region(keys), pixel).boundary()
    except Disconnected as error:
        pieces = str(error).partition("is disconnected: ")[2].partition(". Choose")[0]
        region = Region(keys, tuple(float(f"{x:.9g}") for x in error.largest))
        boundary = Source(file, region, pixel).boundary()
    regions, dimension = regions if image else _regions(boundary), boundary.topology.dimension
    path = os.path.relpath(file.resolve(), target.resolve().parent)
    lines = [
        "# A study of the geometry in a file. docs/files.md describes these keys, and docs/study.md the others.",
        "# Set the kinds of the walls, then look at them: surfbranch check STUDY --picture walls.png",
        *(f"# {note}" for note in (*boundary.warnings, *boundary.notes) if "`pixel`" not in note),
        "",
        "domain:",
        "  shape: mesh",
        _line(f"  file: {_quoted(path)}", "relative to this file"),
        *[pixel_line] * image,
    ]
    if regions:
        lines.append(f"  # The file's {'labels' if image else 'regions'}. Beside a region, the others can be walls.")
        lines += [f"  #   {_quoted(_name(one.group))}: {one.comment(dimension)}" for one in regions]
    items = [*map(_quoted, keys), *[f"{{at: {list(region.at)}}}"] * bool(region.at)]
    if items:
        chosen = items[0] if len(items) == 1 else f"[{', '.join(items)}]"
        lines.append(
            _line(f"  region: {chosen}", f"the largest piece; {pieces}" if pieces else "a guess; one or a list")
        )
    elif len(regions) > 1:
        lines.append(_line(f"  # region: {_quoted(_name(regions[0].group))}", "one or a list"))
    size = np.ptp(boundary.topology.cells.nodes[boundary.topology.sides[boundary.sides]], axis=(0, 1)).max()
    lines = ["".join(filter(str.isprintable, line)) for line in (*lines, *_walls(boundary))]
    for field in boundary.topology.contents.fields[:1]:
        lines += ["", _line(f"# flow: {{field: {_quoted(field.name)}}}", "particles then move with these vectors")]
    return "\n".join([*lines, SETTINGS.format(last=float(f"{size**2 / 2:.1g}"))])
