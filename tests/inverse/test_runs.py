"""The data file, as people save it."""

import codecs

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surfbranch import InputError
from surfbranch.inverse import runs
from surfbranch.inverse.runs import Runs, distinct_runs, parse_runs, read_runs

PLAIN = distinct_runs(False, np.array([0.5, 1.25, 3.0]), np.array([1, 1, 0]))


@pytest.mark.parametrize(
    "text",
    [
        "t;extinct\r\n0,5;1\r\n1,25;1\r\n3;0\r\n",
        "sep=;\nt;extinct\n0,5;WAHR\n1,25;wahr\n3,0;FALSCH",
        "Extinct \t T \t remark\nyes\t0.5\tfine\n\nYes\t1.25\n\t\t\nno\t3\tlost, sadly\n",
        'Time and count of my "cells,,\n,,\nrun,t (s),extinct\n1,"0,5",true\n2,"1,25" ,TRUE\n3,3,False\n',
        "time and count\n# t extinct\n 5.0e-01  1.0e+00\n1.25 1\n# the last one\n3. 0\n",
        ',t,extinct,time,note\n0,3,0.0,10:30,"two\nlines"\n1,1.25,1.0,10:31,\n2,.5,1.0,10:32,\n,,,,mean\n',
        "t,extinct\rmin,-\r0.5,1,\r1.25,1,\r3,0,",
    ],
)
def test_tables_are_read_as_they_are_saved(text):
    assert parse_runs(text.encode()).digest == PLAIN.digest


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.floats(1e-6, 1e6), st.integers(0, 10_000)), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", "."), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.permutations([0, 1, 2]),
)
def test_any_dialect_gives_back_its_numbers(rows, marks, encoding, newline, order):
    separator, decimal = marks
    cells = [("T", "Count", "Größe"), *((f"{t:.17e}".replace(".", decimal), str(k), "µ") for t, k in rows)]
    lines = ["Messung für Müller", *(separator.join(row[n] for n in order) for row in cells)]
    assert (
        parse_runs(newline.join(lines).encode(encoding)).digest
        == distinct_runs(True, *map(np.array, zip(*rows, strict=True))).digest
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("0.5,1\n", "needs a header.*begins with '0.5,1'"),
        ("t,count\n\n", "no run below"),
        ("t,count,extinct\n1,1,0", "row 1: has both"),
        ("t,count,T\n1,1,2", "2 columns are named `t`"),
        ("title\nt,count\n1,2\n\n2,x", "row 5, column count: 'x' is not a number"),
        ("t,count\n1,2\nnan,2", "row 3, column t: 'nan' is not a number"),
        ("t,count\n#N/A,2", "row 2, column t"),
        ("t,count\n1,\n", "row 2, column count: is empty"),
        ("t,count\n1,2.5", "row 2, column count: '2.5' is not a count"),
        ("t,count\n1,-2", "not a count"),
        ("t,count\n-1,2", "row 2, column t: '-1' is negative"),
        ("t,count\n1e999,2", "not between"),
        ("t,count\n1,10001", "limit of 10,000"),
        ("t;count\n1;1.200", "row 2, column count: '1.200' is ambiguous"),
        ("t;count\n0,5;1\n0,7;1\n1.500;1", "row 4, column t: '1.500' is ambiguous"),
        ("t\tcount\n1,500\t1\n20\t1", "row 2, column t: '1,500' is ambiguous"),
        ("t;count\n1.234,5;1", "separators of thousands"),
        ("t,extinct\n0,5,1", "row 2: has 3 cells.*decimal commas"),
        ("t,extinct\n1,2", "row 2, column extinct: '2' must be 1 or 0"),
        ("t,extinct\n1,0\n0.0,1", "row 3, column t: '0.0' cannot be a time of extinction"),
        ('t,extinct,note\n1,0,\n1,0,"open\n2,1,', "row 3: has a quotation mark"),
        ("t,count\n0,1", "after t = 0"),
        ("PK\3\4sheet", "save it as CSV"),
    ],
)
def test_a_fault_is_named_by_its_place(text, message):
    with pytest.raises(InputError, match=message):
        parse_runs(text.encode())


def test_limits_and_missing_files_are_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"runs\.csv: cannot be read"):
        read_runs(path := tmp_path / "runs.csv")
    path.write_bytes(codecs.BOM_UTF8 + b"t,count\n" + b"1,1\n" * 5)
    for name, most in (("MOST_RUNS", 4), ("MOST_BYTES", 20)):
        monkeypatch.setattr(runs, name, most)
        with pytest.raises(InputError, match=f"limit of {most}"):
            read_runs(path)


def test_a_jobs_copy_holds_the_same_runs():
    assert Runs.restore(PLAIN.to_bytes()).digest == PLAIN.digest
