"""Steady solutions and principal modes of a radial shape, as functions of the start."""

from dataclasses import dataclass, replace

import numpy as np

from surfbranch.arrays import Array
from surfbranch.eigenmodes.radial import RadialSpectrum
from surfbranch.geometry.shape import Start

# A mode is joined from two sides if that from the absorbing wall may magnify the rounding of its eigenvalue this much.
MAGNIFIED = 100.0


@dataclass(frozen=True)
class RadialProfile:
    """The solution of Laplacian w = p w that has this height on the catalytic wall.

    A mode may be `joined`: up to a radius, it is then the solution that leaves the catalytic wall with a slope.
    """

    spectrum: RadialSpectrum
    p: float
    height: float
    joined: tuple[float, float] | None = None

    @property
    def boundary(self) -> Array:
        return np.array([self.height])

    def _values(self, radii: Array) -> Array:
        spectrum = self.spectrum
        if not self.joined:
            return spectrum.values(self.p, radii, spectrum.shape.catalytic_radius)
        joint, slope = self.joined
        near = spectrum.from_catalyst(self.p, slope, np.append(radii, joint))
        far = near[-1] * spectrum.values(self.p, radii, joint)
        return np.where((radii - joint) * spectrum.wall.direction > 0, near[:-1], far)

    def integrals(self) -> tuple[float, float, float]:
        """For the height 1: its own and that of its square under the weight, and its own over the plain volume."""
        shape, (radii, weights) = self.spectrum.shape, self.spectrum.rule(self.p)
        w, volumes = self._values(radii), weights * shape.unit_area * radii ** (shape.dimension - 1)
        masses = volumes * self.spectrum.weight(radii)
        return float(masses @ w), float(masses @ w**2), float(volumes @ w)

    def at(self, start: Start) -> float:
        if start == "catalytic":
            return self.height
        if start == "uniform":
            return self.height * self.integrals()[2] / self.spectrum.shape.volume
        return self.height * float(self._values(np.array(start))[0])


def _joint(spectrum: RadialSpectrum, p: float, slope: float) -> tuple[float, float] | None:
    """Towards a tiny catalyst, or up a high step, the wave from the absorbing wall picks up one that should be absent.

    Both waves are right where their product is largest, counted by the conductance.
    """
    shape = spectrum.shape
    if p >= 0 or not shape.bounded:
        return None
    radii = np.append(spectrum.rule(p)[0], shape.catalytic_radius)
    conductances = spectrum.conductances(radii)
    if conductances.max() * min(1.0, -p * spectrum.crossing_time) < MAGNIFIED * conductances[-1]:
        return None
    waves = spectrum.values(p, radii, radii[conductances.argmax()]) * spectrum.from_catalyst(p, slope, radii)
    return float(radii[np.abs(waves * conductances).argmax()]), slope


def principal_mode(spectrum: RadialSpectrum, eigenvalue: float, slope: float) -> tuple[RadialProfile, float]:
    """With unit L2 norm, and its integral."""
    profile = RadialProfile(spectrum, -eigenvalue, 1.0, _joint(spectrum, -eigenvalue, slope))
    integral, square, _ = profile.integrals()
    return replace(profile, height=square**-0.5), integral * square**-0.5
