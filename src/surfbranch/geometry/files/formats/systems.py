"""The coordinate systems in which the decks of Abaqus and Nastran may give their nodes. Angles are in degrees."""

import numpy as np
from scipy.special import cosdg, sindg

from surfbranch.arrays import Array
from surfbranch.geometry.files.contents import Damaged


def from_cylindrical(points: Array) -> Array:
    radius, azimuth, height = points.T
    return np.column_stack([radius * cosdg(azimuth), radius * sindg(azimuth), height])


def from_spherical(points: Array) -> Array:
    """The polar angle is from the z axis."""
    radius, polar, azimuth = points.T
    return from_cylindrical(np.column_stack([radius * sindg(polar), azimuth, radius * cosdg(polar)]))


def axes_through(first: Array, second: Array) -> Array:
    """Right-handed unit axes, as rows: one along `first`, and the next on the side of `second`."""
    third = np.cross(first, second)
    if not np.linalg.norm(third) > 1e-9 * np.linalg.norm(first) * np.linalg.norm(second):
        raise Damaged("the points that define a coordinate system lie on one line")
    axes = np.array([first, np.cross(third, first), third])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
