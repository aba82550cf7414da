"""The expressions of --mask: conditions on keys, joined by & and |."""

import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from qscan_cli.base.errors import CallError

OPERATORS: dict[str, Callable[[Any, float], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
QUOTED = r"\"(?:[^\"]|\"\")*\"|'[^']*'"
KEY, TERM = r"[^\s:<>=&|()\",]+", r"[^\s&|()\",]+"
NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?![^\s&|)])"
ONE_KEY = re.compile(r"([^:]+):(.+)", re.DOTALL)
# VEP joins the consequences of one transcript by &, and a term may be such a whole text.
JOINED_TERMS = re.compile(r"[^:&|]+:\s*[\w./+-]+(([&|]|\s*,\s*)[\w./+-]+)+")
DEEPEST = 50


@dataclass(frozen=True)
class Terms:
    key: str
    terms: frozenset[str]

    def __str__(self) -> str:
        return f"{_quoted(self.key, KEY)}:{','.join(_quoted(term, TERM) for term in sorted(self.terms))}"


@dataclass(frozen=True)
class Comparison:
    key: str
    sign: str  # in OPERATORS
    value: float

    def holds(self, numbers: Any) -> Any:
        return OPERATORS[self.sign](numbers, self.value)

    def __str__(self) -> str:
        return f"{_quoted(self.key, KEY)}{self.sign}{self.value!r}"


@dataclass(frozen=True)
class Joined:
    sign: str  # & or |
    parts: tuple["Expression", ...]

    def __str__(self) -> str:
        return f" {self.sign} ".join(f"({part})" if isinstance(part, Joined) else str(part) for part in self.parts)


Condition = Terms | Comparison
Expression = Condition | Joined
EVERYTHING = Joined("&", ())


def conditions_of(expression: Expression) -> Iterator[Condition]:
    if isinstance(expression, Joined):
        for part in expression.parts:
            yield from conditions_of(part)
    else:
        yield expression


def evaluate(expression: Expression, truth_of: Callable[[Condition], Any]) -> Any:
    """Nothing can be negated, so a condition that turns true never makes the whole false."""
    if not isinstance(expression, Joined):
        return truth_of(expression)
    result = expression.sign == "&"
    for truth in (evaluate(part, truth_of) for part in expression.parts):
        result = result & truth if expression.sign == "&" else result | truth
    return result


def as_typed(expression: Expression) -> str:
    """Gives the one spelling that `parse` reads as this expression."""
    if isinstance(expression, Terms):
        plain = f"{expression.key}:{','.join(sorted(expression.terms))}"
        if _is_plain(plain) and plain_terms(plain) == expression:
            return plain
    text = str(expression)
    return f"({text})" if _is_plain(text) else text


def plain_terms(text: str) -> Terms | None:
    """Reads KEY:A,B, whatever is in its terms."""
    if not (match := ONE_KEY.fullmatch(text)):
        return None
    key, terms = match[1].strip(), frozenset(term.strip() for term in match[2].split(","))
    return Terms(key, terms) if key and all(terms) else None


def parse(name: str, text: str) -> Expression:
    if (_is_plain(text) or JOINED_TERMS.fullmatch(text)) and (terms := plain_terms(text)):
        return terms
    return _Parser(name, text).whole()


def _is_plain(text: str) -> bool:
    return ":" in text and not re.search(r"[&|]|^\s*\(|^[^:]*[<>]", text)


def _quoted(word: str, bare: str) -> str:
    return word if re.fullmatch(bare, word) and word[0] != "'" else '"' + word.replace('"', '""') + '"'


class _Parser:
    def __init__(self, name: str, text: str) -> None:
        self._name = name
        self._text = text
        self._at = 0

    def whole(self) -> Expression:
        expression = self._joined("|", depth=0)
        if self._take(r"\Z") is None:
            raise self._error("&, | or the end; put a term with spaces or brackets in quotes")
        return expression

    def _joined(self, sign: str, depth: int) -> Expression:
        parts: list[Expression] = []
        while not parts or self._take(re.escape(sign)):
            parts.append(self._joined("&", depth) if sign == "|" else self._operand(depth))
        return parts[0] if len(parts) == 1 else Joined(sign, tuple(parts))

    def _operand(self, depth: int) -> Expression:
        if depth < DEEPEST and self._take(r"\("):
            inner = self._joined("|", depth + 1)
            if not self._take(r"\)"):
                raise self._error("&, | or a closing bracket")
            return inner
        key = self._word(KEY, "a key")
        if self._take(":"):
            terms = [self._word(TERM, "a term")]
            while self._take(","):
                terms.append(self._word(TERM, "a term"))
            return Terms(key, frozenset(terms))
        if not (sign := self._take("|".join(OPERATORS))):
            raise self._error("one of : < <= > >=, as in lof=Consequence:stop_gained,frameshift_variant")
        number = self._take(NUMBER)
        if number is None or math.isinf(float(number)):
            raise self._error("a number")
        return Comparison(key, sign, float(number))

    def _word(self, bare: str, what: str) -> str:
        if (word := self._take(QUOTED)) and len(word) > 2:
            return word[1:-1].replace('""', '"') if word[0] == '"' else word[1:-1]
        if not word and (word := self._take(f"(?!'){bare}")):
            return word
        raise self._error(what)

    def _take(self, pattern: str) -> str | None:
        if not (match := re.compile(rf"\s*({pattern})").match(self._text, self._at)):
            return None
        self._at = match.end()
        return match[1]

    def _error(self, expected: str) -> CallError:
        marked = f"{self._text[: self._at]} <HERE> {self._text[self._at :].lstrip()}".strip()
        return CallError(f"--mask takes NAME=KEY:A,B or an expression. In {self._name}={marked} it needs {expected}")
