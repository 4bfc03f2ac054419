"""Progress reaches whoever is watching, and never a log."""

import builtins
import io
import sys

import pytest

import bsdelab
from bsdelab.runs import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def written_to(stream, monkeypatch, is_slow, **keywords):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET", 0.0 if is_slow else 1e9)
    bsdelab.solve("logistic", tol=1e-4, **keywords)
    return stream.getvalue()


def test_a_slow_solve_shows_a_line_on_a_terminal_and_clears_it(monkeypatch):
    *shown, last = filter(None, written_to(Terminal(), monkeypatch, is_slow=True).split("\r"))
    assert "steps on" in shown[0] and last.isspace()


def test_a_notebook_counts_as_a_terminal(monkeypatch):
    monkeypatch.setattr(builtins, "get_ipython", type("ZMQInteractiveShell", (), {}), raising=False)
    shown = written_to(io.StringIO(), monkeypatch, is_slow=True)
    assert "\rsolving for" in shown and "\n" not in shown


@pytest.mark.parametrize(
    ("kind", "is_slow", "wanted"),
    [(io.StringIO, True, None), (Terminal, False, None), (Terminal, True, False)],
)
def test_a_log_a_quick_solve_and_a_refusal_get_nothing(kind, is_slow, wanted, monkeypatch):
    assert written_to(kind(), monkeypatch, is_slow, progress=wanted) == ""


def test_a_log_that_asks_gets_whole_lines(monkeypatch):
    shown = written_to(io.StringIO(), monkeypatch, is_slow=False, progress=True)
    assert shown.endswith("%\n") and "\r" not in shown
