"""What to write in place of text that is no formula.

Advice is followed to the letter. So it never offers a mere look-alike, which would run as something else.
"""

import ast
import re
import warnings
from collections.abc import Collection

from bsdelab.errors import excerpt, nearest
from bsdelab.inputs.tokens import NUMBER, plain_signs

_BROWNIAN = (
    "formulas see the forward process X, as x, and not the Brownian motion. "
    "With x0: 0, drift: 0 and diffusion: 1 the two are the same; then write x"
)
_NORMAL = "write ncdf(v) for the normal distribution function, or exp(-v^2/2)/sqrt(2*pi) for its density"
NEGATIVE_PART = "the negative part has two conventions; write max(-v, 0), or min(v, 0) to keep the sign"
_INDICATOR = "an indicator is a comparison in brackets, such as (x > 100)"
_FUNCTIONS = (
    dict.fromkeys(("n", "phi", "φ", "cdf", "pdf", "npdf", "normpdf", "dnorm"), _NORMAL)
    | dict.fromkeys(("i", "ind", "indicator"), _INDICATOR)
    | dict.fromkeys(("w", "b"), _BROWNIAN)
    | dict.fromkeys(("sum", "mean", "prod", "norm"), "it reduces a vector, so in d = 1 give dimension: 1")
    | {
        "neg": NEGATIVE_PART,
        "sqr": "Did you mean 'sqrt'? For a square, write (...)^2",
        "sinc": "write sin(v)/v, or sin(pi*v)/(pi*v)",
        "lg": "write log10(...) or log2(...)",
    }
)
# Functions in their own right, a letter or two away from one that formulas have.
_NO_TYPOS = re.compile(r"erf(c?inv|i|cx)|expi|exp[n1]|a?(sec|csc|cot)h?|a(rc)?tan2|cbrt|log[it]+")


def on_name(name: str, known: Collection[str]) -> str:
    """Why `name` means nothing, where the variables and parameters are `known`."""
    meant = _variable_meant(name, known) if "t" in known else None
    declare = f"give it a value, as in parameters: {{{name}: 1}}"
    if meant:
        is_a_letter = len(name) == 1 and name not in "xz"
        return f"unknown name {excerpt(name)}: {meant}" + (f". If it is a constant, {declare}" * is_a_letter)
    if name == "e":
        return "'e' is not defined; write exp(...), or make it a parameter"
    valid = [other for other in known if other != "π"]
    # sigma2 is no slip for sigma1, but a parameter of its own.
    stem = name.rstrip("0123456789")
    similar = nearest(name, [other for other in valid if other.rstrip("0123456789") != stem])
    factors = next((f"{a}*{name[len(a) :]}" for a in valid if name.removeprefix(a) in valid), None)
    hint = f" For a product, write {factors}." if factors else f" Did you mean {similar!r}?" * bool(similar)
    if "t" in known:
        hint += f" If it is a constant, {declare}."
    return f"unknown name {excerpt(name)}.{hint} Valid: {', '.join(valid)}."


def _dimension(known: Collection[str]) -> int:
    return max((int(name[1:]) for name in known if re.fullmatch(r"x[0-9]+", name)), default=0)


def _variable_meant(name: str, known: Collection[str]) -> str | None:
    d = _dimension(known)
    x, z = (letter if d == 1 else f"{letter}1 to {letter}{d}" for letter in "xz")
    for pattern, meant in (
        (r"[WB]\d?(_?[tTs])?|w", _BROWNIAN),
        (r"[xXS]_?0", "the starting point has no name in a formula; write its value"),
        (r"[XS]_?T", f"only the terminal condition sees X at T; for X at the formula's own time, write {x}"),
        (r"[XS]_?\d*(_?[ts])?|x\d*", f"for the forward process, write {x}"),
        (r"Y|[uU]", "for the solution, write y"),
        (r"Z_?\d*|z\d*", f"for Z, write {z}"),
        (r"[uy]_?x|du", "z is u_x times the diffusion, so write z divided by the diffusion"),
        (r"tau|τ", "for the time to maturity write (T - t), and for a constant add it to the parameters"),
    ):
        if re.fullmatch(pattern, name):
            return meant
    return None


def on_function(name: str, known: Collection[str], functions: Collection[str]) -> str:
    folded = name.casefold()
    if name in known:
        return f"{name} is no function; for a product write {name}*(...), and for its value {name} alone"
    if folded in _FUNCTIONS:
        return f"unknown function {excerpt(name)}: {_FUNCTIONS[folded]}"
    if "t" in known and (meant := _variable_meant(name, known)):
        return f"unknown function {excerpt(name)}: {meant}, with no argument"
    similar = None if _NO_TYPOS.fullmatch(folded) else nearest(name, functions)
    hint = f" Did you mean {similar!r}?" if similar else ""
    return f"unknown function {excerpt(name)}.{hint} Valid: {', '.join(functions)}."


