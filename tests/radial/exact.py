"""Laplace transforms in mpmath, written from the differential equation and sharing nothing with the package."""

import mpmath as mp


def _basis(dimension, k, r):
    """Two radial solutions of Laplacian w = k^2 w, each as (value, derivative)."""
    if dimension == 2:
        return (mp.besseli(0, k * r), k * mp.besseli(1, k * r)), (mp.besselk(0, k * r), -k * mp.besselk(1, k * r))
    scale, bend = (1, 0) if dimension == 1 else (1 / r, 1 / r)
    return [(scale * mp.exp(s * r), scale * mp.exp(s * r) * (s - bend)) for s in (k, -k)]


def transform(shape, robin, radius, name):
    """Of "survival", "propagator" or "absorption", with the catalytic wall absorbing at the rate `robin`."""
    sign = 1 if shape.catalytic == "outer" else -1
    value_weight, slope_weight = (1, 0) if shape.qa == float("inf") else (mp.mpf(shape.qa), 1)

    def function(p):
        k = mp.sqrt(p)
        c = [
            sign * slope + robin * value for value, slope in _basis(shape.dimension, k, mp.mpf(shape.catalytic_radius))
        ]
        a = [
            value_weight * value - sign * slope_weight * slope
            for value, slope in _basis(shape.dimension, k, mp.mpf(shape.absorbing_radius))
        ]
        on_c, on_a = {
            "propagator": (1, 0),
            "absorption": (0, value_weight),
            "survival": (-robin / p, -value_weight / p),
        }[name]
        (first, _), (second, _) = _basis(shape.dimension, k, mp.mpf(radius))
        solution = ((on_c * a[1] - on_a * c[1]) * first + (on_a * c[0] - on_c * a[0]) * second) / (
            c[0] * a[1] - c[1] * a[0]
        )
        return solution + (1 / p if name == "survival" else 0)

    return function


def inverse(function, t, shift=0, digits=24):
    with mp.workdps(digits):
        return float(mp.invertlaplace(lambda p: function(p + shift), t, method="talbot") * mp.exp(mp.mpf(shift) * t))
