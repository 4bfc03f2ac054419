"""What is known about a scheme before it runs, as data, as a table and as LaTeX."""

from typing import Any

from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.scheme import Scheme, as_text, is_implicit

_LATEX_SYMBOLS = {
    "a": "a_j",
    "b": "b_j",
    "alpha": r"\alpha_j",
    "beta": r"\beta_j",
    "predictor": r"\tilde b_j",
}


def as_data(scheme: Scheme) -> dict[str, Any]:
    """Fit for JSON. Fractions are strings, so that they stay exact."""
    analysis = analyse(scheme)
    return {
        "name": scheme.name,
        "r": scheme.r,
        **as_text(scheme),
        "parameters": {name: str(value) for name, value in scheme.parameters.items()},
        "implicit": is_implicit(scheme),
        "order": analysis.order,
        "order_Y": analysis.order_Y,
        "order_Z": analysis.order_Z,
        "order_predictor": analysis.order_predictor,
        "error_constant": str(analysis.error_constant),
        "hc": analysis.hc,
        "root_condition": analysis.root_condition,
        "K": analysis.K,
        "psi": analysis.psi,
        "phi": analysis.phi,
    }


def _heading(scheme: Scheme) -> str:
    if scheme.predictor is not None:
        kind = "predictor-corrector"
    else:
        kind = "implicit" if is_implicit(scheme) else "explicit"
    parameters = "".join(f", {name} = {value}" for name, value in scheme.parameters.items())
    return f"{scheme.name}{parameters}, r = {scheme.r}, {kind}"


def _by_lag(scheme: Scheme) -> dict[str, list[str]]:
    """Each set of coefficients at the lags 0 to r. Only b has one at lag 0."""
    return {key: values if key == "b" else ["", *values] for key, values in as_text(scheme).items()}


def _findings(scheme: Scheme) -> dict[str, str]:
    analysis = analyse(scheme)
    parts = f"{analysis.order_Y} in Y, {analysis.order_Z} in Z"
    if analysis.order_predictor is not None:
        parts += f", {analysis.order_predictor} in the predictor"
    return {
        "order": f"{analysis.order} ({parts})",
        "error constant": str(analysis.error_constant),
        "(Hc)": "holds" if analysis.hc else "fails",
        "root condition": "holds" if analysis.root_condition else "fails",
        "the order needs": f"K >= {analysis.K}, psi >= {analysis.psi}, phi >= {analysis.phi}",
    }


def as_table(scheme: Scheme) -> str:
    """Padded by hand, since a table fitted to the terminal would cut or fold long fractions."""
    columns = [["j", *map(str, range(scheme.r + 1))]]
    columns += [[key, *values] for key, values in _by_lag(scheme).items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    rows = ["   ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
    findings = [f"{label:17}{finding}" for label, finding in _findings(scheme).items()]
    return "\n".join([_heading(scheme), "", *rows, "", *findings])


def as_latex(scheme: Scheme) -> str:
    """A booktabs table with a row for each lag, which fits a page for every r."""
    columns = _by_lag(scheme)
    width = len(columns)
    lines = [
        # The name is the user's text: it appears only in a comment, on one line.
        "% " + " ".join(_heading(scheme).split()),
        rf"\begin{{tabular}}{{l{'r' * width}}}",
        r"\toprule",
        _latex_row("$j$", *(f"${_LATEX_SYMBOLS[key]}$" for key in columns)),
        r"\midrule",
    ]
    for lag, values in enumerate(zip(*columns.values(), strict=True)):
        lines.append(_latex_row(str(lag), *(value and f"${value}$" for value in values)))
    lines.append(r"\midrule")
    for label, finding in _findings(scheme).items():
        text = f"${finding}$" if label == "error constant" else finding.replace(">=", r"$\ge$")
        lines.append(_latex_row(label, rf"\multicolumn{{{width}}}{{l}}{{{text}}}"))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _latex_row(*cells: str) -> str:
    return " & ".join(cells) + r" \\"
