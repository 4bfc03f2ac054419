"""The grammar of formulas. Text becomes a tree of known operations, and is never evaluated as code."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from typing import NamedTuple, TypeAlias, TypeVar

from bsdelab import limits
from bsdelab.errors import InputError, excerpt
from bsdelab.inputs import advice
from bsdelab.inputs.tables.functions import Tabulated
from bsdelab.inputs.tokens import Token, names_in, tokenize, value_of


class Call(NamedTuple):
    function: str
    arguments: tuple["Tree", ...]


# A constant, a variable or an operation.
Tree: TypeAlias = float | str | Call
_Kind = TypeVar("_Kind", bound="Parser")

_ELEMENTARY = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc"
FUNCTIONS: dict[str, Callable[..., float]] = {name: getattr(math, name) for name in _ELEMENTARY.split()} | {
    "ncdf": lambda v: math.erfc(-v / math.sqrt(2)) / 2,
    "abs": abs,
    "sign": lambda v: float((v > 0) - (v < 0)),
    "step": lambda v: ((v > 0) + (v >= 0)) / 2,
    "max": max,
    "min": min,
}
_SYNONYMS = (
    {"ln": "log", "heaviside": "step", "sgn": "sign", "fabs": "abs", "absolute": "abs"}
    | {"maximum": "max", "minimum": "min", "fmax": "max", "fmin": "min"}
    | {"relu": "pos", "power": "pow", "expit": "sigmoid"}
    | dict.fromkeys(("normcdf", "norm.cdf", "pnorm", "ndtr"), "ncdf")
    | {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
)
# Functions of a, b and c that are read as their definition. Each uses an argument once, so trees stay small.
_DEFINED = {
    "pos": "max(a, 0)",
    "clip": "min(max(a, b), c)",
    "pow": "a^b",
    "square": "a^2",
    "hypot": "sqrt(a^2 + b^2)",
    "exp2": "2^a",
    "expm1": "exp(a) - 1",
    "log2": "log(a)/log(2)",
    "log10": "log(a)/log(10)",
    "log1p": "log(1 + a)",
    "sigmoid": "(1 + tanh(a/2))/2",
    "sec": "1/cos(a)",
    "csc": "1/sin(a)",
    "cot": "1/tan(a)",
    "sech": "1/cosh(a)",
    "coth": "1/tanh(a)",
    "norm.pdf": "exp(-a^2/2)/sqrt(2*pi)",
}
# In a driver, a call of this name integrates its argument over the jumps.
INTEGRAL = "integral"
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_OPERATIONS: dict[str, Callable[..., float]] = {
    "+": lambda *terms: math.fsum(terms),
    "*": lambda *factors: math.prod(factors),
    "/": operator.truediv,
    "^": math.pow,
}


def parse(text: str, names: Mapping[str, Tree], aliases: Mapping[str, str] | None = None) -> Tree:
    """Read a formula in which each of `names` stands for a constant or a variable.

    `aliases` are further spellings of those names, which messages do not list.
    """
    return read(parser_of(text, names, aliases or {}, Parser), text)


def is_function(name: str) -> bool:
    """By its own name, and not by another program's."""
    return name in FUNCTIONS or name in _DEFINED


def parser_of(text: str, names: Mapping[str, Tree], aliases: Mapping[str, str], kind: type[_Kind]) -> _Kind:
    return kind(tokenize(text), {**_CONSTANTS, **names}, aliases, folded)


def evaluate_exactly(text: str, constants: Mapping[str, Fraction]) -> Fraction:
    """A formula of + - * / and whole powers, in rational arithmetic."""
    names = {name: name for name in constants}
    tree = read(Parser(tokenize(text), names, {}, lambda name, *operands: Call(name, operands)), text)
    return _exact(tree, constants)


def _exact(tree: Tree, constants: Mapping[str, Fraction]) -> Fraction:
    if not isinstance(tree, Call):
        return constants[tree] if isinstance(tree, str) else Fraction(repr(tree))
    first, *rest = (_exact(argument, constants) for argument in tree.arguments)
    if tree.function not in _OPERATIONS or (tree.function == "^" and rest[0].denominator != 1):
        raise InputError("only + - * / and whole powers are exact; write an irrational number to 16 digits")
    if tree.function == "^" and abs(rest[0]) > limits.COEFFICIENT_LENGTH:
        raise InputError(f"an exponent is above the limit of {limits.COEFFICIENT_LENGTH}")
    operation = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
    try:
        value: Fraction = reduce(operation[tree.function], rest, first)
    except ZeroDivisionError:
        raise InputError("division by zero") from None
    if abs(value.numerator) * value.denominator >= 10 ** (limits.COEFFICIENT_LENGTH - len("-1/1")):
        raise InputError(f"the fraction is longer than the limit of {limits.COEFFICIENT_LENGTH} characters")
    return value


