"""Interval, annulus and shell."""

from collections.abc import MutableMapping

from surfbranch.arrays import Array
from surfbranch.geometry.radial import Radial
from surfbranch.theory.medium import Options
from surfbranch.volterra.medium import RadialMedium


class RadialDomain:
    def __init__(self, shape: Radial, options: Options, known: MutableMapping[str, Array] | None) -> None:
        self.shape = shape
        self.medium = RadialMedium(shape, options, known)
