"""A composite shape as a solid of OpenCASCADE, centred and of size 1."""

import math
from collections.abc import Iterable
from itertools import product

import numpy as np
from netgen import occ
from netgen.meshing import IdentificationType
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from surfbranch.arrays import Array
from surfbranch.geometry.bodies.curved import Cylinder, Ellipsoid
from surfbranch.geometry.bodies.kinds import Box, Polygon
from surfbranch.geometry.csg.difference import Difference, Member
from surfbranch.geometry.general import to_unit
from surfbranch.geometry.walls import Arc, OvalArc, Segment, Sphere, Wall, angle_between

# This turn, in degrees, keeps the poles and the seam of an ellipsoid off the planes in which others are likely to cut.
ODD_TURN = np.array([23.0, 31.0, 47.0])
# OpenCASCADE's points and bounding boxes are this exact.
FLUSH = 1e-5
# Faces are meshed alike under this unnamed type too. Under PERIODIC, NGSolve fails on edges that cross a hole in one.
ALIKE = IdentificationType(1)


def _edges(shape: Difference, wall: Wall) -> list[occ.TopoDS_Shape]:
    if isinstance(wall, Segment):
        return [occ.Segment(*(occ.Pnt(*p, 0) for p in to_unit(shape, np.array([wall.start, wall.end]))))]
    assert isinstance(wall, Arc | OvalArc)
    pieces = math.ceil(wall.sweep / 3.2)
    if isinstance(wall, Arc):
        points = [occ.Pnt(*p, 0) for p in to_unit(shape, wall.points(np.linspace(0, 1, 2 * pieces + 1)))]
        return [occ.ArcOfCircle(*points[2 * i : 2 * i + 3]) for i in range(pieces)]
    # OpenCASCADE starts from the longer axis, and its parameter is the angle before the circle is squeezed.
    body, longer = wall.body, int(np.argmax(wall.body.semi_axes))
    major, minor = np.sort(body.semi_axes)[::-1] / shape.size
    frame = occ.gp_Ax2d(tuple(to_unit(shape, np.array(body.center))), occ.gp_Dir2d(*body.axes[longer]))
    angles = wall.first + np.linspace(0, wall.sweep, pieces + 1) - longer * math.pi / 2
    cuts = np.arctan2(major * np.sin(angles), minor * np.cos(angles))
    cuts += math.tau * np.round((angles - cuts) / math.tau)
    return [occ.Ellipse(frame, major, minor).Trim(*cuts[i : i + 2]).Edge() for i in range(pieces)]


def _turned(center: Array, radius: float, turn: Array) -> occ.TopoDS_Shape:
    axis = occ.Axis(occ.Pnt(*center), occ.Dir(*turn))
    return occ.Sphere(occ.Pnt(*center), radius).Rotate(axis, float(np.linalg.norm(turn)))


def solid_of(shape: Difference, member: Member) -> occ.TopoDS_Shape:
    """In the plane it is a face."""
    body, wall = member.body, member.walls[0]
    if shape.dimension == 2:
        walls = member.walls
        if member.permeable and isinstance(body, Polygon):
            # Netgen joins two faces only if both run counter-clockwise.
            walls = tuple(Segment(one.end, one.start, one.condition) for one in walls[::-1] if isinstance(one, Segment))
        return occ.Face(occ.Wire([edge for wall in walls for edge in _edges(shape, wall)]))
    if isinstance(body, Cylinder):
        start = occ.Pnt(*to_unit(shape, np.array(body.start)))
        return occ.Cylinder(start, occ.Dir(*body.axis), body.radius / shape.size, body.length / shape.size)
    if isinstance(body, Ellipsoid):
        squeeze = np.diag(body.semi_axes).ravel() / shape.size
        return occ.gp_GTrsf(list(squeeze), list(to_unit(shape, np.array(body.center))))(
            _turned(np.zeros(3), 1, ODD_TURN)
        )
    if not isinstance(wall, Sphere):
        return occ.Box(*(occ.Pnt(*corner) for corner in to_unit(shape, body.bounds)))
    center, radius = to_unit(shape, np.array(wall.center)), wall.radius / shape.size
    rims = [
        occ.Circle(
            occ.Pnt(*(center + radius * math.cos(angle) * np.array(axis))), occ.Dir(*axis), radius * math.sin(angle)
        )
        for axis, angle, _ in wall.caps
    ]
    ball = _turned(center, radius, _clear_of_rims(wall))
    return occ.Glue([ball, *rims]).solids[0] if rims else ball


