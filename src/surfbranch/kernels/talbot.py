"""Laplace inversion on a Talbot contour, with relative accuracy at both short and long times.

The contour is the parabola p = (a + i y)^2 - shift. The shift puts the principal pole at its focus, which divides the
exponential tail out. For a function that starts like exp(-distance^2 / 4t), a is moved to the saddle point, which
divides that factor out too.
"""

from collections.abc import Callable

import numpy as np

from surfbranch.arrays import Array

# With a sqrt(t) between 0.75 and 1.5, 48 nodes out to exp(-y^2 t) = exp(-38) put truncation, aliasing and rounding
# all near 1e-15. One contour therefore serves a factor of 4 in time.
NODES = 48
OFFSET = 0.75
EXTENT = 38.0


def invert(transform: Callable[[Array], Array], times: Array, shift: float, distance: float) -> tuple[Array, Array]:
    """Return f(t) exp(shift t + distance^2 / 4t) and its absolute error.

    `transform(k)` is the transform of f at p = k^2, times exp(k distance). It may stack several along a first axis.
    """
    t = times.ravel()
    window = 4.0 ** np.floor(np.log2(t) / 2)
    drift = distance / (2 * t)
    saddle = np.sqrt(np.maximum(drift**2 + min(shift, 0.0), 0.0))
    own = saddle**2 * t > (2 * OFFSET) ** 2
    _, first, row = np.unique(np.where(own, -t, window), return_index=True, return_inverse=True)
    step = np.sqrt(EXTENT / np.where(own, t, window))[first, None] / NODES
    line = np.where(own, saddle, OFFSET / np.sqrt(window))[first, None] + 1j * step * (np.arange(NODES) + 0.5)
    k = np.sqrt(line**2 - shift)
    samples = transform(k) * line * (2 * step / np.pi)
    exponent = t[:, None] * (line[row] - drift[:, None]) ** 2 + (distance * shift / (k + line))[row]
    terms = samples[..., row, :] * np.exp(exponent)
    error = 2e-16 * np.abs(terms.real).sum(axis=-1) + np.abs(terms[..., -1])
    shape = (*terms.shape[:-2], *times.shape)
    return terms.real.sum(axis=-1).reshape(shape), error.reshape(shape)
