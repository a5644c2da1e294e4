"""The wedges around a ridge that periodic faces and interfaces join into one, and how singular a solution is there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from surfbranch.arrays import Array

MOST_WEDGES = 8
# The exponents that are tried. A larger one hardly needs layers.
EXPONENTS = np.geomspace(1e-3, 2.0, 600)
# The two sides of a facet are told from their neighbours by their directions, which count this much beside a distance.
TURN = 0.1


class Joints(NamedTuple):
    """In unit coordinates."""

    periods: Array
    """For each axis, its period or 0."""
    conductivity: Callable[[Array, Array], Array] | None = None
    """Takes some cells of the mapping, and a point in each."""


class Wedges(NamedTuple):
    """The part of the domain between the two `facets` of each ridge. Those are the first index, as of `partners`."""

    facets: Array
    angles: Array
    conductivities: Array
    partners: Array
    """The facet and the wedge beyond a periodic face or a membrane, as a position in `facets.ravel()`, or -1."""


class Fans(NamedTuple):
    """For each ridge, the wedges that are joined to its own, in order. Columns are padded with angles of 0."""

    ends: Array
    """The two facets that bound them."""
    closed: Array
    """Whether they go all the way round, and have no ends."""
    angles: Array
    conductivities: Array

    @property
    def contrast(self) -> Array:
        """From 0 to 1."""
        least, most = self.conductivities.min(axis=0), self.conductivities.max(axis=0)
        return np.asarray((most - least) / (most + least))

    @property
    def bend(self) -> Array:
        """From 0, if interfaces run straight through or meet the walls squarely, to 1."""
        jumps = np.abs(np.log(self.conductivities / np.roll(self.conductivities, -1, axis=0))) > 1e-3
        jumps[-1] &= self.closed
        turned = np.cumsum(self.angles, axis=0)
        turned -= self.closed * np.take_along_axis(turned, jumps.argmax(axis=0)[None], axis=0)
        return np.asarray((np.abs(np.sin(np.where(self.closed, 1, 2) * turned)) * jumps).max(axis=0))

    def exponents(self, chosen: Array, instant: Array) -> Array:
        """The least a for which r^a f(angle) is a solution, if the ends that are `instant` absorb and others reflect.

        f and its flux are carried through the wedges as a rotation, and must then meet the other end, or close up.
        """
        closed, instant = self.closed[chosen, None], instant[:, chosen, None]
        values, fluxes = np.eye(2)[..., None, None] * np.ones((chosen.sum(), len(EXPONENTS)))
        for angle, conductivity in zip(self.angles[:, chosen, None], self.conductivities[:, chosen, None], strict=True):
            cos, sin = np.cos(angle * EXPONENTS), np.sin(angle * EXPONENTS)
            values, fluxes = cos * values + sin / conductivity * fluxes, cos * fluxes - sin * conductivity * values
        last = np.where(instant[1], values, fluxes)
        last, trace = np.where(instant[0], last[1], last[0]), values[0] + fluxes[1]
        met = np.where(closed, (trace > 1.99) & np.logical_or.accumulate(trace < 0, axis=1), last * last[:, :1] <= 0)
        return np.where(met.any(axis=1), EXPONENTS[met.argmax(axis=1)], EXPONENTS[-1])


def partners_of(middles: Array, normals: Array, tangents: Array, joined: Array, shifts: Array) -> Array:
    """Each `joined` facet of a ridge has its like where the ridge is, after that facet's shift.

    `tangents` lead from the ridge into the facet. Both they and the normals have length 1.
    """
    partners = np.full(joined.shape, -1)
    if joined.any():
        own, like = (
            np.concatenate([middles + shift, sign * TURN * normals, TURN * tangents], axis=-1)[joined]
            for shift, sign in ((0 * shifts, 1), (shifts, -1))
        )
        partners[joined] = np.flatnonzero(joined)[KDTree(own).query(like)[1]]
    return partners


def fans_of(wedges: Wedges, passed: Array) -> Fans:
    """The facets that are `passed` join wedges. Each fan is followed back to one end, and from there to the other."""
    count, facets = len(wedges.angles), wedges.facets.ravel()
    beyond = np.where(passed[wedges.facets], wedges.partners, -1).ravel()

    def follow(entry: Array) -> tuple[Array, Array, Array]:
        """The angles and conductivities of the wedges from these facets on, and the facet at which they end."""
        angles: list[Array] = []
        conductivities, going = [], np.ones(count, bool)
        while going.any() and len(angles) < MOST_WEDGES:
            angles.append(wedges.angles[entry % count] * going)
            conductivities.append(wedges.conductivities[entry % count])
            end = (entry + count) % (2 * count)
            going &= (beyond[end] >= 0) & (np.sum(angles, axis=0) < 2 * np.pi - 1e-2)
            entry = np.where(going, beyond[end], entry)
        return np.array([*angles, 0 * angles[0]]), np.array([*conductivities, conductivities[-1]]), end

    first = follow(count + np.arange(count))[2]
    angles, conductivities, last = follow(first)
    return Fans(facets[[first, last]], beyond[last] >= 0, angles, conductivities)
