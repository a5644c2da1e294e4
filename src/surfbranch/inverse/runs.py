"""Observed runs, from a table as spreadsheets and scripts save it."""

import csv
import hashlib
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.errors import InputError
from surfbranch.text import text_of
from surfbranch.theory.quantities import MOST_PROBABILITY

MOST_BYTES, MOST_RUNS = 100_000_000, 1_000_000
MOST_TITLE_LINES = 100
TIME_RANGE = 1e-100, 1e100
SEPARATORS = "\t;,| "
NAMES = {"t": "t", "time": "t", "count": "count", "counts": "count", "extinct": "extinct"}
# A spreadsheet writes its truth values in the language of its menus.
TRUTH = dict.fromkeys(("yes", "y", "true", "ja", "wahr", "oui", "vrai", "verdadero", "vero"), 1) | dict.fromkeys(
    ("no", "n", "false", "nein", "falsch", "non", "faux", "falso"), 0
)
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_UNIT = re.compile(r"-|[mnu\u00b5\u03bc]?s|sec|min|h|d|(second|minute|hour|day)s|[(\[].*[)\]]")
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2212\u201c\u201d", '  -""', "\ufeff\u200b")


class Runs(NamedTuple):
    """The distinct observations, sorted, and how often each was made. An outcome is a count, or 1 for an extinction."""

    counted: bool
    times: Array
    outcomes: Array
    repeats: Array

    def to_bytes(self) -> bytes:
        """Equal for equal data, however they were saved or ordered."""
        return np.concatenate([[self.counted], *self[1:]]).astype("<f8").tobytes()

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.to_bytes()).hexdigest()[:16]

    @classmethod
    def restore(cls, content: bytes) -> "Runs":
        """From what `to_bytes` made."""
        numbers = np.frombuffer(content, "<f8")
        times, outcomes, repeats = numbers[1:].reshape(3, -1)
        return cls(bool(numbers[0]), times, outcomes.astype(int), repeats.astype(int))

    def describe(self, index: int) -> str:
        return f"t = {self.times[index]:g} and {'count' if self.counted else 'extinct'} = {self.outcomes[index]}"


def distinct_runs(counted: bool, times: Array, outcomes: Array) -> Runs:
    pairs, repeats = np.unique(times + 1j * outcomes, return_counts=True)
    return Runs(counted, pairs.real + 0.0, pairs.imag.astype(int), repeats)


class Header(NamedTuple):
    line: int
    separator: str
    names: list[str]


class Cell(NamedTuple):
    row: int
    column: str
    text: str

    def fault(self, cause: str) -> InputError:
        return InputError(f"row {self.row}, column {self.column}: {f'{self.text[:40]!r} ' * bool(self.text)}{cause}")


