"""The long-time law of a curve as rows of the tables."""

from collections.abc import Iterator

import numpy as np

from surfbranch.accuracy.estimate import Estimate, refusal
from surfbranch.accuracy.results import Result, solvable
from surfbranch.arrays import Array
from surfbranch.errors import AccuracyError
from surfbranch.longtime.laws import Law, LongTime, law_name
from surfbranch.theory.quantities import tail_of


def _plain(values: Array | float, error: float = np.nan) -> Estimate:
    return Estimate(np.asarray(values), np.full(np.shape(values), error), np.where(np.isinf(values), "overflow", ""))


def law_curve(law: Law, times: Array) -> Result:
    return Result(law.quantity, _plain(law(times[times > 0])), law.number, times[times > 0], "asymptotic")


def law_results(long_time: LongTime, quantity: str, index: float | None) -> tuple[Law | None, list[Result]]:
    """The law of a curve, unless it has none or it is refused, and its amplitudes."""
    try:
        law = long_time.law(quantity, index)
    except AccuracyError as error:
        problem, heading = solvable(long_time.solver), f"{law_name(quantity)}: "
        refused = refusal(heading + str(error).removeprefix(heading))
        return None, list(_amplitudes(quantity, index, problem.regime if problem else None, refused))
    if law is None:
        return None, []
    amplitude = _plain(law.amplitude, law.error)
    return law, list(_amplitudes(quantity, index, law.regime, amplitude, law.unit, law.approximation))


def _amplitudes(
    quantity: str,
    index: float | None,
    regime: str | None,
    amplitude: Estimate,
    unit: float = 1.0,
    approximation: float = np.nan,
) -> Iterator[Result]:
    yield Result(f"{quantity}_amplitude", amplitude, index)
    like_mean = regime == "subcritical" or (regime, quantity) == ("supercritical", "moment")
    if (tail := tail_of(quantity, index)) and tail.coefficient and unit > 0 and like_mean:
        # G_0, Q_0 and the survival probability are one curve, whose coefficient is listed once.
        if quantity == "survival" or index:
            yield Result(tail.coefficient, amplitude.times(1 / unit), index or 0.0)
        if not np.isnan(approximation):
            yield Result(tail.coefficient, _plain(approximation / unit), index, method="asymptotic")
