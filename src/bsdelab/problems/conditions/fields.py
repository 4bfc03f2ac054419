"""Obstacles, a domain and events, in the form that the solver computes with."""

from collections.abc import Mapping
from typing import NamedTuple

from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.fields import Field
from bsdelab.problems.spec import ProblemSpec


class Event(NamedTuple):
    """Where X jumps to, and Y just before; either may be left as it is."""

    x: Field | None
    y: Field | None


class Conditions:
    def __init__(self, spec: ProblemSpec, fields: Mapping[KeyPath, Field]) -> None:
        self.lower, self.upper = fields.get(("obstacle",)), fields.get(("upper_obstacle",))
        self.obstacles = [field for field in (self.lower, self.upper) if field is not None]
        self.ends = spec.ends
        self.boundary = fields.get(("boundary",), fields.get(("solution",))) if self.ends else None
        # By date, the earliest first; and on one date, in the order in which they happen.
        self.events = {
            t: [Event(fields.get(("events", k, "x")), fields.get(("events", k, "y"))) for k in indices]
            for t, indices in spec.dates
        }