def region_of(shape: Difference) -> occ.TopoDS_Shape:
    """Its solids, or in the plane its faces, are the compartments. They share their membranes."""
    region = solid_of(shape, shape.outline)
    for n in shape.solids[1:]:
        region = region - solid_of(shape, shape.members[n])
    insides = [region * solid_of(shape, shape.members[n]) for n in shape.membranes]
    insides = [inside for inside in insides if parts_of(inside, shape.dimension)]
    return occ.Glue([region, *insides]) if insides else region


def periodic_region(shape: Difference) -> occ.TopoDS_Shape:
    """The region, with those of its periodic faces that are alike marked for Netgen to mesh alike."""
    region, (low, high) = region_of(shape), to_unit(shape, shape.bounds)
    steps = {axis: np.eye(3)[axis] * (high - low)[axis] for axis in shape.periods}

    def on_face(things: Iterable[occ.TopoDS_Shape], axis: int, level: float) -> list[occ.TopoDS_Shape]:
        return [one for one in dict.fromkeys(things) if max(abs(end[axis] - level) for end in one.bounding_box) < FLUSH]

    # The seam of a sphere leaves a vertex on its rim, and the opposite rim needs one there too.
    for axis, step in steps.items():
        ends = [np.array([list(one.p) for one in on_face(region.vertices, axis, side[axis])]) for side in (low, high)]
        images = np.vstack([ends[0] + step, ends[1] - step])
        if len(lacking := images[KDTree(np.vstack(ends)).query(images)[0] > FLUSH]):
            glued = occ.Glue([region, *(occ.Vertex(occ.Pnt(*point)) for point in sorted(lacking.tolist()))])
            region = occ.Compound(parts_of(glued, shape.dimension))
    for axis, step in steps.items():
        walls = region.faces if shape.dimension == 3 else region.edges
        for first, second in product(on_face(walls, axis, low[axis]), on_face(walls, axis, high[axis])):
            if np.abs(np.subtract(list(second.center), list(first.center)) - step).max() < FLUSH:
                first.Identify(second, f"period{axis}", ALIKE, occ.gp_Trsf.Translation(tuple(step)))
    return region


def parts_of(region: occ.TopoDS_Shape, dimension: int) -> list[occ.TopoDS_Shape]:
    return list(region.solids if dimension == 3 else region.faces)


def _clear_of_rims(sphere: Sphere) -> Array:
    """A rotation vector, in degrees, that keeps a sphere's poles and seam from grazing the rims of its caps."""
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(200, 4)))
    poles, seam_normals = turns.apply([0, 0, 1]), turns.apply([0, 1, 0])
    clearance = np.full(len(poles), np.inf)
    for axis, angle, _ in sphere.caps:
        for direction, target in ((poles, angle), (seam_normals, abs(math.pi / 2 - angle))):
            for sign in (1, -1):
                clearance = np.minimum(clearance, np.abs(angle_between(sign * direction, np.array(axis)) - target))
    return turns.as_rotvec(degrees=True)[clearance.argmax()]


def narrows(shape: Difference, largest: float) -> list[tuple[Array, float]]:
    """Points where two bodies come close, and the cell size that resolves the gap, if it is below the `largest`."""
    bodies = [member.body for member in shape.members]
    directions = np.random.default_rng(0).normal(size=(3000, shape.dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    found: list[tuple[Array, float]] = []
    for n, body in enumerate(bodies):
        others = [other for m, other in enumerate(bodies) if m != n and (min(n, m), max(n, m)) not in shape.meetings]
        if not others:
            continue
        points = body.corners if isinstance(body, Polygon | Box) else body.surface_points(directions)
        gaps = np.min([np.abs(other.depth(points)) for other in others], axis=0)
        # Beside a curved wall, a gap widens over a length sqrt(gap * radius).
        sizes = (2 * gaps if isinstance(body, Polygon | Box) else 1.5 * np.sqrt(gaps * body.radius)) / shape.size
        narrow = np.flatnonzero(sizes < largest)
        narrow = narrow if shape.plain else narrow[shape.clearance(points[narrow]) >= -shape.reach]
        found += zip(to_unit(shape, points[narrow]), sizes[narrow], strict=True)
    return found