def _split(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with its number, counted as a spreadsheet does."""
    text = "\n".join(line.strip() for line in lines) if separator == " " else "\n".join(lines)
    text = text if separator == " " else re.sub(f'" +(?=[{separator}\n]|$)', '"', text)
    return enumerate(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True), 1)


def _name(cell: str) -> str:
    """Without a leading #, or a unit in brackets."""
    return NAMES.get(re.sub(r"^#\s*|\s*[(\[].*[)\]]$", "", cell.strip()).strip("'").lower(), "")


def _header(lines: list[str]) -> Header:
    """Spaces separate only as a last resort, since a title may have the words "time" and "count"."""
    for separators in (SEPARATORS[:-1], " "):
        found = []
        for number, line in enumerate(lines[:MOST_TITLE_LINES], 1):
            for separator in separators:
                cells = next(csv.reader([line.lstrip("# ")[:100_000]], delimiter=separator, skipinitialspace=True), [])
                names = list(map(_name, cells))
                if "t" in map(str.lower, map(str.strip, cells)):
                    names = [
                        "" if cell.strip().lower() == "time" else own for cell, own in zip(cells, names, strict=True)
                    ]
                if "t" in names and {"count", "extinct"} & set(names):
                    found.append(Header(number, separator, names))
        if found:
            return found[-1 if separators == " " else 0]
    first = next((line.strip() for line in lines if line.strip()), "")
    raise InputError(
        f"needs a header with the columns `t` and either `count` or `extinct`, within its first {MOST_TITLE_LINES} "
        f"lines; {f'it begins with {first[:60]!r}' if first else 'it is empty'}"
    )


def _columns(lines: list[str], header: Header) -> tuple[list[Cell], list[Cell]]:
    names, columns = header.names, (list[Cell](), list[Cell]())
    if "count" in names and "extinct" in names:
        raise InputError(f"row {header.line}: has both `count` and `extinct`; rename the one that is not to be fitted")
    wanted, row = ("t", "count" if "count" in names else "extinct"), 0
    for name in (name for name in wanted if names.count(name) > 1):
        raise InputError(f"row {header.line}: {names.count(name)} columns are named `{name}`; rename all but one")
    places = [names.index(name) for name in wanted]
    try:
        for row, cells in _split(lines[header.line :], header.separator):
            texts = [cells[place].strip() if place < len(cells) else "" for place in places]
            if not any(texts) or cells[0].partition(" ")[0] == "#":
                continue
            if (
                row == 1
                and _UNIT.fullmatch(texts[0])
                and not (_NUMBER.fullmatch(texts[1]) or texts[1].lower() in TRUTH)
            ):
                continue
            if "".join(cells[len(names) :]).strip() or (header.separator == " " and len(cells) < len(names)):
                cure = "; with decimal commas, separate the columns by semicolons" * (header.separator == ",")
                raise InputError(f"row {header.line + row}: has {len(cells)} cells, but the header {len(names)}{cure}")
            for column, name, text in zip(columns, wanted, texts, strict=True):
                column.append(Cell(header.line + row, name, text))
            if len(columns[0]) > MOST_RUNS:
                raise InputError(f"has more than the limit of {MOST_RUNS:,} runs")
    except csv.Error:
        raise InputError(f"row {header.line + row + 1}: has a quotation mark that is not closed") from None
    if not columns[0]:
        raise InputError("has no run below its header")
    return columns


def _number(cell: Cell, otherwise: str = "is not a number") -> float:
    if not _NUMBER.fullmatch(cell.text):
        marks = re.fullmatch(r"\d[\d.,' ]*", cell.text)
        cause = "has separators of thousands; leave them out" if marks else otherwise
        raise cell.fault(cause if cell.text else "is empty; fill it in, or delete the row")
    return float(cell.text.replace(",", "."))


def _times(cells: list[Cell], separator: str) -> Array:
    """A column has one decimal mark. Between semicolons it is the comma, unless some cell shows that it is not."""
    times = np.array([_number(cell) for cell in cells])
    points, commas = ([cell for cell in cells if mark in cell.text] for mark in ".,")
    if points and commas:
        odd, usual = (own[0] for own in sorted((commas, points), key=len))
        raise odd.fault(f"is ambiguous, since row {usual.row} has {usual.text!r}; use one decimal mark throughout")
    if (doubtful := points if separator == ";" else commas) and all(_THOUSANDS.fullmatch(c.text) for c in doubtful):
        raise doubtful[0].fault(
            "is ambiguous: its mark may separate decimals or thousands; write four decimals, or none"
        )
    for index in np.flatnonzero((times != 0) & ~((TIME_RANGE[0] < times) & (times < TIME_RANGE[1]))):
        raise cells[index].fault(
            "is negative" if times[index] < 0 else f"is not between {TIME_RANGE[0]} and {TIME_RANGE[1]}"
        )
    return times


def _count(cell: Cell) -> int:
    if _THOUSANDS.fullmatch(cell.text):
        raise cell.fault("is ambiguous: its mark may separate decimals or thousands; write a count in digits alone")
    if (number := _number(cell)) > MOST_PROBABILITY:
        raise cell.fault(f"exceeds the limit of {MOST_PROBABILITY:,} particles; use counts from an earlier time")
    if number < 0 or number != int(number):
        raise cell.fault("is not a count, which is a whole number from 0 up")
    return int(number)


def _truth(cell: Cell) -> int:
    cause = "must be 1 or 0, yes or no, true or false"
    if (number := TRUTH[word] if (word := cell.text.lower()) in TRUTH else _number(cell, cause)) not in (0, 1):
        raise cell.fault(cause)
    return int(number)


def parse_runs(content: bytes) -> Runs:
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
        raise InputError("is a workbook or another binary file; save it as CSV")
    if "\0" in (text := text_of(content).translate(_TYPOGRAPHY)):
        raise InputError("is not a text file, or is damaged; save it again as CSV")
    header = _header(lines := text.split("\n"))
    first, second = _columns(lines, header)
    counted, times = "count" in header.names, _times(first, header.separator)
    outcomes = np.array(list(map(_count if counted else _truth, second)))
    for index in () if counted else np.flatnonzero((times == 0) & (outcomes == 1)):
        raise first[index].fault("cannot be a time of extinction, which is positive; give more digits")
    if not times.any():
        raise InputError("has no run that was seen after t = 0")
    return distinct_runs(counted, times, outcomes)


def read_runs(path: Path) -> Runs:
    try:
        with open(path, "rb") as file:
            if len(content := file.read(MOST_BYTES + 1)) > MOST_BYTES:
                raise InputError(f"is larger than the limit of {MOST_BYTES:,} bytes")
        return parse_runs(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except InputError as error:
        raise InputError(f"{path}{',' if str(error).startswith('row ') else ':'} {error}") from None
