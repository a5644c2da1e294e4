"""Starting positions as users give them, and as tables name them."""

import numpy as np

from surfbranch.errors import InputError
from surfbranch.geometry.shape import Shape, Start, StartLike


def parse_start(start: StartLike) -> Start:
    """Accept a name, a radius, a point, or the text that `start_label` makes of one."""
    given = start
    if isinstance(start, str):
        name = start.strip().lower()
        if name == "catalytic":
            return "catalytic"
        if name == "uniform":
            return "uniform"
        start = np.array(name.split(","))
    try:
        point = np.atleast_1d(np.asarray(start, dtype=float))
    except (TypeError, ValueError):
        point = np.empty(0)
    if point.ndim != 1 or not 1 <= len(point) <= 3 or not np.isfinite(point).all() or isinstance(start, bool):
        raise InputError(f'{given!r} is not a start; use "catalytic", "uniform", a radius or a point')
    return tuple(float(x) + 0.0 for x in point)


def start_label(start: Start) -> str:
    return start if isinstance(start, str) else ",".join(map(repr, start))


def locate_point(shape: Shape, given: StartLike) -> tuple[float, ...]:
    """The coordinates, or the radius, of a place in the domain."""
    point = parse_start(given)
    if isinstance(point, str):
        raise InputError(f"{given!r} is not a radius or a point")
    located = shape.locate(point)
    if isinstance(located, str):
        return (point[0] if len(point) == 1 else float(np.linalg.norm(point)),)
    return located


def default_start(shape: Shape) -> str:
    return "catalytic" if shape.catalysed else "uniform"
