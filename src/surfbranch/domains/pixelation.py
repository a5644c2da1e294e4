"""The scalar `geometry_error`: the relative error that an image's pixels leave open."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from surfbranch.accuracy.estimate import Estimate
from surfbranch.accuracy.results import Result
from surfbranch.accuracy.solver import Solver
from surfbranch.domains.domain import Domain
from surfbranch.errors import AccuracyError


class Pixelation(NamedTuple):
    """That of no `quantity` is for a domain that is no image, or whose result is refused."""

    quantity: str = ""
    error: float = 0.0
    tolerance: float = 0.0

    def results(self, quantity: str) -> list[Result]:
        """Its row, if that belongs beside the one of this quantity."""
        estimate = Estimate(np.array(self.error), np.array(0.0), np.array(""))
        return [Result("geometry_error", estimate)] * (quantity == self.quantity)

    @property
    def warnings(self) -> list[str]:
        percent = f"{float(f'{100 * self.error:.2g}'):g}%"
        text = f"The pixels leave {self.quantity} open by {percent} (geometry_error); only a finer image narrows that."
        return [text] * (self.error > self.tolerance)


def pixelation(domain: Domain, solver: Solver) -> Pixelation:
    with suppress(AccuracyError):
        if found := domain.geometry_error(solver):
            return Pixelation(*found, solver.medium.tolerance)
    return Pixelation()
