"""What the pixels of an image leave open about its walls."""

from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array

# The random part of an error counts with this many standard deviations: a body that is centred on the grid has
# the same error on every side.
DEVIATIONS = 2.6


class Uncertainty(NamedTuple):
    """One entry for each face of a pixel on the wall. `points` and outward `normals` are those of the smoothed wall.

    The true wall is anywhere within half a pixel of a face. Faces with the same number in `rows` err together.
    """

    points: Array
    normals: Array
    rows: Array
    shifted: Array
    """Two columns: the volume and the area that the domain gains if the face moves out by a pixel."""
    unresolved: Array
    """Likewise, what smoothing may have added or removed there."""

    def error(self, slopes: Array) -> float:
        """That of a number which changes by these two columns for each unit of volume and of area at the `points`."""
        variance = (np.bincount(self.rows, np.vecdot(slopes, self.shifted)) ** 2).sum() / 12
        return float(DEVIATIONS * np.sqrt(variance) + np.vecdot(np.abs(slopes), self.unresolved).sum())
