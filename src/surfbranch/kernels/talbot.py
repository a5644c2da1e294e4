"""Laplace inversion on a Talbot contour, with relative accuracy at both short and long times.

The contour is the parabola p = (a + i y)^2 - shift. The shift puts the principal pole at its focus, which divides the
exponential tail out. For a function that starts like exp(-distance^2 / 4t), a is moved to the saddle point, which
divides that factor out too. If such a function also grows, its pole may lie beyond the saddle, and the parabola is
drawn in (sqrt p - saddle)^2 instead.
"""

from collections.abc import Callable

import numpy as np

from surfbranch.arrays import Array, Scaled

# With a sqrt(t) between 0.75 and 1.5, 48 nodes out to exp(-y^2 t) = exp(-38) put truncation, aliasing and rounding
# all near 1e-15. One contour therefore serves a factor of 4 in time.
NODES = 48
OFFSET = 0.75
EXTENT = 38.0
# From this value of a sqrt(t) on, the poles are so far from the saddle that every third node does as well.
SHARP = 5.0
# If the principal mode falls by fewer e-foldings than this over the distance, growth needs no contour of its own.
SLOW_GROWTH = 1.5


Transform = Callable[[Array], Array]


def invert(transform: Transform, times: Array, shift: float, distance: float) -> tuple[Array, Array]:
    """Return f(t) exp(shift t + distance^2 / 4t) and its absolute error.

    `transform(k)` is the transform of f at p = k^2, times exp(k distance). It may stack several along a first axis.
    """
    values, errors, exponent = integrate(transform, times, shift, distance)
    return values * np.exp(exponent), errors * np.exp(exponent)


def invert_scaled(transform: Transform, times: Array, shift: float, distance: float) -> Scaled:
    """f(t) itself, whatever its size."""
    values, _, exponent = integrate(transform, times, shift, distance)
    return Scaled(values, exponent - shift * times - distance**2 / (4 * times))


def integrate(transform: Transform, times: Array, shift: float, distance: float) -> tuple[Array, Array, Array]:
    """The results of `invert` over the exponential of the third."""
    t = times.ravel()
    if -shift * distance**2 > SLOW_GROWTH**2:
        terms, exponent = _growing_terms(transform, t, -shift, distance)
    else:
        terms, exponent = _terms(transform, t, shift, distance), np.zeros(len(t))
    error = 2e-16 * np.abs(terms.real).sum(axis=-1) + np.abs(terms[..., -1])
    shape = (*terms.shape[:-2], *times.shape)
    return terms.real.sum(axis=-1).reshape(shape), error.reshape(shape), exponent.reshape(times.shape)


def _terms(transform: Transform, t: Array, shift: float, distance: float) -> Array:
    window = 4.0 ** np.floor(np.log2(t) / 2)
    drift = distance / (2 * t)
    own = drift**2 * t > (2 * OFFSET) ** 2
    _, first, row = np.unique(np.where(own, -t, window), return_index=True, return_inverse=True)
    step = np.sqrt(EXTENT / np.where(own, t, window))[first, None] / NODES
    line = np.where(own, drift, OFFSET / np.sqrt(window))[first, None] + 1j * step * (np.arange(NODES) + 0.5)
    k = np.sqrt(line**2 - shift)
    weights = np.where((drift**2 * t > SHARP**2)[first, None], 3 * (np.arange(NODES) % 3 == 1), 1)
    values = transform(k[weights > 0])
    samples = np.zeros((*values.shape[:-1], *k.shape), complex)
    samples[..., weights > 0] = values
    samples *= weights * line * (2 * step / np.pi)
    if distance == 0:
        # The contours differ only in scale, so times that lie alike in their windows share their exponentials.
        _, some, alike = np.unique(t / window, return_index=True, return_inverse=True)
        return np.asarray(samples[..., row, :] * np.exp(t[some, None] * line[row[some]] ** 2)[alike])
    exponent = t[:, None] * (line[row] - drift[:, None]) ** 2 + (distance * shift / (k + line))[row]
    return np.asarray(samples[..., row, :] * np.exp(exponent))


def _growing_terms(transform: Transform, t: Array, growth: float, distance: float) -> tuple[Array, Array]:
    t, pole = t[:, None], np.sqrt(growth)
    drift = distance / (2 * t)
    centre, gap, lead = np.minimum(drift, pole), np.maximum(pole - drift, 0.0), np.maximum(drift - pole, 0.0)
    step = np.sqrt(EXTENT / t) / NODES
    offset = np.maximum(OFFSET / np.sqrt(t) - lead, 0.0) + 1j * step * (np.arange(NODES) + 0.5)
    line = lead + offset
    root = np.sqrt(line**2 + gap**2)
    k = centre + root
    terms = transform(k) * k * line / root * np.exp(t * offset**2) * (2 * step / np.pi)
    return terms, (t * centre * (centre - 2 * pole)).ravel()
