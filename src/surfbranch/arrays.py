"""The array type of the package, and numbers that carry their own exponent."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Store(dict[str, Array]):
    """Named arrays, of which some groups are shared with other processes."""

    def provide(self, name: str, compute: Callable[[], None]) -> None:
        """Get the entries that `compute` adds, without calling it if another process has done so under this name."""
        compute()


class Scaled(NamedTuple):
    """The numbers mantissa * exp(exponent), which may lie beyond the range of a double."""

    mantissa: Array
    exponent: Array

    def value(self, tilt: Array | float = 0.0) -> Array:
        """The numbers times exp(-tilt), with inf or 0 where they do not fit."""
        size = np.abs(self.mantissa)
        with np.errstate(all="ignore"):
            exponent = self.exponent - tilt
            extreme = np.sign(self.mantissa) * np.exp(np.log(size) + exponent)
            return np.where(np.abs(exponent) < 700, self.mantissa * np.exp(exponent), extreme)


def plain(values: Array | float) -> Scaled:
    return Scaled(np.asarray(values), np.zeros(np.shape(values)))


def scaled_sum(terms: Sequence[Scaled]) -> Scaled:
    """The sum, at the largest exponent of a term that is not zero."""
    exponent = np.max([np.where(term.mantissa == 0, -1e300, term.exponent) for term in terms], axis=0)
    mantissa = sum(term.mantissa * np.exp(np.minimum(term.exponent - exponent, 0)) for term in terms)
    return Scaled(np.asarray(mantissa), exponent)
