"""The number of copies that replace a particle at a catalytic event, and its generating function h."""

import math
from collections.abc import Mapping
from numbers import Integral, Real

import numpy as np
from numpy.polynomial.polynomial import polyval

from surfbranch.arrays import Array
from surfbranch.errors import InputError

MOST_OFFSPRING = 255


def _tail_sums(coefficients: Array) -> Array:
    """The coefficients of (f(1) - f(s)) / (1 - s)."""
    return np.append(np.cumsum(coefficients[:0:-1])[::-1], 0.0)


class OffspringLaw:
    """Every polynomial here has positive coefficients, so none loses digits for s between 0 and 1."""

    def __init__(self, law: Mapping[int, float]) -> None:
        if not isinstance(law, Mapping) or not law:
            raise InputError("offspring: give each number of copies its probability, as in {2: 1.0}")
        for count, probability in law.items():
            if not isinstance(count, Integral) or not 0 <= count <= MOST_OFFSPRING:
                raise InputError(f"offspring: {count!r} must be a whole number of copies from 0 to {MOST_OFFSPRING}")
            if not isinstance(probability, Real) or not 0 <= probability <= 1:
                raise InputError(f"offspring: the probability {probability!r} must lie between 0 and 1")
        total = math.fsum(law.values())
        if abs(total - 1) > 1e-9:
            raise InputError(f"offspring: the probabilities add up to {total:.12g}; they must add up to 1")
        largest = max(count for count in law if law[count] > 0)
        self.probabilities = np.array([law.get(count, 0.0) / total for count in range(largest + 1)])
        excess = math.fsum((count - 1) * law[count] for count in law) / total
        # A law typed in decimals with mean 1 misses it only by rounding.
        self.excess = excess if abs(excess) > 1e-15 else 0.0
        self.crowding = np.trim_zeros(_tail_sums(_tail_sums(self.probabilities)), "b")
        self._slope_loss = _tail_sums(self._taylor_coefficients(1))

    def probability(self, count: int) -> float:
        return float(self.probabilities[count]) if count < len(self.probabilities) else 0.0

    def _taylor_coefficients(self, order: int) -> Array:
        return np.array([math.comb(n, order) * p for n, p in enumerate(self.probabilities)][order:] or [0.0])

    def taylor(self, order: int, s: Array | float) -> Array:
        """The derivative of h of this order at s, over order!."""
        return np.asarray(polyval(s, self._taylor_coefficients(order)))

    def shortfall(self, u: Array) -> Array:
        """mean u - (1 - h(1 - u)): how far the flux of 1 - G falls below its linear part."""
        return u**2 * polyval(1 - u, np.append(self.crowding, 0.0))

    def slope_loss(self, u: Array) -> Array:
        """mean - h'(1 - u), the derivative of `shortfall`."""
        return u * polyval(1 - u, self._slope_loss)

    def coupling(self, base: Array | float, lower: list[Array], damping: Array | float = 1.0) -> Array:
        """The coefficient of x^k in h(base + sum_(j<k) lower_j x^j), with k = len(lower) + 1.

        A product of i of the `lower` terms is multiplied by damping^(i - 1).
        """
        terms = np.array(np.broadcast_arrays(*lower))
        power, total = terms, np.zeros_like(terms[0])
        for order in range(2, min(len(terms) + 1, len(self.probabilities) - 1) + 1):
            # power[n] is the coefficient of x^(order + n) in the order-th power of the sum.
            needed = range(len(terms) + 2 - order)
            power = np.array([(damping * power[: n + 1] * terms[n::-1]).sum(axis=0) for n in needed])
            total = total + self.taylor(order, base) * power[-1]
        return total
