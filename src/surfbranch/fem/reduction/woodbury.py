"""Newton's matrix for a step of a reduced model: its resolvent, corrected for the few wall patterns that matter."""

import numpy as np

from surfbranch.arrays import Array
from surfbranch.fem.reduction.schur import Resolvent, apply
from surfbranch.fem.reduction.spectra import Spectrum

# The patterns that feed back less than this fraction of themselves are left out.
WEAK_FEEDBACK = 0.1


class Woodbury:
    def __init__(self, trace: Array, weights: Array) -> None:
        # The wall's patterns, the most compliant first: trace = patterns @ coupling.
        squares, turns = np.linalg.eigh((trace.T * weights) @ trace)
        kept = np.flatnonzero(squares > 1e-8 * squares[-1])[::-1]
        self._coupling = np.sqrt(squares[kept, None]) * turns[:, kept].T
        self._patterns = (turns[:, kept] / np.sqrt(squares[kept])).T @ trace.T * np.sqrt(weights)

    def __call__(self, spectrum: Spectrum, shifts: Array, slopes: Array | None, stale: bool) -> Resolvent:
        """For a flux with these slopes along the wall. It is cheap, and so always made anew."""
        resolvent = spectrum.resolvent(shifts)
        if slopes is None:
            return resolvent
        feedback = np.abs(slopes).max() * spectrum.compliances(self._coupling, shifts)
        if not (rank := 1 + np.flatnonzero(feedback > WEAK_FEEDBACK).max(initial=-1)):
            return resolvent
        coupling, patterns = self._coupling[:rank], self._patterns[:rank]
        form, responses = apply(patterns, slopes[:, None] * patterns.T), resolvent(coupling.T[..., None])
        loops = np.eye(rank) - form @ apply(coupling, responses).transpose(2, 0, 1)
        gains, responses = np.linalg.solve(loops, form[None]), responses.transpose(2, 0, 1).copy()

        def corrected(columns: Array) -> Array:
            change = resolvent(columns)
            return change + (responses @ (gains @ apply(coupling, change).T[..., None]))[..., 0].T

        return corrected
