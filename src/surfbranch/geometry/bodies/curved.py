"""The bodies with curved walls. `depth` is the distance to the surface, positive inside."""

import math
from dataclasses import dataclass

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.entries import Point

# These take the logarithm of a bracket of 1e16 down to rounding.
BISECTIONS = 60


@dataclass(frozen=True)
class Ball:
    """A disk or a solid sphere."""

    center: Point
    radius: float

    @property
    def bounds(self) -> Array:
        return np.array(self.center) + np.array([[-self.radius], [self.radius]])

    @property
    def volume(self) -> float:
        return math.pi * self.radius**2 * (1 if len(self.center) == 2 else 4 / 3 * self.radius)

    def depth(self, points: Array) -> Array:
        return self.radius - np.linalg.norm(points - self.center, axis=-1)

    def surface_points(self, directions: Array) -> Array:
        return self.center + self.radius * directions


@dataclass(frozen=True)
class Ellipsoid:
    """Or an ellipse, whose first axis is turned from x by `angle` radians."""

    center: Point
    semi_axes: Point
    angle: float = 0.0

    @property
    def axes(self) -> Array:
        """As rows."""
        axes, cos, sin = np.eye(len(self.center)), math.cos(self.angle), math.sin(self.angle)
        axes[:2, :2] = (cos, sin), (-sin, cos)
        return axes

    @property
    def radius(self) -> float:
        return min(self.semi_axes)

    @property
    def bounds(self) -> Array:
        return self.center + np.outer([-1, 1], np.linalg.norm(self.axes.T * self.semi_axes, axis=1))

    @property
    def volume(self) -> float:
        return math.pi * math.prod(self.semi_axes) * (1 if len(self.center) == 2 else 4 / 3)

    def depth(self, points: Array) -> Array:
        """The nearest point of the surface is a^2 y / (a^2 + t), for the t at which that lies on it."""
        semi_axes = np.array(self.semi_axes) / self.radius
        y = np.maximum(np.abs((points - self.center) @ self.axes.T) / self.radius, 1e-15)
        # The unknown is t + 1, which is tiny on the plane that divides the shortest axis.
        low, high = np.full((*y.shape[:-1], 1), 1e-16), np.linalg.norm(semi_axes * y, axis=-1, keepdims=True)
        for _ in range(BISECTIONS):
            middle = np.sqrt(low * high)
            outside = ((semi_axes * y / (semi_axes**2 - 1 + middle)) ** 2).sum(axis=-1, keepdims=True) > 1
            low, high = np.where(outside, middle, low), np.where(outside, high, middle)
        return np.asarray(self.radius * (1 - high[..., 0]) * np.linalg.norm(y / (semi_axes**2 - 1 + high), axis=-1))

    def surface_points(self, directions: Array) -> Array:
        return self.center + directions * self.semi_axes @ self.axes


@dataclass(frozen=True)
class Cylinder:
    start: Point
    end: Point
    radius: float

    @property
    def length(self) -> float:
        return math.dist(self.start, self.end)

    @property
    def axis(self) -> Array:
        return np.subtract(self.end, self.start) / self.length

    @property
    def bounds(self) -> Array:
        reach = self.radius * np.linalg.norm(np.cross(self.axis, np.eye(3)), axis=1)
        return np.array([np.minimum(self.start, self.end) - reach, np.maximum(self.start, self.end) + reach])

    @property
    def volume(self) -> float:
        return math.pi * self.radius**2 * self.length

    def excesses(self, points: Array) -> Array:
        """How far points are beyond the first face, the second, and the side, along a last axis."""
        along = (points - self.start) @ self.axis
        aside = np.linalg.norm(np.cross(points - self.start, self.axis), axis=-1)
        return np.stack([-along, along - self.length, aside - self.radius], axis=-1)

    def depth(self, points: Array) -> Array:
        return depth_within(self.excesses(points))

    def surface_points(self, directions: Array) -> Array:
        """On the side."""
        aside = np.cross(directions, self.axis)
        along = self.length * np.clip(0.5 + 0.55 * directions @ self.axis, 0, 1)
        return self.start + np.outer(along, self.axis) + self.radius * aside / np.linalg.norm(aside, axis=1)[:, None]


def depth_within(excesses: Array) -> Array:
    """From the distances beyond walls that meet at right angles."""
    return np.asarray(-np.linalg.norm(np.maximum(excesses, 0), axis=-1) - np.minimum(excesses.max(axis=-1), 0))
