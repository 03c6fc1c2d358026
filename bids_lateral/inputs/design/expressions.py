"""Parse contrast expressions into weights. They are never evaluated as code.

The grammar is::

    sum     = [sign] product {sign product}
    product = [number "*"] factor [("*" | "/") number]
    factor  = condition | quoted condition | "(" sum ")"

Conditions may hold spaces, hyphens or only digits, so the parser follows every reading that
fits the real names. Exactly one of them must reach the end of the text.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import chain

from bids_lateral.inputs.design.events import condition_name

_MAX_LENGTH = 2000
_MAX_BRACKETS = 50
_NUMERAL = r"(?:[0-9]{1,15}(?:\.[0-9]{0,15})?|\.[0-9]{1,15})"
_NUMBER = re.compile(rf" ?({_NUMERAL})")
_COEFFICIENT = re.compile(rf" ?({_NUMERAL})(?: ?/ ?({_NUMERAL}))? ?\*")
_QUOTED = re.compile(r""" ?(?:'([^']*)'|"([^"]*)"|`([^`]*)`)""")

_SIGNS = {"+": 1, "-": -1, "\N{MINUS SIGN}": -1, "\N{EN DASH}": -1}

_Weights = frozenset[tuple[str, Fraction]]
# One way to read part of the text: the position at which it ends, and its weights.
_Reading = tuple[int, _Weights]


class ExpressionError(ValueError):
    """An expression that is malformed or ambiguous, or that names an ``unknown`` condition."""

    def __init__(self, cause: str, unknown: str | None = None) -> None:
        super().__init__(cause)
        self.unknown = unknown


def parse_weights(expression: str, conditions: Sequence[str]) -> dict[str, float]:
    """Parse a weighted sum of conditions.

    Parameters
    ----------
    expression : str
        The sum, such as ``0.5*(words + sentences) - tones``.
    conditions : sequence of str
        The names that it may use.

    Returns
    -------
    dict of str to float
        The weights that are not zero, by condition.

    Raises
    ------
    ExpressionError
        If the expression has no reading or several, or all its weights are zero.
    """
    if len(expression) > _MAX_LENGTH or expression.count("(") > _MAX_BRACKETS:
        raise ExpressionError(f"longer than {_MAX_LENGTH} characters or {_MAX_BRACKETS} brackets")
    parser = _Parser(condition_name(expression), conditions)
    readings = [weights for end, weights in parser.sum(0) if end == len(parser.text)]
    if not readings:
        raise parser.failure()
    if len(readings) > 1:
        first, second = sorted(describe(_floats(weights)) for weights in readings)
        raise ExpressionError(f"ambiguous, as it can mean {first} or {second}")
    if not readings[0]:
        raise ExpressionError("its weights are all zero")
    return _floats(readings[0])


def describe(weights: dict[str, float]) -> str:
    """Write weights as an expression, with the positive terms first.

    Parameters
    ----------
    weights : dict of str to float
        The weight of each condition.

    Returns
    -------
    str
        An expression in the form that `parse_weights` reads.
    """
    text = ""
    for name, weight in sorted(weights.items(), key=lambda item: (item[1] < 0, item[0])):
        sign = "-" if weight < 0 else "+"
        coefficient = "" if abs(weight) == 1 else f"{abs(weight):g}*"
        text += f" {sign} {coefficient}{_quoted_if_needed(name)}"
    return text.removeprefix(" +").strip()


def _quoted_if_needed(name: str) -> str:
    if name.isidentifier():
        return name
    return f'"{name}"' if "'" in name else f"'{name}'"


def _floats(weights: _Weights) -> dict[str, float]:
    return {name: float(weight) for name, weight in sorted(weights)}


def _combine(first: _Weights, second: _Weights, factor: Fraction | int) -> _Weights:
    """Add ``factor`` times the second weights to the first, dropping any zeros."""
    total = dict(first)
    for name, weight in second:
        total[name] = total.get(name, Fraction(0)) + factor * weight
    return frozenset(item for item in total.items() if item[1])


