"""Labels for the columns of a table and for their values."""

import math
from collections.abc import Iterable
from typing import Any

from surfbranch.text import printable, shortened

LONGEST = 36
# A longer key would not fit over a panel.
LONGEST_KEY = 24
SYMBOLS = {
    "ratio": r"$q_\mathrm{c}/q_\mathrm{c}^\mathrm{crit}$",
    "qc": r"$q_\mathrm{c}$",
    "qa": r"$q_\mathrm{a}$",
    "qc_crit": r"$q_\mathrm{c}^\mathrm{crit}$",
    "lambda0": r"$\lambda_0$",
    "survival_limit": "survival limit",
    **{letter: f"${letter}$" for letter in "knrstxyz"},
}


def plain(text: str) -> str:
    """Text from a study, shortened to fit, in a form that Matplotlib does not take for a formula."""
    return shortened(printable(text), LONGEST).replace("$", r"\$")


def symbol(key: str) -> str:
    brief = key.removeprefix("domain.") if len(key) > LONGEST_KEY else key
    return SYMBOLS.get(key) or plain(brief.removeprefix("parameters."))


def number(value: float, digits: int = 3) -> str:
    if math.isinf(value):
        return r"$\infty$"
    mantissa, _, exponent = f"{float(f'{value:.{digits}g}'):.{max(digits, 5)}g}".partition("e")
    if not exponent:
        return mantissa.replace("-", "\N{MINUS SIGN}")
    return "$" + ("" if mantissa == "1" else rf"{mantissa}{{\times}}") + f"10^{{{int(exponent)}}}$"


def names(values: Iterable[Any]) -> dict[Any, str]:
    """Numbers get as many digits as it takes to tell them from each other, and from the critical ratio."""
    values = list(values)
    numbers = {1.0, *(value for value in values if not isinstance(value, str))}
    digits = next(n for n in range(4, 18) if len({f"{value:.{n}g}" for value in numbers}) == len(numbers))
    return {value: plain(value) if isinstance(value, str) else number(value, digits) for value in values}


def phrase(key: str, value: Any, among: Iterable[Any] = ()) -> str:
    name = names([value, *among])[value]
    return f"{symbol(key)}: {name}" if isinstance(value, str) else f"{symbol(key)} = {name}"
