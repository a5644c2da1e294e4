"""Ties each kind of shape to its solver and its samplers. Nothing above this folder asks which shape it has."""

from collections.abc import MutableMapping

from surfbranch.arrays import Array
from surfbranch.domains.domain import Domain
from surfbranch.geometry.radial import Radial
from surfbranch.geometry.shape import Shape
from surfbranch.theory.medium import Options


def domain_of(shape: Shape, options: Options, known: MutableMapping[str, Array] | None = None) -> Domain:
    """`known` holds what earlier stages computed, and receives what this one does."""
    if isinstance(shape, Radial):
        from surfbranch.domains.radial import RadialDomain

        return RadialDomain(shape, options, known)
    from surfbranch.domains.general import GeneralDomain

    return GeneralDomain(shape, options, known)