def on_notation(text: str, known: Collection[str]) -> str | None:
    """For a formula that could not be read: the same in our notation, if it is in another that we know."""
    text = plain_signs(text).strip()
    if side := re.fullmatch(r"(?:lambda\b[^:]*:|\w*(?:\([\w, ]*\))?\s*=(?![=<>]))\s*(.+)", text, re.DOTALL):
        return f"a formula is the right-hand side alone; write {side[1]}"
    if based := re.search(r"(?<![\w.])0(x[0-9a-f]+|o[0-7]+|b[01]+)\b", text, re.IGNORECASE):
        return f"numbers are decimal; for {based[0]} write {int(based[0], 0)}"
    fortran = re.search(rf"(?<![\w.])({NUMBER})([dD])([-+]?\d+)\b", text)
    if fortran and not {fortran[2], fortran[2] + fortran[3]} & {*known}:
        return f"an exponent is marked by e; write {fortran[1]}e{fortran[3]}"
    indices = [int(index) for index in re.findall(r"\b[xz]\[\s*(\d{1,3})\s*\]", text)]
    if 0 in indices or (indices and _dimension(known) <= 1):
        return _without_indices(text, from_zero=0 in indices, is_scalar=_dimension(known) <= 1)
    if (plain := _without_branches(text)) is not None:
        if not re.search(r"(?i)\b(if|where|ifelse)\b", text):
            return f"comparisons do not chain or join, but each is 1 or 0; write {plain}"
        return f"a formula has no branches, so each of its parts must be defined everywhere; write {plain}"
    plain = re.sub(r"(?<![\w.])[1I𝟙]_?[{\[]([^{}\[\]]*[<>][^{}\[\]]*)[}\]]", r"(\1)", text)
    plain = re.sub(r"\\frac\{([^{}]*)\}\{([^{}]*)\}", r"((\1)/(\2))", plain)
    plain = re.sub(r"\\(cdot|times)\b", "*", re.sub(r"\\(left|right)\b|\$", "", plain))
    plain = re.sub(r"\|([^|]+)\|", r"abs(\1)", plain) if plain.count("|") == 2 else plain
    plain = re.sub(r"√\s*([\w.]+)", r"sqrt(\1)", plain).replace("√", "sqrt")
    if not re.search(r"\w\[|[\[{][^()]*,", plain):
        plain = plain.translate(str.maketrans("{}[]", "()()", "\\"))
    return None if plain == text else f"this notation is not read; write {plain}"


def _without_indices(text: str, from_zero: bool, is_scalar: bool) -> str:
    def named(match: re.Match[str]) -> str:
        number = int(match[2]) + from_zero
        return match[1] if is_scalar and number == 1 else f"{match[1]}{number}"

    plain = re.sub(r"\b([xz])\[\s*(\d{1,3})\s*\]", named, text)
    return f"coordinates count from 1, so x1 is the first; write {plain}"


def _without_branches(text: str) -> str | None:
    """Python's `a if c else b`, `where(c, a, b)`, `and` and `a < x < b` as products. Nothing is evaluated."""
    source = re.sub(r"(?i)(^|[-+*/(,]\s*)if\s*\(", r"\1where(", text.replace("^", "**"))
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(source.split()), mode="eval")
        before = ast.unparse(tree)
        after = ast.unparse(_Products().visit(tree))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return None if after == before else after.replace(" ** ", "^").replace(" * ", "*").replace(" / ", "/")


class _Products(ast.NodeTransformer):
    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        self.generic_visit(node)
        return _choice(node.test, node.body, node.orelse)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        is_choice = ast.unparse(node.func).rpartition(".")[2] in ("where", "ifelse") and len(node.args) == 3
        return _choice(*node.args) if is_choice else node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) != 2:
            return node
        first = ast.Compare(node.left, node.ops[:1], node.comparators[:1])
        return ast.BinOp(
            first, ast.Mult(), ast.Compare(node.comparators[0], node.ops[1:], node.comparators[1:])
        )

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            return _joined([node.left, node.right], isinstance(node.op, ast.BitAnd))
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return _joined(node.values, isinstance(node.op, ast.And))


def _call(name: str, arguments: list[ast.expr]) -> ast.expr:
    return ast.Call(ast.Name(name), arguments, [])


def _is_condition(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return isinstance(node.op, ast.Mult) and _is_condition(node.left) and _is_condition(node.right)
    return isinstance(node, ast.Compare) or (
        isinstance(node, ast.Call) and all(map(_is_condition, node.args))
    )


def _joined(conditions: list[ast.expr], needs_all: bool) -> ast.expr:
    if not all(map(_is_condition, conditions)):
        raise ValueError
    return _call("min" if needs_all else "max", conditions)


def _choice(condition: ast.expr, then: ast.expr, otherwise: ast.expr) -> ast.expr:
    if not _is_condition(condition):
        raise ValueError
    if isinstance(condition, ast.Compare) and isinstance(
        condition.ops[0], ast.Gt | ast.GtE | ast.Lt | ast.LtE
    ):
        sides = [ast.dump(condition.left), ast.dump(condition.comparators[0])]
        larger_first = sides if isinstance(condition.ops[0], ast.Gt | ast.GtE) else sides[::-1]
        for name, order in (("max", larger_first), ("min", larger_first[::-1])):
            if [ast.dump(then), ast.dump(otherwise)] == order:
                return _call(name, [then, otherwise])
    chosen = ast.BinOp(condition, ast.Mult(), then)
    if ast.unparse(otherwise) in ("0", "0.0"):
        return chosen
    rest = ast.BinOp(ast.BinOp(ast.Constant(1), ast.Sub(), condition), ast.Mult(), otherwise)
    return ast.BinOp(chosen, ast.Add(), rest)
