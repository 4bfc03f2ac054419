"""Several numbers typed as one piece of text: 8 16 32, or range(8, 64, 8)."""

import re
from fractions import Fraction

from bsdelab import limits
from bsdelab.errors import InputError, excerpt
from bsdelab.inputs.formulas import evaluate
from bsdelab.inputs.tokens import NUMBER, plain_signs

_SIGNED = rf"[-+]?{NUMBER}"
_ITEM = rf"{_SIGNED}(?:(?:/|\^|\*\*){_SIGNED})?%?"
_CALL = re.compile(r"(?:np\.|numpy\.)?(range|linspace)\s*\((.*)\)", re.DOTALL)
_SPAN = re.compile(rf"({_ITEM}?)\s*(?:\.{{2,3}}|…|:|\bto\b)\s*({_ITEM})(?:\s*:\s*({_ITEM}))?")
_DIFFERENCE = re.compile(rf"({_SIGNED})(\s*)-\s*({NUMBER})")
ELLIPSES = ("..", "...", "…")
NOT_FILLED_IN = "'...' is not filled in; write every value, or range(first, beyond the last, step)"
# Advice spells a list out only if it has at most this many items.
_SPELT_OUT = 12


def split(text: str, is_whole: bool = False, is_flag: bool = False) -> list[str]:
    """The numbers in `text`, or `[text]` if it is no list. Raises where there are two readings.

    A comma between whole numbers is no decimal comma, and in a flag of the command it always separates.
    """
    plain = plain_signs(text).strip()
    if is_whole and (advice := as_range(plain, is_flag)) and evaluate(plain) < 0:
        raise InputError(f"{excerpt(text)} is a difference, and no range; {advice}")
    if len(plain) <= limits.FORMULA_LENGTH and _is_constant(plain) and not is_flag:
        return [text]
    plain = re.sub(r"^\[(.*)\]$|^\((.*,.*)\)$|^\{(.*)\}$", r"\1\2\3", plain, flags=re.DOTALL).strip()
    if call := _CALL.fullmatch(plain):
        return _generated(call[1], [evaluate(argument) for argument in call[2].split(",")])
    if _is_constant(plain):
        return [plain]
    refuse_span(plain, is_flag)
    items = re.split(r"\s*[,;]\s*|\s+", plain.rstrip(",;"))
    if any(item in ELLIPSES for item in items):
        raise InputError(NOT_FILLED_IN)
    if not all(re.fullmatch(_ITEM, item) or item.casefold() in ("inf", "auto") for item in items):
        return plain.split(",") if is_flag else [text]
    joined = _listed(items, is_flag)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([ ,]\d{3})+", plain):
        number = re.sub("[ ,]", "", plain)
        if any(item[0] == "0" for item in items):
            raise InputError(
                f"{excerpt(text)} has a separator; write {number}" + _or_decimal(plain, is_whole)
            )
        if not is_flag and not (is_whole and int(number) > limits.N):
            raise InputError(f"{excerpt(text)} has two readings; write {joined} for a list, or else {number}")
    has_two_commas = re.search(r"\d,\d", plain) and re.search(r"\s|;", plain)
    if not (is_whole or is_flag) and (re.fullmatch(r"[-+]?\d+,\d+", plain) or has_two_commas):
        raise InputError(
            f"{excerpt(text)} may have a decimal comma; write it as a point, and a list in [...]: {joined}"
        )
    return items


def _or_decimal(plain: str, is_whole: bool) -> str:
    is_doubtful = not is_whole and re.fullmatch(r"[^ ,]+,\d+", plain)
    return f", or {plain.replace(',', '.')} if that is a decimal comma" if is_doubtful else ""


def _is_constant(text: str) -> bool:
    try:
        evaluate(text)
    except InputError:
        return False
    return True


def _listed(items: list[str], is_flag: bool) -> str:
    return ",".join(items) if is_flag else f"[{', '.join(items)}]"


def _generated(function: str, arguments: list[float]) -> list[str]:
    """As in Python: a range stops before its end, and linspace includes it."""
    counted = arguments if function == "range" else arguments[2:]
    if len(arguments) not in ((2, 3) if function == "range" else (3,)) or any(v % 1 for v in counted):
        raise InputError(
            "expected range(first, beyond the last, step) of whole numbers, or linspace(first, last, count)"
        )
    indices = range(*map(int, counted)) if counted[2:] != [0] else range(0)
    if not indices:
        raise InputError(f"this {function} is empty")
    if indices[limits.RUNS :]:
        raise InputError(f"this {function} has more values than the limit of {limits.RUNS:,}")
    if function == "range":
        return list(map(str, indices))
    # In fractions, so that 0.3 is not 0.30000000000000004 in labels and in the names of folders.
    first, last = (Fraction(repr(end)) for end in arguments[:2])
    return [repr(float(first + (last - first) * k / max(len(indices) - 1, 1))) for k in indices]


def refuse_span(text: str, is_flag: bool = False) -> None:
    """8..64 does not say what lies between, and the step of 8:8:64 has two possible places."""
    if not (span := _SPAN.fullmatch(text)) or not span[1]:
        return
    first, *rest = (evaluate(part.rstrip(".")) for part in span.groups() if part)
    step = min(rest) if len(rest) == 2 else None
    raise InputError(f"{excerpt(text)} is not read as a range; {_spelt_out(first, max(rest), step, is_flag)}")


def as_range(text: str, is_flag: bool = False) -> str | None:
    """Advice, if `text` is a difference that looks like a range: 1-3, but not 1 - 0.3."""
    match = _DIFFERENCE.fullmatch(plain_signs(text).strip())
    if not match:
        return None
    first, last = float(match[1]), float(match[3])
    return (
        None if match[2] and first > last else _spelt_out(min(first, last), max(first, last), None, is_flag)
    )


def _spelt_out(first: float, last: float, step: float | None, is_flag: bool) -> str:
    quote = "'" if is_flag else ""
    if first % 1 or last % 1 or (step or 1) % 1 or not first < last <= limits.N or (step or 1) < 0:
        count = round((last - first) / step) + 1 if step and abs(last - first) < step * limits.RUNS else 5
        return f"write {quote}linspace({first:.15g}, {last:.15g}, {count}){quote} for {count} even values"
    low, high = int(first), int(last)
    every = range(low, high + 1, int(step or 1))
    if len(every) <= _SPELT_OUT:
        return f"write {_listed(list(map(str, every)), is_flag)}"
    evenly = f"{quote}range({low}, {high + 1}, {every.step}){quote} for steps of {every.step}"
    doubled = [str(low << k) for k in range(high.bit_length()) if low << k <= high]
    if step is None and low > 0 and doubled[-1] == str(high):
        return f"write {_listed(doubled, is_flag)} to double each time, or {evenly}"
    return f"write {evenly}"