class _Parser:
    """A recursive-descent parser whose rules each yield every reading from a position."""

    def __init__(self, text: str, conditions: Sequence[str]) -> None:
        self.text = text
        self.conditions = conditions
        # The furthest place where a condition was expected.
        self.stuck_at = 0
        self.sum = cache(self._sum)

    def _skip_space(self, at: int) -> int:
        return at + 1 if self.text.startswith(" ", at) else at

    def _after(self, symbol: str, at: int) -> int | None:
        """Return the position after ``symbol`` if it comes next, and otherwise None."""
        at = self._skip_space(at)
        return at + 1 if self.text.startswith(symbol, at) else None

    def _signed_products(self, at: int) -> Iterator[_Reading]:
        for symbol, sign in _SIGNS.items():
            start = self._after(symbol, at)
            if start is not None:
                for end, weights in self._product(start):
                    yield end, _combine(frozenset(), weights, sign)

    def _sum(self, start: int) -> list[_Reading]:
        # Two readings of a stretch prove it ambiguous; keeping no more bounds the work.
        found: dict[int, set[_Weights]] = defaultdict(set)

        def keep(end: int, weights: _Weights) -> None:
            if len(found[end]) < 2:
                found[end].add(weights)

        for end, weights in chain(self._product(start), self._signed_products(start)):
            keep(end, weights)
        for at in range(start, len(self.text)):
            if at in found:
                for end, term in self._signed_products(at):
                    for so_far in found[at]:
                        keep(end, _combine(so_far, term, 1))
        return [(end, weights) for end, readings in found.items() for weights in readings]

    def _product(self, at: int) -> Iterator[_Reading]:
        starts = [(at, Fraction(1))]
        match = _COEFFICIENT.match(self.text, at)
        if match and Fraction(match[2] or 1) != 0:
            starts.append((match.end(), Fraction(match[1]) / Fraction(match[2] or 1)))
        for start, coefficient in starts:
            for end, weights in self._factor(start):
                for scaled_end, scale in self._scales(end):
                    yield scaled_end, _combine(frozenset(), weights, coefficient * scale)

    def _scales(self, at: int) -> Iterator[tuple[int, Fraction]]:
        """Yield the readings of an optional ``* number`` or ``/ number``."""
        yield at, Fraction(1)
        for symbol, power in (("*", 1), ("/", -1)):
            start = self._after(symbol, at)
            match = None if start is None else _NUMBER.match(self.text, start)
            if match and Fraction(match[1]):
                yield match.end(), Fraction(match[1]) ** power

    def _factor(self, at: int) -> Iterator[_Reading]:
        at = self._skip_space(at)
        self.stuck_at = max(self.stuck_at, at)
        for end, name in self._names(at):
            yield end, frozenset({(name, Fraction(1))})
        if self.text.startswith("(", at):
            for end, weights in self.sum(at + 1):
                closed = self._after(")", end)
                if closed is not None:
                    yield closed, weights

    def _names(self, at: int) -> Iterator[tuple[int, str]]:
        for name in self.conditions:
            if self.text.startswith(name, at):
                yield at + len(name), name
        for pattern in (_QUOTED, _NUMBER):
            match = pattern.match(self.text, at)
            if match:
                name = condition_name(match[match.lastindex or 0])
                if name in self.conditions:
                    yield match.end(), name

    def failure(self) -> ExpressionError:
        """Explain why no reading reached the end of the text."""
        rest = self.text[self.stuck_at :]
        quoted = _QUOTED.match(rest)
        name = quoted[quoted.lastindex or 0] if quoted else re.split(r"[-+*/()]", rest)[0].strip()
        if name and condition_name(name) not in self.conditions:
            return ExpressionError(f"unknown condition '{name}'", name)
        return ExpressionError("not a weighted sum of conditions")
