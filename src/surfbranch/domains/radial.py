"""Interval, annulus and shell."""

from collections.abc import MutableMapping, Sequence
from typing import Any

from surfbranch.arrays import Array
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Start
from surfbranch.theory.medium import Options
from surfbranch.volterra.medium import RadialMedium


class RadialDomain:
    samplers: tuple[str, ...] = ("renewal", "walk")

    def __init__(self, shape: Radial, options: Options, known: MutableMapping[str, Array] | None) -> None:
        self.shape = shape
        self.medium = RadialMedium(shape, options, known)

    def renewal(self, qc: float, starts: Sequence[Start]) -> Any:
        from surfbranch.montecarlo.renewal import make_renewal

        births: list[Start] = ["catalytic", *starts]
        return make_renewal(qc, [self.medium.kernels(qc, start, ["propagator", "absorption"]) for start in births])
