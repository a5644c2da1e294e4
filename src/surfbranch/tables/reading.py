"""Result tables for users."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surfbranch.tables.files import read_table

if TYPE_CHECKING:
    import pandas

    from surfbranch.accuracy.results import Result


def read(path: str | PathLike[str]) -> "pandas.DataFrame":
    """Open a result table. Its `attrs` hold the format version, the package version and the settings that made it."""
    table, facts = read_table(Path(path))
    frame = table.to_pandas()
    frame.attrs.update(facts)
    return frame


def solved_frame(*parts: tuple[list["Result"], dict[str, Any]], timed: bool = False) -> "pandas.DataFrame":
    """Curves or scalars, from lists of results that each have their labels. `attrs["refusals"]` has the reasons."""
    # A model that only returns arrays does without pyarrow.
    from surfbranch.tables.layout import CURVES, SCALARS, joined, solved_rows

    schema = CURVES if timed else SCALARS
    frame = joined(schema, [solved_rows(schema, results, **labels) for results, labels in parts]).to_pandas()
    reasons = (reason for results, _ in parts for result in results for reason in result.estimate.reasons)
    frame.attrs["refusals"] = list(dict.fromkeys(reasons))
    return frame
