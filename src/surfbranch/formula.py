"""Formulas of position. They are parsed into a list of arithmetic steps, and never run as Python."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from functools import partial, reduce
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from surfbranch.arrays import Array
from surfbranch.checks import checked_real
from surfbranch.errors import InputError

MOST_CHARACTERS, MOST_DEPTH = 1000, 30
COORDINATES = ("x", "y", "z", "r")
FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "abs")},
    "min": np.minimum,
    "max": np.maximum,
}
ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
}
LOGARITHMS = {"log10": math.log(10), "log2": math.log(2)}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# As editors and other languages spell them.
SPELLINGS = {
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
    "\N{GREEK SMALL LETTER PI}": "pi",
    "\N{SUPERSCRIPT TWO}": "^2",
    "\N{SUPERSCRIPT THREE}": "^3",
    "**": "^",
}
HINTS = {"=": 'write "=="', "&": 'write "and"', "|": 'write "or"', "!": 'write "not"', "ln": 'write "log"'}
# These are no misspellings of the functions that they look like, and nor are the names in `math` and NumPy.
OTHER_FUNCTIONS = ("sec", "csc", "cot", "sech", "csch", "coth", "logistic", "logit", "expit", "sgn", "sq")
_TOKEN = re.compile(r"inside\s*\([^()]*\)|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|[a-z_][a-z_0-9]*|[<>=!]=|\S")
# No parameter may have these names. The last are kept for the time and the catalytic rate.
RESERVED = (*COORDINATES, *FUNCTIONS, *LOGARITHMS, "pi", "and", "or", "not", "inside", "t", "qc")
# The step of inside(name) is this, and then the name.
INSIDE = "inside:"

Step = float | str


class Formula(NamedTuple):
    """`steps` are in postfix order. A `condition` is true or false; within a number, it counts as 1 or 0."""

    text: str
    steps: tuple[Step, ...]
    condition: bool

    def __call__(self, points: Array, slack: float = 0.0) -> Array:
        """The value at points of shape (n, at most 3). True is 1, false is 0, and undefined is NaN.

        Numbers that differ by at most `slack` are equal.
        """
        x, y, z = np.pad(np.asarray(points, dtype=float), ((0, 0), (0, 3 - points.shape[1]))).T
        place = {"x": x, "y": y, "z": z, "r": np.hypot(np.hypot(x, y), z) if "r" in self.steps else x}
        return np.array(np.broadcast_to(self.compose(place, {}, slack), x.shape), dtype=float)

    def compose(
        self, place: Mapping[str, Any], operations: Mapping[str, Callable[..., Any]], slack: float = 0.0
    ) -> Any:
        """The formula of any kind of coordinates. The `operations` replace NumPy's, except between plain numbers."""
        stack: list[Any] = []
        subtract = operations.get("-", np.subtract)
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, float) or step in place:
                    stack.append(place[step] if isinstance(step, str) else step)
                elif function := ARITHMETIC.get(step) or FUNCTIONS.get(step):
                    operands = stack[-function.nin :]
                    plain = all(isinstance(operand, float) for operand in operands)
                    result = float(function(*operands)) if plain else operations.get(step, function)(*operands)
                    stack[-function.nin :] = [result]
                elif step == "not":
                    stack[-1] = 1 - stack[-1] if isinstance(stack[-1], float) else subtract(1.0, stack[-1])
                elif all(isinstance(operand, float) for operand in stack[-2:]):
                    stack[-2:] = [float(_decide(step, np.array(stack[-2]), np.array(stack[-1]), slack))]
                else:
                    stack[-2:] = [operations.get(step, partial(_decide, step, slack=slack))(*stack[-2:])]
        return stack[0]

    @property
    def constant(self) -> bool:
        return not set(self.steps) & set(COORDINATES)

    def with_coordinates(self, meanings: Mapping[str, Sequence[Step]]) -> "Formula":
        """With each coordinate replaced by some steps."""
        steps = (meanings.get(step, [step]) if isinstance(step, str) else [step] for step in self.steps)
        return self._replace(steps=tuple(step for some in steps for step in some))

    def then(self, function: str) -> "Formula":
        """That function of it."""
        return self._replace(steps=(*self.steps, function))

    def times(self, number: float) -> "Formula":
        return self if number == 1 else self._replace(steps=(*self.steps, number, "*"))

    def within(self, names: Collection[str]) -> "Formula":
        """In a compartment that lies inside the holes or regions of these names, in lower case, and in no other."""
        inside = {str(step) for step in self.steps if str(step).startswith(INSIDE)}
        return self.with_coordinates({step: [float(step.removeprefix(INSIDE) in names)] for step in inside})

    def settled(self, truth: Callable[["Formula", str], float]) -> "Formula":
        """Without conditions. `truth` gives that of a comparison, from its left side less its right, and its sign."""
        stack: list[tuple[Step, ...]] = []
        for step in self.steps:
            function = ARITHMETIC.get(str(step)) or FUNCTIONS.get(str(step))
            count = function.nin if function else 1 if step == "not" else 2 * (step in (*COMPARISONS, "and", "or"))
            operands = tuple(one for _ in range(count) for one in reversed(stack.pop()))[::-1]
            if step in COMPARISONS:
                stack.append((truth(self._replace(steps=(*operands, "-")), str(step)),))
            elif count and not function:
                stack.append((self._replace(steps=(*operands, step)).compose({}, {}),))
            else:
                stack.append((*operands, step))
        return self._replace(steps=stack[0])


