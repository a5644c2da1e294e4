"""What a mesh keeps of its file, and the bytes in which jobs get that."""

import hashlib
import io
import json
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.geometry.cells.frame import Frame
from surfbranch.geometry.cells.tessellation import Tessellation
from surfbranch.geometry.cells.uncertainty import Uncertainty

WHOLE: tuple[frozenset[str], ...] = (frozenset(),)
# A flow leaves the plane of a flat mesh if its part across that is above this share of its speed.
ACROSS = 1e-3


def across_warning(share: float) -> str:
    return f"the flow leaves the plane of the mesh, with up to {share:.1%} of its speed; only its part within it counts"


class Vectors(NamedTuple):
    """A file's field in the domain's coordinates. `values` has a row for each cell, laid out as `simplices` describes.

    Data on the cells have rows of one. Data on cells of higher order have quadratic rows, though the cells be straight.
    """

    name: str = ""
    values: Array = np.empty((0, 0, 0))
    warnings: tuple[str, ...] = ()


class Imported(NamedTuple):
    tessellation: Tessellation
    facet_walls: Array
    frame: Frame
    misfit: float
    uncertainty: Uncertainty | None = None
    compartments: tuple[frozenset[str], ...] = WHOLE
    """In the order of `Tessellation.pieces`."""
    vectors: Vectors = Vectors()

    @property
    def _arrays(self) -> list[Array]:
        return [*self.tessellation, self.facet_walls, *self.frame, np.array(self.misfit), *(self.uncertainty or ())]

    @property
    def _named(self) -> dict[str, Any]:
        """A mesh with neither compartments nor a field has none."""
        if self.compartments == WHOLE and not self.vectors.name:
            return {}
        names = json.dumps([self.vectors.name, *map(sorted, self.compartments)])
        return {"names": np.frombuffer(names.encode(), np.uint8), "vectors": self.vectors.values}

    def digest(self) -> str:
        digest = hashlib.sha256()
        for array in (*self._arrays, *self._named.values()):
            digest.update(np.array(array, dtype="<f8").tobytes() + repr(array.shape).encode())
        return digest.hexdigest()

    def to_bytes(self) -> bytes:
        np.savez(buffer := io.BytesIO(), *self._arrays, **self._named)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Imported":
        with np.load(io.BytesIO(content)) as stored:
            arrays = dict(stored)
        names, vectors = arrays.pop("names", None), arrays.pop("vectors", Vectors().values)
        field, *compartments = ["", []] if names is None else json.loads(names.tobytes())
        nodes, cells, facets, facet_walls, origin, axes, misfit, *of_image = arrays.values()
        return cls(
            Tessellation(nodes, cells, facets),
            facet_walls,
            Frame(origin, axes),
            float(misfit),
            Uncertainty(*of_image) if of_image else None,
            tuple(map(frozenset, compartments)),
            Vectors(str(field), vectors),
        )
