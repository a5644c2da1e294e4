import ast
import builtins
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from surfbranch import InputError, Interval, Model, formula
from surfbranch.formula import parse_formula

POINTS = np.array([[0.3, -1.2, 0.7], [2.0, 0.5, -0.25]])
quick = settings(max_examples=200, derandomize=True, deadline=None, database=None)
ATOMS = st.sampled_from(["x", "y", "z", "r", "pi", "2.0", "0.5", "3e-1", ".25", "1.5E+0"])
NUMBERS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner)
        | st.builds(
            "{}({})".format, st.sampled_from(["", "-", "exp", "log", "sqrt", "sin", "cos", "tanh", "abs"]), inner
        )
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
        | st.builds("-{}".format, inner)
    ),
    max_leaves=8,
)
COMPARED = st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
CONDITIONS = st.recursive(
    st.builds("{} {} {}".format, ATOMS, COMPARED, ATOMS) | st.builds("{} < {} <= {}".format, ATOMS, ATOMS, ATOMS),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["and", "or"]), inner)
        | st.builds("not {}".format, inner)
        | st.builds("({})".format, inner)
    ),
    max_leaves=6,
)


def by_python(text, point):
    names = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs")}
    names |= {"min": np.minimum, "max": np.maximum, "number": np.float64, "pi": np.float64(math.pi)}
    tree = ast.parse(text, mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant):
            node.__class__, node.id, node.ctx = ast.Name, f"n{len(names)}", ast.Load()
            names[node.id] = np.float64(node.value)
    with np.errstate(all="ignore"):
        return eval(compile(tree, "", "eval"), names | dict(zip("xyzr", [*point, np.linalg.norm(point)], strict=True)))


@quick
@given(NUMBERS)
def test_numbers_follow_pythons_precedence(text):
    for spelt in (text, text.replace("**", "^").upper()):
        values = parse_formula(spelt, "f", condition=False)(POINTS)
        assert values == approx([by_python(text, point) for point in POINTS], nan_ok=True, rel=1e-9)


@quick
@given(CONDITIONS)
def test_conditions_follow_pythons_precedence(text):
    assert parse_formula(text, "f", condition=True)(POINTS).tolist() == [by_python(text, point) for point in POINTS]


PIECES = [*"xyr()+-*/^<=,.[]'\"_:;#\\\n 01e", "__import__", "lambda", "os", "if", "not", "and", "min", "exp", "\u0663"]


@quick
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=30), st.booleans())
def test_any_text_is_arithmetic_or_an_input_error(text, condition):
    try:
        parsed = parse_formula(text, "where", condition)
    except InputError as error:
        assert str(error).startswith("where: ")
        return
    allowed = {*formula.COORDINATES, *formula.FUNCTIONS, *formula.ARITHMETIC, *formula.COMPARISONS, "and", "or", "not"}
    assert all(isinstance(step, float) or step in allowed for step in parsed.steps)
    assert parsed(POINTS).shape == (2,)


def test_python_is_never_asked_to_run_a_formula(monkeypatch):
    with monkeypatch.context() as patch:
        for name in ("eval", "exec", "compile"):
            patch.delattr(builtins, name)
        values = parse_formula("9^9^9^9 + x", "f", condition=False)(POINTS)
    assert values.tolist() == [math.inf] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", 'the name "__import__" is unknown'),
        ("x.real < 1", '"." stands where an operator'),
        ("x = 0", 'write "=="'),
        ("x < 1 && y < 1", 'write "and"'),
        ("2x < 1", r'"x" stands where an operator such as \* should'),
        ("ln(x) < 1", 'write "log"'),
        ("sqr(x) < 1", 'did you mean "sqrt"'),
        ("asin(x) < 1", "the names are x, y, z, r, pi, exp"),
        ("sech(x) < 1", "the names are"),
        ("x < 0,5", '"," stands where'),
        ("(x < 1", r'"\)" is missing at the end'),
        ("x <", "a number is missing"),
        ("x", "a condition is needed"),
        ("x and y", '"and" takes conditions'),
        ("max(x) < 1", "at least two"),
        ("x < 1e999", "too large"),
        ("(" * 400 + "x < 1" + ")" * 400, "deeper than the limit of 30"),
        ("-" * 900 + "x < 1", "deeper than the limit of 30"),
        ("x+" * 600 + "x < 1", "limit is 1,000"),
        (True, "must be a formula"),
    ],
)
def test_a_faulty_formula_is_explained(text, message):
    with pytest.raises(InputError, match=f"^where: .*{message}"):
        parse_formula(text, "where", condition=True)


def test_long_sums_typography_rounding_and_undefined_values():
    assert parse_formula("+".join("x" * 499), "f", False)(POINTS) == approx(499 * POINTS[:, 0])
    typed = "\N{MINUS SIGN}x\N{SUPERSCRIPT TWO} \N{LESS-THAN OR EQUAL TO} \N{MINUS SIGN}\N{GREEK SMALL LETTER PI}"
    assert parse_formula(typed, "f", True)(POINTS).tolist() == [0, 1]
    assert parse_formula("x == 0.1 + 0.2", "f", True)(POINTS, slack=1e-12).tolist() == [1, 0]
    assert parse_formula("y > 0 and log(y) < 0", "f", True)(POINTS).tolist() == [0, 1]
    assert np.isnan(parse_formula("not log(y) < 0", "f", True)(POINTS)).tolist() == [True, False]


def test_other_logarithms_and_numpys_numbers():
    values = parse_formula("log10(x + 1) - log2(x)", "f", False)(POINTS)
    assert values == approx(np.log10(POINTS[:, 0] + 1) - np.log2(POINTS[:, 0]), rel=1e-14)
    for number in (np.int64(2), np.float32(2), np.uint8(2)):
        assert Model(Interval(0, 1), qc=0, potential=number, diffusivity_factor=number).lambda0 == approx(
            math.pi**2 / 2
        )
