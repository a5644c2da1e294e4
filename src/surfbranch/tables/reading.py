"""Result tables for users."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from surfbranch.tables.files import read_table

if TYPE_CHECKING:
    import pandas


def read(path: str | PathLike[str]) -> "pandas.DataFrame":
    """Open a result table. Its `attrs` hold the format version, the package version and the settings that made it."""
    table, facts = read_table(Path(path))
    frame = table.to_pandas()
    frame.attrs.update(facts)
    return frame
