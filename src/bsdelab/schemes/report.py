"""What is known about a scheme before it runs, as data, as a table and as LaTeX."""

import math
from itertools import groupby, product
from typing import Any

from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.diffusions import classes_of, default_class, euler_order, general_order, least_classes
from bsdelab.schemes.scheme import COEFFICIENTS, Scheme, as_text, is_implicit
from bsdelab.schemes.stages import name_of_entry, stages_of, tree_order

_LATEX_SYMBOLS = {"alpha": r"\alpha", "beta": r"\beta", "gamma": r"\gamma", "predictor": r"\tilde b"}


def as_data(scheme: Scheme) -> dict[str, Any]:
    """Fit for JSON. Fractions are strings, so that they stay exact."""
    analysis, (psi, phi) = analyse(scheme), least_classes(scheme) or (None, None)
    data = {
        "name": scheme.name,
        "r": scheme.r,
        **as_text(scheme),
        "parameters": {name: str(value) for name, value in scheme.parameters.items()},
        "implicit": is_implicit(scheme),
        "order": analysis.order,
        "order_Y": analysis.order_Y,
        "order_Z": analysis.order_Z,
        "order_predictor": analysis.order_predictor,
        "order_general": {str(each): general_order(scheme, each, each) for each in classes_of(scheme)},
        "order_euler": euler_order(scheme),
        "error_constant": None if analysis.error_constant is None else str(analysis.error_constant),
        "hc": analysis.hc,
        "root_condition": analysis.root_condition,
        "K": analysis.K,
        "psi": psi,
        "phi": phi,
        "default_psi": "inf" if math.isinf(default := default_class(scheme)) else default,
    }
    if scheme.has_stages:
        stages = stages_of(scheme)
        data["c"] = [str(c) for c in stages.c[:-1]]
        data["order_gradient"] = tree_order(stages.a[-1], [stages.a])
        data["lost"] = [name_of_entry(stages, *entry) for entry in stages.lost]
    return data


def _heading(scheme: Scheme) -> str:
    if scheme.predictor is not None:
        kind = "predictor-corrector"
    else:
        kind = "implicit" if is_implicit(scheme) else "explicit"
    parameters = "".join(f", {name} = {value}" for name, value in scheme.parameters.items())
    size = f"Runge–Kutta, q = {len(scheme.a)}" if scheme.has_stages else f"r = {scheme.r}"
    return f"{scheme.name}{parameters}, {size}, {kind}" + ", Z as the gradient" * (scheme.z == "gradient")


def _columns(scheme: Scheme) -> dict[tuple[str, str], list[str]]:
    """By their symbol and its index. A row is a lag from 0, or a stage; the last stage has b and beta."""
    given = as_text(scheme)
    if not scheme.has_stages:
        by_lag = {(key, "j"): [""] * (key != "b") + given[key] for key in COEFFICIENTS if key in given}
        return {("j", ""): list(map(str, range(scheme.r + 1))), **by_lag}
    q = len(scheme.a)
    columns = {
        ("j", ""): [*map(str, range(1, q + 1)), "step"],
        ("c", "j"): list(map(str, stages_of(scheme).c)),
    }
    for key, last in ("a", "b"), ("alpha", "beta"):
        rows = [*given[key], given[last]] if key in given else [[]]
        for k in range(len(rows[-1])):
            # The zeros from the diagonal on are left blank, as in Butcher's form.
            cells = [
                row[k] if k < j or row[k : k + 1] not in ([], ["0"]) else "" for j, row in enumerate(rows)
            ]
            columns[key, f"j,{k + 1}"] = cells
    return columns


def _findings(scheme: Scheme) -> dict[str, str]:
    data = as_data(scheme)
    parts = f"{data['order_Y']} in Y, {data['order_Z']} in Z"
    if data["order_predictor"] is not None:
        parts += f", {data['order_predictor']} in the predictor"
    findings = {"order": f"{data['order']} ({parts})"}
    if not scheme.has_stages:
        findings["error constant"] = data["error_constant"]
        findings["(Hc)"] = "holds" if data["hc"] else "fails"
        findings["root condition"] = "holds" if data["root_condition"] else "fails"
    elif scheme.z != "gradient":
        findings["lost entries"] = "; ".join(data["lost"]) or "none"
        findings["with z: gradient"] = f"order {data['order_gradient']}"
    findings["the order needs"] = f"K >= {data['K']}{_classes_needed(scheme)}"
    findings["any diffusion"] = _by_class(data["order_general"])
    if scheme.psi is not None:
        findings["its own weights"] = (
            f"psi = {scheme.psi}, phi = {scheme.psi if scheme.phi is None else scheme.phi}"
        )
    return findings | {"Euler step of X": f"order {data['order_euler']}"}


def _classes_needed(scheme: Scheme) -> str:
    if scheme.z == "gradient":
        return ""
    if (least := least_classes(scheme)) is None:
        return ", and operators that commute, as for X = W"
    higher = ([each for each in classes_of(scheme)[:-1] if each >= bound] for bound in least)
    pairs = [*product(*higher), (math.inf, math.inf)]
    sign = ">=" if all(general_order(scheme, *pair) == analyse(scheme).order for pair in pairs) else "="
    return f", psi {sign} {least[0]}, phi {sign} {least[1]}"


def _by_class(orders: dict[str, int]) -> str:
    """Each order, with the classes that give it. The last run of classes goes on to inf."""
    *runs, (last, rest) = [(order, list(run)) for order, run in groupby(orders, orders.__getitem__)]
    if not runs:
        return f"order {last}"
    said = [f"{order} with {', '.join(classes)}" for order, classes in runs] + [f"{last} from {rest[0]} on"]
    return "order " + "; ".join(said).replace("with", "with weights of class", 1)


def as_table(scheme: Scheme) -> str:
    """Padded by hand, since a table fitted to the terminal would cut or fold long fractions."""
    columns = [
        [f"{key}_{index}" if "," in index else key, *cells]
        for (key, index), cells in _columns(scheme).items()
    ]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    rows = ["   ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
    findings = [f"{label:17}{finding}" for label, finding in _findings(scheme).items()]
    return "\n".join([_heading(scheme), "", *rows, "", *findings])


def as_latex(scheme: Scheme) -> str:
    """A booktabs table with a row for each lag or stage, which fits a page for every r."""
    columns = _columns(scheme)
    width = len(columns) - 1
    subscripts = {index: f"_{{{index}}}" for _, index in columns} | {"": "", "j": "_j"}
    lines = [
        # The name is the user's text: it appears only in a comment, on one line.
        "% " + " ".join(_heading(scheme).split()),
        rf"\begin{{tabular}}{{l{'r' * width}}}",
        r"\toprule",
        _latex_row(*(f"${_LATEX_SYMBOLS.get(key, key)}{subscripts[index]}$" for key, index in columns)),
        r"\midrule",
    ]
    for label, *values in zip(*columns.values(), strict=True):
        lines.append(_latex_row(label, *(value and f"${value}$" for value in values)))
    lines.append(r"\midrule")
    for label, finding in _findings(scheme).items():
        text = finding.replace(">=", r"$\ge$").replace("_", r"\_")
        text = f"${finding}$" if label == "error constant" else text
        lines.append(_latex_row(label, rf"\multicolumn{{{width}}}{{l}}{{{text}}}"))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _latex_row(*cells: str) -> str:
    return " & ".join(cells) + r" \\"
