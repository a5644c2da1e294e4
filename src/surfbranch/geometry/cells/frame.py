"""The plane in which a flat mesh lies, and the two coordinates within it."""

from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array

# A mesh is flat if it strays from a plane by less than this fraction of its size. Some formats keep only six digits.
FLATNESS = 2e-5


class Frame(NamedTuple):
    """`axes` are orthonormal rows, one for each coordinate of the domain. In space they are x, y and z."""

    origin: Array
    axes: Array

    def flatten(self, points: Array) -> Array:
        """From the file's three coordinates to the domain's. Points that have the domain's already are kept."""
        return points if points.shape[-1] == len(self.axes) else (points - self.origin) @ self.axes.T

    def lift(self, points: Array) -> Array:
        return self.origin + points @ self.axes

    @property
    def notes(self) -> list[str]:
        if np.array_equal(self.axes, np.eye(3)[: len(self.axes)]):
            return []
        first, second = (
            "xyz"[axis.argmax()] if axis.max() == 1 else f"({', '.join(f'{x:.6g}' for x in axis)})"
            for axis in self.axes
        )
        return [
            f"The mesh is flat. In pictures, regions and points of two coordinates, the axes are {first} and {second}."
        ]


SPACE = Frame(np.zeros(3), np.eye(3))


def frame_of(nodes: Array, dimension: int) -> Frame | None:
    """None for a surface that is not flat."""
    if dimension == 3:
        return SPACE
    spans, middle = np.ptp(nodes, axis=0), nodes.mean(axis=0)
    if spans[across := 2 - spans[::-1].argmin()] <= 1e-9 * spans.max():
        return Frame(nodes[0] * np.eye(3)[across], np.delete(np.eye(3), across, axis=0))
    normal = np.linalg.svd(nodes - middle, full_matrices=False)[2][-1]
    if np.abs((nodes - middle) @ normal).max() > FLATNESS * spans.max():
        return None
    # The axes are the two of x, y and z that lie closest to the plane, tilted into it.
    axes = np.delete(np.eye(3) - np.outer(normal, normal), np.abs(normal).argmax(), axis=0)
    axes[0] /= np.linalg.norm(axes[0])
    axes[1] -= axes[1] @ axes[0] * axes[0]
    axes[1] /= np.linalg.norm(axes[1])
    return Frame(middle @ normal * normal, axes)
