"""The grammar of formulas. Text becomes a tree of known operations, and is never evaluated as code."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

from bsdelab import limits
from bsdelab.errors import InputError, excerpt, unknown
from bsdelab.inputs.tokens import Token, tokenize


class Call(NamedTuple):
    function: str
    arguments: tuple["Tree", ...]


# A constant, a variable or an operation.
Tree: TypeAlias = float | str | Call

_ELEMENTARY = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc"
FUNCTIONS: dict[str, Callable[..., float]] = {name: getattr(math, name) for name in _ELEMENTARY.split()} | {
    "ncdf": lambda v: math.erfc(-v / math.sqrt(2)) / 2,
    "abs": abs,
    "sign": lambda v: float((v > 0) - (v < 0)),
    "step": lambda v: ((v > 0) + (v >= 0)) / 2,
    "max": max,
    "min": min,
}
_SYNONYMS = {"ln": "log", "heaviside": "step"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
_OPERATIONS: dict[str, Callable[..., float]] = {
    "+": lambda *terms: math.fsum(terms),
    "*": lambda *factors: math.prod(factors),
    "/": operator.truediv,
    "^": math.pow,
}


def parse(text: str, names: Mapping[str, Tree]) -> Tree:
    """Read a formula in which each of `names` stands for a constant or a variable."""
    return _Parser(tokenize(text), {"pi": math.pi, "π": math.pi, **names}).formula()


def evaluate(text: str, constants: Mapping[str, float] | None = None) -> float:
    value = parse(text, constants or {})
    assert isinstance(value, float)
    return value


def checked_constant(value: float) -> float:
    if not abs(value) <= limits.CONSTANT:
        raise InputError(f"a constant is larger than the limit of {limits.CONSTANT:g}")
    return value


def _apply(function: str, *arguments: Tree) -> Tree:
    """Constants are folded in floating point, so that 9^9^9 overflows at once."""
    if function == "/" and arguments[1] == 0:
        raise InputError("division by zero")
    if not all(isinstance(argument, float) for argument in arguments):
        return Call(function, arguments)
    try:
        return checked_constant(float((_OPERATIONS.get(function) or FUNCTIONS[function])(*arguments)))
    except OverflowError:
        return checked_constant(math.inf)
    except InputError:
        raise
    except ValueError:
        values = ", ".join(f"{argument:g}" for argument in arguments if isinstance(argument, float))
        raise InputError(f"{function!r} is undefined at {values}") from None


class _Parser:
    def __init__(self, tokens: list[Token], names: Mapping[str, Tree]) -> None:
        self.tokens, self.names = tokens, names
        self.position = self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *signs: str) -> str:
        if self.next.kind != "sign" or self.next.text not in signs:
            return ""
        self.position += 1
        return self.tokens[self.position - 1].text

    def formula(self) -> Tree:
        tree = self.comparison()
        if self.next.kind != "end":
            raise self.unexpected()
        return tree

    def comparison(self) -> Tree:
        left = self.sum()
        sign = self.take("<", "<=", ">", ">=")
        if not sign:
            return left
        right = self.sum()
        if self.take("<", "<=", ">", ">="):
            raise InputError("comparisons do not chain; write (a < x)*(x < b)")
        larger, smaller = (left, right) if sign[0] == ">" else (right, left)
        gap = _apply("+", larger, _apply("*", -1.0, smaller))
        return _apply("step", gap) if gap != 0 else float("=" in sign)

    def sum(self) -> Tree:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else _apply("*", -1.0, term))
        return terms[0] if len(terms) == 1 else _apply("+", *terms)

    def product(self) -> Tree:
        tree, factors = self.signed(), 1
        while sign := self.take("*", "/"):
            tree, factors = _apply(sign, tree, self.signed()), factors + 1
            if factors > limits.FORMULA_FACTORS:
                raise InputError(f"a product has more factors than the limit of {limits.FORMULA_FACTORS}")
        return tree

    def signed(self) -> Tree:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            raise InputError(f"the formula is nested deeper than the limit of {limits.FORMULA_DEPTH}")
        if sign := self.take("+", "-"):
            tree = self.signed() if sign == "+" else _apply("*", -1.0, self.signed())
        else:
            tree = self.atom()
            if self.take("^"):
                tree = _apply("^", tree, self.signed())
        self.depth -= 1
        return tree

    def atom(self) -> Tree:
        token = self.next
        if self.take("("):
            tree = self.comparison()
            self.close()
            return tree
        if token.kind not in ("number", "name"):
            raise self.unexpected()
        self.position += 1
        if token.kind == "number":
            return checked_constant(float(token.text))
        function = _SYNONYMS.get(token.text.lower(), token.text.lower())
        if self.next.text == "(" and (function in FUNCTIONS or token.text not in self.names):
            return self.call(function)
        if token.text in self.names:
            return self.names[token.text]
        if function in FUNCTIONS:
            raise InputError(f"{token.text} is a function; write {token.text}(...)")
        if token.text == "e":
            raise InputError("'e' is not defined; write exp(...), or make it a parameter")
        raise InputError(unknown("name", token.text, (name for name in self.names if name != "π")))

    def call(self, function: str) -> Tree:
        if function not in FUNCTIONS:
            raise InputError(unknown("function", function, FUNCTIONS))
        self.take("(")
        arguments, doubtful = [self.comparison()], None
        while self.next.text == ",":
            doubtful = doubtful or self.decimal_comma()
            self.take(",")
            arguments.append(self.comparison())
        self.close()
        several = function in ("max", "min")
        # In max(x-1,0) the comma can only separate; in max(x,0,5) it may not.
        if doubtful and len(arguments) > 1 + several:
            raise doubtful
        if several != (len(arguments) > 1):
            raise InputError(f"{function} takes {'two or more arguments' if several else 'one argument'}")
        if len(arguments) > limits.FORMULA_FACTORS:
            raise InputError(f"{function} has more arguments than the limit of {limits.FORMULA_FACTORS}")
        return _apply(function, *arguments)

    def close(self) -> None:
        if self.next.kind == "end":
            raise InputError("a '(' is never closed; inside [...] or {...}, quote a formula that has a comma")
        if not self.take(")"):
            raise self.unexpected()

    def decimal_comma(self) -> InputError | None:
        if self.next.text != "," or self.position == 0:
            return None
        before, _, after = self.tokens[self.position - 1 : self.position + 2]
        if before.kind == after.kind == "number" and after.start == before.end + 1:
            return InputError(
                f"'{before.text},{after.text}' looks like a decimal comma; write {before.text}.{after.text}, "
                "or put a space after a comma that separates arguments"
            )
        return None

    def unexpected(self) -> InputError:
        token = self.next
        if token.kind == "end":
            return InputError("the formula ends too early" if self.position else "the formula is empty")
        if self.position and (token.kind != "sign" or token.text == "("):
            before = self.tokens[self.position - 1].text
            return InputError(
                f"no operator between {excerpt(before)} and {excerpt(token.text)}; "
                f"for a product write {before}*{token.text}"
            )
        return self.decimal_comma() or InputError(f"unexpected {token.text!r}")