def _decide(step: str, left: Array, right: Array, slack: float = 0.0) -> Array:
    if step == "and":
        return np.where((left == 0) | (right == 0), 0.0, left * right)
    if step == "or":
        return np.where((left == 1) | (right == 1), 1.0, left + right)
    equal = (left == right) | (np.abs(left - right) <= slack)
    less, more = (left < right) & ~equal, (left > right) & ~equal
    truths = less, less | equal, more, more | equal, equal, ~equal
    return np.where(np.isnan(left) | np.isnan(right), np.nan, truths[COMPARISONS.index(step)])


def _respelled(text: str) -> str:
    return reduce(lambda done, pair: done.replace(*pair), SPELLINGS.items(), text.lower())


class _Term(NamedTuple):
    steps: tuple[Step, ...]
    condition: bool = False


class _Parser:
    """Recursive descent, from the loosest operator to the tightest."""

    def __init__(self, text: str, place: str, coordinates: Sequence[str], compartments: Collection[str]) -> None:
        self._text, self._place, self._coordinates, self._compartments = text, place, coordinates, compartments
        self._tokens, self._depth = ["", *reversed(_TOKEN.findall(_respelled(text)))], 0

    def error(self, cause: str) -> InputError:
        return InputError(f'{self._place}: in "{self._text[:80]}{"..." * (len(self._text) > 80)}", {cause}')

    def _unexpected(self, wanted: str) -> InputError:
        token = self._tokens[-1]
        if not token:
            return self.error(f"{wanted} is missing at the end")
        return self.error(f'"{token}" stands where {wanted} should' + (f"; {HINTS[token]}" if token in HINTS else ""))

    def _take(self, *choices: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in choices else ""

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise self.error(f"the nesting is deeper than the limit of {MOST_DEPTH}")
        yield
        self._depth -= 1

    def _apply(self, step: str, *terms: _Term) -> _Term:
        logical = step in ("and", "or", "not")
        if logical and not all(term.condition for term in terms):
            raise self.error(f'"{step}" takes conditions, such as x < 1')
        return _Term((*(one for term in terms for one in term.steps), step), logical or step in COMPARISONS)

    def _chain(self, operand: Callable[[], _Term], *operators: str) -> _Term:
        term = operand()
        while operator := self._take(*operators):
            term = self._apply(operator, term, operand())
        return term

    def whole(self) -> _Term:
        term = self._either()
        if self._tokens[-1]:
            raise self._unexpected("an operator such as *")
        return term

    def _either(self) -> _Term:
        return self._chain(lambda: self._chain(self._negation, "and"), "or")

    def _negation(self) -> _Term:
        if self._take("not"):
            with self._deeper():
                return self._apply("not", self._negation())
        left, links = self._sum(), []
        while operator := self._take(*COMPARISONS):
            links.append(self._apply(operator, left, left := self._sum()))
        return reduce(lambda first, second: self._apply("and", first, second), links or [left])

    def _sum(self) -> _Term:
        return self._chain(lambda: self._chain(self._power, "*", "/"), "+", "-")

    def _power(self) -> _Term:
        if sign := self._take("+", "-"):
            with self._deeper():
                negated = self._apply("negative", term := self._power())
            return negated if sign == "-" else term
        base = self._atom()
        if not self._take("^"):
            return base
        with self._deeper():
            return self._apply("^", base, self._power())

    def _bracketed(self, several: bool) -> list[_Term]:
        if not self._take("("):
            raise self._unexpected('"("')
        with self._deeper():
            terms = [self._either()]
            while several and self._take(","):
                terms.append(self._either())
        if not self._take(")"):
            raise self._unexpected('")"')
        return terms

    def _inside(self, name: str) -> _Term:
        if name in self._compartments:
            return _Term((INSIDE + name,), True)
        if self._compartments:
            raise self.error(f'"inside" takes one of the names {", ".join(sorted(self._compartments))}, in brackets')
        raise self.error('"inside" takes the name of a hole, region or label behind a membrane, and there is none')

    def _atom(self) -> _Term:
        token = self._tokens[-1]
        if token == "(":
            return self._bracketed(False)[0]
        if not re.match(r"[a-z_0-9]|\.[0-9]", token) or token in ("and", "or", "not"):
            raise self._unexpected("a number")
        self._tokens.pop()
        if re.match(r"inside\b", token):
            return self._inside(token.removeprefix("inside").strip()[1:-1].strip(" \t\"'"))
        if token in ("min", "max"):
            if len(terms := self._bracketed(True)) < 2:
                raise self.error(f'"{token}" takes at least two numbers')
            return reduce(lambda first, second: self._apply(token, first, second), terms)
        if token in FUNCTIONS:
            return self._apply(token, *self._bracketed(False))
        if token in LOGARITHMS:
            return self._apply("/", self._apply("log", *self._bracketed(False)), _Term((LOGARITHMS[token],)))
        if token in self._coordinates or token == "pi":
            return _Term((math.pi if token == "pi" else token,))
        if token[0] in "0123456789.":
            if math.isinf(float(token)):
                raise self.error(f"the number {token} is too large")
            return _Term((float(token),))
        names = [*self._coordinates, "pi", *FUNCTIONS, *LOGARITHMS]
        other = token in OTHER_FUNCTIONS or token in vars(math) or token in vars(np)
        near = [] if other else get_close_matches(token, names, n=1)
        hint = HINTS.get(token) or (f'did you mean "{near[0]}"?' if near else f"the names are {', '.join(names)}")
        raise self.error(f'the name "{token[:30]}" is unknown here; {hint}')


def parse_formula(
    text: Any, place: str, condition: bool, coordinates: Sequence[str] = COORDINATES, compartments: Collection[str] = ()
) -> Formula:
    """`place` names the formula in messages. `inside` takes the `compartments`, which are in lower case."""
    if isinstance(text, bool) or not isinstance(text, str | Real):
        raise InputError(f"{place}: {text!r} must be a formula, such as {'x < 1' if condition else '2 * r^2'}")
    if len(text := str(text).strip()) > MOST_CHARACTERS:
        raise InputError(f"{place}: the formula has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}")
    parser = _Parser(text, place, coordinates, compartments)
    term = parser.whole()
    if condition and not term.condition:
        raise parser.error("a condition is needed, such as x < 1")
    return Formula(text, term.steps, condition)


def checked_parameters(given: Any) -> dict[str, float]:
    """Named numbers for formulas. Their names, like all in a formula, may be in any letter case."""
    if not isinstance(given, Mapping):
        raise InputError(f"parameters: {given!r} must map names to numbers, as in {{speed: 5}}")
    parameters: dict[str, float] = {}
    for key, value in given.items():
        if not re.fullmatch(r"[a-z_][a-z_0-9]{0,29}", name := str(key).strip().lower()):
            raise InputError(
                f'parameters: "{key}" must be up to 30 letters a to z, digits or _, and start with no digit'
            )
        if name in RESERVED or name in parameters:
            raise InputError(f'parameters: "{key}" already has a meaning in formulas; choose another name')
        parameters[name] = checked_real(f"parameters.{name}", value)
    return parameters


def substituted(text: Any, parameters: Mapping[str, float], place: str) -> Any:
    """The formula with each parameter's number in its place."""
    if not (parameters and isinstance(text, str)):
        return text
    tokens = _TOKEN.findall(plain := _respelled(text))
    for token in (token for token in tokens if token.isidentifier() and token not in (*RESERVED, *parameters)):
        for near in get_close_matches(token, parameters, n=1):
            raise InputError(f'{place}: in "{text[:80]}", the name "{token}" is unknown; did you mean "{near}"?')
    if parameters.keys().isdisjoint(tokens):
        return text
    return _TOKEN.sub(lambda found: f"({parameters[found[0]]!r})" if found[0] in parameters else found[0], plain)