def read(parser: "Parser", text: str) -> Tree:
    try:
        return parser.formula()
    except InputError as error:
        raise InputError(advice.on_notation(text, parser.names) or str(error)) from None


def evaluate(text: str, constants: Mapping[str, float | Tabulated] | None = None) -> float:
    value = parse(text, constants or {})
    assert isinstance(value, float)
    return value


def checked_constant(value: float) -> float:
    if not abs(value) <= limits.CONSTANT:
        raise InputError(f"a constant is larger than the limit of {limits.CONSTANT:g}")
    return value


def folded(function: str, *arguments: Tree) -> Tree:
    """Constants are folded in floating point, so that 9^9^9 overflows at once."""
    if function == "/" and arguments[1] == 0:
        raise InputError("division by zero")
    if function == INTEGRAL or not all(isinstance(argument, float) for argument in arguments):
        return Call(function, arguments)
    if isinstance(function, Tabulated):
        return checked_constant(float(function.interpolant(*arguments)))
    try:
        return checked_constant(float((_OPERATIONS.get(function) or FUNCTIONS[function])(*arguments)))
    except OverflowError:
        return checked_constant(math.inf)
    except InputError:
        raise
    except ValueError:
        values = ", ".join(f"{argument:g}" for argument in arguments if isinstance(argument, float))
        raise InputError(f"{function!r} is undefined at {values}") from None


