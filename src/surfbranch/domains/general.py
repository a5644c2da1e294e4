"""Composite shapes and meshes."""

from collections.abc import MutableMapping
from typing import Any

from surfbranch.arrays import Array
from surfbranch.theory.medium import Options


class GeneralDomain:
    def __init__(self, shape: Any, options: Options, known: MutableMapping[str, Array] | None) -> None:
        from surfbranch.fem.medium import FiniteElementMedium

        self.shape = shape
        self.medium = FiniteElementMedium(shape, options, known)
