"""What every reader returns: nodes, elements and groups of them, and the limits on their numbers."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.geometry.cells.uncertainty import Uncertainty

MOST_ELEMENTS = 10_000_000
MOST_BYTES = 2**30
# An array of more different whole numbers than this numbers the elements, and does not group them.
MOST_GROUPS = 2000
MOST_NAMED = 12


class Block(NamedTuple):
    """Elements of one family, as `elements.CORNERS` names it. A row lists the corners, and then any other nodes."""

    family: str
    rows: Array


class Group(NamedTuple):
    """`members` count the elements through all blocks, or the nodes if it is `of_nodes`."""

    names: tuple[str, ...]
    number: int | None
    members: Array
    of_nodes: bool = False

    @property
    def key(self) -> str:
        """What a study calls it."""
        return self.names[0] if self.names else str(self.number)

    @property
    def label(self) -> str:
        number = "" if self.number is None else f" ({self.number})"
        return f'"{self.names[0]}"{number}' if self.names else str(self.number)


class Field(NamedTuple):
    """A row of two or three `values` for each element, or for each node if it is `of_nodes`. Missing ones are NaN."""

    name: str
    values: Array
    of_nodes: bool
    time: str = ""
    """Which of several it is, as in "the last of 5 times"."""


class Contents(NamedTuple):
    """`nodes` have three coordinates. From `made` on, the entries are for meshes that are made here, not read."""

    nodes: Array
    blocks: list[Block]
    groups: list[Group]
    notes: tuple[str, ...] = ()
    """What the user should know of how the file was understood."""
    warnings: tuple[str, ...] = ()
    fields: tuple[Field, ...] = ()
    arrays: tuple[str, ...] = ()
    """The names of all data on the nodes or elements, for messages."""
    made: bool = False
    misfit: float = 0.0
    """The relative error in the areas of the walls."""
    solid: Array | None = None
    """The elements that are the domain if no region is chosen; by default all."""
    centres: Array | None = None
    """For the first elements, which are facets: the centres of the file's own facets that they lie in."""
    uncertainty: Uncertainty | None = None


UNJOINED = "The faces that its $Periodic pairs are walls like any other; to join them, give them `kind: periodic`."


class Damaged(ValueError):
    """A file breaks the rules of its format."""


class Unread(ValueError):
    """A file may be sound, and has something that is not read. The text follows its name, and ends with the cure."""


@contextmanager
def damaged_if_failing(cause: str) -> Iterator[None]:
    """For parsing a part of a format whose rules are all known."""
    try:
        yield
    except (InputError, Damaged, Unread):
        raise
    except (ValueError, LookupError, TypeError, ArithmeticError, StopIteration):
        raise Damaged(cause) from None


def remark(text: str, names: Iterable[object]) -> tuple[str, ...]:
    """A note or a warning, with the names in place of {}. There is none without names."""
    listed = list(dict.fromkeys(map(str, names)))
    more = f" and {len(listed) - MOST_NAMED:,} more" if len(listed) > MOST_NAMED else ""
    return (text.replace("{}", ", ".join(listed[:MOST_NAMED]) + more),) if listed else ()


def numbers_of(text: str | bytes) -> Array:
    with warnings.catch_warnings(action="error"):
        try:
            return np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
        except (ValueError, DeprecationWarning):
            raise Damaged("it has something else where a number should be") from None


def library(name: str, place: str, package: str = "") -> Any:
    try:
        # To planning/sources.py, an `import_module` of any name could be one of this package.
        return __import__(name, fromlist=["__name__"])
    except ImportError:
        package = package or name
        raise InputError(f"{place} cannot be read without {package}: pip install {package}") from None


def check_count(count: int, place: str) -> None:
    if count > MOST_ELEMENTS:
        raise InputError(f"{place} has {count:,} elements, and the limit is {MOST_ELEMENTS:,}; coarsen it")


def positions(numbers: Array, wanted: Array, what: str) -> Array:
    """Where a file's own `numbers` hold the `wanted` ones."""
    order = np.argsort(numbers, kind="stable")
    found = np.searchsorted(numbers[order], wanted).clip(max=len(numbers) - 1)
    for missing in wanted[numbers[order][found] != wanted] if len(numbers) else wanted.ravel():
        raise Damaged(f"it uses the {what} {missing:.0f}, which is missing")
    return order[found]


def check_numbers(numbers: Array, nodes: Array) -> None:
    """A node may be listed again, in the same place."""
    for number in numbers[(np.abs(nodes[positions(numbers, numbers, "node")] - nodes) > 0).any(axis=1)]:
        raise Unread(f"has two different nodes with the number {number:.0f}; save it as one mesh, numbered throughout")


def by_value(values: Array, members: Array) -> Iterator[tuple[int, Array]]:
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(distinct.astype(int).tolist(), np.split(members[order], starts[1:]), strict=False)


# scikit-fem marks the facets of a boundary with one bit for each side of a cell.
_SKFEM_SIDES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (0, 2)],
    "quad": [(0, 1), (1, 2), (2, 3), (0, 3)],
    "tetra": [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)],
}


def with_data(contents: Contents, data: Mapping[str, Array], main: Collection[str] = ()) -> Contents:
    """Add a group "name=value" for each value of the arrays that hold whole numbers, or NaN, for every element.

    Those of the `main` arrays are also called by the value alone.
    """
    blocks, groups = list(contents.blocks), list(contents.groups)
    for name, values in data.items():
        known = np.flatnonzero(_known(values))
        if not groups_by(values):
            continue
        if name.startswith("skfem:s:"):
            groups.append(Group((name[8:],), None, known[values[known] != 0]))
        elif name.startswith("skfem:b:") and (sides := _SKFEM_SIDES.get(blocks[0].family)):
            rows, first = blocks[0].rows, sum(len(block.rows) for block in blocks)
            bits = np.nan_to_num(values[: len(rows)]).astype(int)
            facets = np.vstack([rows[bits >> n & 1 == 1][:, side] for n, side in enumerate(sides)])
            blocks.append(Block("line" if facets.shape[1] == 2 else "triangle", facets))
            groups.append(Group((name[8:],), None, first + np.arange(len(facets))))
        else:
            for value, members in by_value(values[known], known):
                groups.append(Group((f"{name}={value}",), value if name in main else None, members))
    unused = [name for name, values in data.items() if not groups_by(values)]
    text = f"These arrays make no groups, which takes whole numbers of at most {MOST_GROUPS:,} different values: {{}}."
    return contents._replace(blocks=blocks, groups=groups, notes=contents.notes + remark(text, unused))


def _known(values: Array) -> Array:
    """DOLFIN gives unmarked elements the largest integer."""
    return np.asarray(np.abs(values) < 2.0**63)


def groups_by(values: Array) -> bool:
    values = values[_known(values)]
    return bool((values == values.round()).all() and 0 < len(np.unique(values)) <= MOST_GROUPS)
