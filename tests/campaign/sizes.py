"""The size below which a value has absolute accuracy only, restated from exact quantities."""

import math
from typing import NamedTuple

import mpmath as mp
import numpy as np
from scipy.linalg import eigh_tridiagonal

# If the offspring law skips a number from 2 to k, Q_k is held to this share of Q_1.
SKIPPED = 0.01
# Events up to a finite time are held to this share of the usual size.
EARLY_EVENTS = 0.01
CELLS = 400


class Scales(NamedTuple):
    """In units of D t: the rates at which the mean and Q_k decay, and the time that a particle takes to mix."""

    lambda0: float
    dying_rate: float
    mixing_time: float


def curve_size(standard, scales, physics, quantity, index, t):
    if (quantity, index) == ("probability", 0):
        return mp.mpf(1)
    time = physics.diffusivity * t
    rate, power = {"survival": (scales.lambda0, -1), "moment": (scales.lambda0, 0)}.get(
        quantity, (scales.dying_rate, -2)
    )
    size = standard.fraction * mp.exp(-max(rate, 0) * time)
    if scales.lambda0 == 0:
        size *= max(time / scales.mixing_time, 1) ** power
    return size * physics.diffusivity / min(time, scales.mixing_time) if quantity == "extinction_density" else size


def share_of_q1(physics, k):
    law = physics.offspring
    return SKIPPED * any(j not in law and j < max(law) for j in range(2, k + 1))


def lambda0_size(lambda0, neutral):
    """`neutral` is lambda0 at qc = 0."""
    return 0.0 if lambda0 == 0 else neutral


def mixing_time(dimension, inner, outer, rates):
    """One over the gap between the two lowest eigenvalues at qc = 0. A size needs few digits: finite volumes do."""
    faces, step = np.linspace(inner, outer, CELLS + 1), (outer - inner) / CELLS
    centres = (faces[1:] + faces[:-1]) / 2
    volumes, links = step * centres ** (dimension - 1), faces ** (dimension - 1) / step
    for end, rate in zip((0, -1), rates, strict=True):
        links[end] *= step / (step / 2 + (1 / rate if rate else math.inf))
    diagonal, beside = (links[1:] + links[:-1]) / volumes, -links[1:-1] / np.sqrt(volumes[1:] * volumes[:-1])

    def lowest(potential):
        return eigh_tridiagonal(diagonal + potential, beside, eigvals_only=True, select="i", select_range=(0, 1))

    first, second = lowest(0.0)
    if dimension > 1:
        second = min(second, lowest((dimension - 1) / centres**2)[0])
    return 1 / (second - first)
