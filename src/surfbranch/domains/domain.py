"""What the model and the stages ask of a domain."""

from typing import Protocol

from surfbranch.geometry.shape import Shape
from surfbranch.theory.medium import Medium


class Domain(Protocol):
    @property
    def shape(self) -> Shape: ...

    @property
    def medium(self) -> Medium: ...