class Parser:
    def __init__(
        self,
        tokens: list[Token],
        names: Mapping[str, Tree],
        aliases: Mapping[str, str],
        apply: Callable[..., Tree],
    ) -> None:
        self.tokens, self.names, self.aliases, self.apply = tokens, names, aliases, apply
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
        gap = self.apply("+", larger, self.apply("*", -1.0, smaller))
        return self.apply("step", gap) if gap != 0 else float("=" in sign)

    def sum(self) -> Tree:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else self.apply("*", -1.0, term))
        return terms[0] if len(terms) == 1 else self.apply("+", *terms)

    def product(self) -> Tree:
        tree, factors = self.signed(), 1
        while sign := self.take("*", "/"):
            tree, factors = self.apply(sign, tree, self.signed()), factors + 1
            if factors > limits.FORMULA_FACTORS:
                raise InputError(f"a product has more factors than the limit of {limits.FORMULA_FACTORS}")
        return tree

    def signed(self) -> Tree:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            raise InputError(f"the formula is nested deeper than the limit of {limits.FORMULA_DEPTH}")
        if sign := self.take("+", "-"):
            tree = self.signed() if sign == "+" else self.apply("*", -1.0, self.signed())
        else:
            tree = self.atom()
            if self.next.kind == "part":
                if "-" in self.next.text or self.next.text == "⁻":
                    raise InputError(advice.NEGATIVE_PART)
                tree, self.position = self.apply("max", tree, 0.0), self.position + 1
            if self.take("^"):
                tree = self.apply("^", tree, self.signed())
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
            return checked_constant(value_of(token.text))
        if isinstance(table := self.names.get(token.text), Tabulated):
            return self.table(token.text, table)
        name = re.sub(r"^(?:(?!norm\.)\w+\.)+", "", token.text)
        function = _SYNONYMS.get(name.lower(), name.lower())
        if self.next.text == "(" and token.text == INTEGRAL:
            return self.integral()
        if self.next.text == "(":
            if not is_function(function):
                tables = [other for other, meant in self.names.items() if isinstance(meant, Tabulated)]
                raise InputError(advice.on_function(token.text, self.names, [*tables, *FUNCTIONS]))
            return self.call(function)
        if token.text in self.names or token.text in self.aliases:
            return self.names[token.text if token.text in self.names else self.aliases[token.text]]
        if name != token.text and name in ("pi", "e"):
            return math.pi if name == "pi" else math.e
        if function in FUNCTIONS:
            raise InputError(f"{token.text} is a function; write {token.text}(...)")
        raise InputError(advice.on_name(token.text, self.names))

    def arguments(self) -> tuple[list[Tree], InputError | None]:
        """Those in the brackets that come next, and the fault to raise if there turn out to be too many."""
        self.take("(")
        arguments, doubtful = [self.comparison()], None
        while self.next.text == ",":
            doubtful = doubtful or self.decimal_comma()
            self.take(",")
            arguments.append(self.comparison())
        self.close()
        return arguments, doubtful

    def integral(self) -> Tree:
        if not isinstance(self.names.get("U"), str):
            raise InputError("integral(...) is over the jumps, so it needs the key jumps")
        arguments, doubtful = self.arguments()
        if arguments[1:]:
            raise doubtful or InputError("integral takes one argument, a formula in J and U, and no bounds")
        return Call(INTEGRAL, tuple(arguments))

    def table(self, name: str, function: Tabulated) -> Tree:
        arguments, doubtful = self.arguments() if self.next.text == "(" else ([], None)
        if len(arguments) != len(function.axes):
            usage = f"one argument, as in {name}(t)"
            if len(function.axes) == 2:
                usage = f"two arguments, as in {name}(t, x)"
            raise doubtful or InputError(f"the table {name} takes {usage}")
        return self.apply(function, *arguments)

    def call(self, function: str) -> Tree:
        arguments, doubtful = self.arguments()
        if function in _DEFINED:
            letters = sorted(names_in(_DEFINED[function]) & set("abc"))
            if len(arguments) != len(letters):
                cause = f"{function} takes {len(letters)} argument{'s' * (len(letters) > 1)}"
                if function.endswith("pdf"):
                    cause += "; for the mean m and the deviation s, write norm.pdf((v - m)/s)/s"
                raise doubtful or InputError(cause)
            names = {**_CONSTANTS, **dict(zip(letters, arguments, strict=True))}
            return Parser(tokenize(_DEFINED[function]), names, {}, self.apply).formula()
        several = function in ("max", "min")
        # In max(x-1,0) the comma can only separate; in max(x,0,5) it may not.
        if doubtful and len(arguments) > 1 + several:
            raise doubtful
        if several != (len(arguments) > 1):
            raise InputError(f"{function} takes {'two or more arguments' if several else 'one argument'}")
        if len(arguments) > limits.FORMULA_FACTORS:
            raise InputError(f"{function} has more arguments than the limit of {limits.FORMULA_FACTORS}")
        return self.apply(function, *arguments)

    def close(self) -> None:
        if self.next.kind == "end":
            raise InputError("a '(' is never closed")
        if not self.take(")"):
            raise self.unexpected()

    def decimal_comma(self) -> InputError | None:
        if self.next.text != "," or self.position == 0:
            return None
        before, _, after = self.tokens[self.position - 1 : self.position + 2]
        if before.kind == after.kind == "number" and after.start == before.end + 1:
            thousands = f"{before.text}{after.text} for thousands, " * bool(
                re.fullmatch(r"\d{3}", after.text)
            )
            return InputError(
                f"'{before.text},{after.text}' looks like a decimal comma; write {before.text}.{after.text}, "
                f"{thousands}"
                "or put a space after a comma that separates arguments"
            )
        return None

    def unexpected(self) -> InputError:
        token = self.next
        before = self.tokens[self.position - 1]
        if token.kind == "end":
            hint = "; for a positive part, write (...)^+" if before.text == "+" else ""
            return InputError(
                f"the formula ends too early{hint}" if self.position else "the formula is empty"
            )
        if token.kind == "other":
            hint = "; write abs(...)" if token.text == "|" else ""
            return InputError(f"{token.text!r} has no meaning in a formula{hint}")
        if self.position and (token.kind in ("number", "name") or token.text == "("):
            fault = f"no operator between {excerpt(before.text)} and {excerpt(token.text)}"
            if before.kind == token.kind == "number":
                return InputError(f"{fault}; a number has no spaces and one point at most")
            is_called = token.kind == "name" and self.tokens[self.position + 1].text == "("
            if token.kind == "name" and not is_called and token.text not in {*self.names, *self.aliases}:
                return InputError(f"{fault}, and {advice.on_name(token.text, self.names)}")
            return InputError(f"{fault}; for a product write {before.text}*{token.text}")
        return self.decimal_comma() or InputError(f"unexpected {token.text!r}")
