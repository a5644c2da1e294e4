"""Composite shapes and meshes."""

from collections.abc import MutableMapping, Sequence
from typing import Any

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.shape import Start
from surfbranch.theory.medium import Options


class GeneralDomain:
    samplers: tuple[str, ...] = ("walk",)

    def __init__(self, shape: Any, options: Options, known: MutableMapping[str, Array] | None) -> None:
        from surfbranch.fem.medium import FiniteElementMedium

        self.shape = shape
        self.medium = FiniteElementMedium(shape, options, known)

    def renewal(self, qc: float, starts: Sequence[Start]) -> Any:
        raise InputError('the sampler "renewal" needs an interval, an annulus or a shell; use "walk" in this domain')
