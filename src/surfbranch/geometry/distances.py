"""The distance to a segment, and the distance below which points coincide."""

import numpy as np

from surfbranch.arrays import Array

# Points closer than this, relative to the size of the shape, count as the same point.
COINCIDENCE = 1e-9


def reach_of(bounds: Array) -> float:
    """The distance below which two points of a shape with this bounding box coincide."""
    return float(COINCIDENCE * np.ptp(bounds, axis=0).max() + 4 * np.spacing(np.abs(bounds).max()))


def segment_distance(points: Array, start: Array, end: Array) -> Array:
    """Distances from points to segments. The three arrays broadcast, with coordinates on the last axis."""
    side = end - start
    along = np.clip(np.sum((points - start) * side, axis=-1) / np.sum(side * side, axis=-1), 0, 1)
    return np.linalg.norm(points - start - along[..., None] * side, axis=-1)
