"""What the summary of a study says. Its text has a part of it, and its page has all."""

from collections.abc import Mapping
from typing import NamedTuple

# A model's entry in the column `checks` is AGREES, UNCHECKED, or some of the FLAGS.
AGREES, UNCHECKED = "ok", "not compared"
DISAGREES = "DISAGREE"
FLAGS = DISAGREES, "MISSED", "SOME REFUSED"
LEGEND = "The counts are of models. The worst deviation and its limit are in units of the error."

# The cells of each column, by its heading.
Table = dict[str, list[str]]


class Cause(NamedTuple):
    """One kind of trouble. `together` stands for the `cases` where there is no room for them."""

    cases: list[str]
    together: str
    cure: str

    def listed(self, most: int) -> list[str]:
        return self.cases if len(self.cases) <= most else [self.together]


class Alert(NamedTuple):
    """The heading counts all that is wrong, so it is complete without the causes."""

    heading: str
    causes: list[Cause]


class Findings(NamedTuple):
    """`comparisons` has a row for each comparison, and the other tables one for each model."""

    headline: dict[str, str]
    swept: Table
    models: Table
    deviations: Table
    comparisons: Table
    remarks: list[str]
    alerts: list[Alert]
    asked: Table
    """The critical values and the sensitivities."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def model_name(model: Mapping[str, float]) -> str:
    return ", ".join(f"{key} = {value:g}" for key, value in model.items())


def is_text(heading: str) -> bool:
    """Whether a column is set flush left. Numbers are flush right."""
    return heading in ("regime", "checks", "comparison", "not compared")
