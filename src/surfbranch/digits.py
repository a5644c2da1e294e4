"""Numbers as text, with no more digits than their errors support."""

import math
from collections.abc import Mapping

MOST_DIGITS = 8


def _to_place(value: float, place: int, most: int) -> str:
    """Rounded to a multiple of 10^place. Trailing zeros stay, unless `most` digits end sooner."""
    if not (value := round(float(value), -place)):
        return f"{0:.{-place}f}" if -4 <= place < 0 else "0"
    digits = int(f"{value:.12e}".partition("e")[2]) - place + 1
    return f"{value:.{most}g}" if digits > most else f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


def duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def rounded(value: float, error: float, most: int = MOST_DIGITS) -> str:
    """The last digit is uncertain by at most 3. Where even the first is by more, the error is shown."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.{most}g}"
    place = round(math.log10(error))
    return with_error(value, error) if abs(value) < max(error, 10.0**place) else _to_place(value, place, most)


def with_error(value: float, error: float) -> str:
    """The error has two digits if it begins with 1 or 2, and else one. The value ends at the same place."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return rounded(value, error) + (" +- inf" if error == math.inf else "")
    place = math.floor(math.log10(error / 3))
    return f"{_to_place(value, place, MOST_DIGITS)} +- {_to_place(error, place, MOST_DIGITS)}"


def magnified(pixels: float, ratio: float | None, by_ratio: bool) -> float:
    """The relative error that an image's geometry_error leaves in lambda0, which at a given qc is a difference."""
    return pixels * (max(1, ratio / abs(1 - ratio)) if not by_ratio and ratio and ratio != 1 else 1)


def rate_errors(
    solved: Mapping[str, tuple[float | None, float | None]],
    ratio: float | None,
    qc: float | None,
    by_ratio: bool,
    pixels: float = 0.0,
) -> dict[str, float]:
    """Of a model's lambda0 and qc_crit, which are `solved` with errors, and of its ratio and qc: one is given."""
    (lambda0, error), (critical, critical_error) = (solved.get(name, (0, 0)) for name in ("lambda0", "qc_crit"))
    errors = dict.fromkeys(("qc_crit", "ratio", "qc"), 0.0)
    if critical and critical < math.inf:
        relative = max((critical_error or 0) / critical, pixels)
        errors["qc_crit"] = relative * critical
        errors["qc" if by_ratio else "ratio"] = relative * ((qc if by_ratio else ratio) or 0)
    return errors | {"lambda0": max(error or 0, abs(lambda0 or 0) * magnified(pixels, ratio, by_ratio))}
