"""The closed walls of a shape as facets of first or second order, for the walk and for pictures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.cells import simplices
from surfbranch.geometry.shape import Stroke
from surfbranch.geometry.walls import Condition

# In a drawing, the edges of a curved facet are cut into at most this many parts, for about this many flat facets.
MOST_CUTS, DRAWN = 8, 100_000


class Surface(NamedTuple):
    """`rows` are laid out like the facets of a `Tessellation`. `labels` number their walls, or their conditions."""

    nodes: Array
    rows: Array
    labels: Array

    def areas(self) -> Array:
        return simplices.measures(self.nodes[self.rows], self.nodes.shape[1] - 1)

    def flat(self) -> tuple[Array, Array]:
        """The corners and the labels of flat facets that look like these."""
        wall, dimension = self.nodes[self.rows], self.nodes.shape[1]
        if wall.shape[1] == dimension:
            return wall, self.labels
        parts = simplices.parts(dimension, int(np.clip((DRAWN / len(wall)) ** (1 / (dimension - 1)), 1, MOST_CUTS)))
        corners = simplices.position(wall[:, None, None], parts).reshape(-1, dimension, dimension)
        return corners, np.repeat(self.labels, len(parts))

    def strokes(self, conditions: Sequence[Condition], centre: Array, plane: tuple[int, int] = (0, 1)) -> list[Stroke]:
        """In space, where it is cut by the plane of these axes through the `centre`."""
        lines, numbers = self.flat()
        if len(centre) == 3:
            drawn, ends = _section(lines[..., 3 - sum(plane)] - centre[3 - sum(plane)])
            lines, numbers = (ends @ lines[drawn])[..., plane], numbers[drawn]
        return [Stroke(conditions[number].effect, line) for number, line in zip(numbers, lines, strict=True)]


def _section(heights: Array) -> tuple[Array, Array]:
    """The triangles whose corners straddle height 0, and the barycentric ends of each cut."""
    first, second = simplices.EDGES[2].T
    triangles, edges = np.nonzero((heights[:, first] > 0) != (heights[:, second] > 0))
    a, b = heights[triangles, first[edges], None], heights[triangles, second[edges], None]
    ends = (b * np.eye(3)[first[edges]] - a * np.eye(3)[second[edges]]) / (b - a)
    return triangles[::2], ends.reshape(-1, 2, 3)
