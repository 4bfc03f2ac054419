"""A scheme chosen for a problem, its runs on ever finer grids, and the errors that they show."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsdelab import limits
from bsdelab.accuracy import abruptness, meshes
from bsdelab.accuracy.memory import bytes_needed, require_memory
from bsdelab.accuracy.pilot import Traits
from bsdelab.accuracy.terrain import Terrain
from bsdelab.arrays import Array
from bsdelab.expectations.grid.tensor import Mesh
from bsdelab.runs.run import Outcome, Run, convergence
from bsdelab.runs.settings import Settings, resolved
from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.families import member
from bsdelab.schemes.scheme import Scheme

# Points to a standard deviation, by dimension, where kinks make the convergence slow.
_ROUGH_DENSITY = (9.0, 4.0, 2.0, 1.5)
_MORE_STEPS = 1.5
# Work is counted, not timed, so that every machine stops at the same place. A unit is about a second.
WORK_LIMIT = 100.0
# Past this T·|∂f/∂y|, BDF's long steps beat the short ones that AMB needs to be stable.
_STIFF = 500


class Choice(NamedTuple):
    scheme: Scheme
    settings: Settings
    outcome: Outcome


def mesh_for(terrain: Terrain, relative: float) -> Mesh:
    """Y0 needs far less than the global errors do, since diffusion wipes out what the grid misses."""
    radius = meshes.radius_for(terrain, relative / 30, diagnostics=False)
    density = meshes.by_dimension(_ROUGH_DENSITY, terrain.equation.d) if terrain.is_algebraic else 1.0
    spacings = meshes.surveyed_spacings(terrain, radius, relative**0.7, density)
    # With fewer points, the coarser grids of the comparison would hardly differ.
    fewest = 25 if terrain.equation.d <= 3 else 13
    points = tuple(max(N, fewest) for N in meshes.points_for(terrain, radius, spacings))
    return Mesh(radius, points, relative / 10)


class Ladder:
    """Runs by their rung in time and their level in space."""

    def __init__(
        self, terrain: Terrain, settings: Settings, traits: Traits, scout: Mesh, relative: float
    ) -> None:
        self.terrain, self.settings, self.scout = terrain, settings, scout
        self.finer = 1.5 if terrain.is_algebraic else 1.2
        self.base = self._base(relative, traits.shift)
        self.jump_errors = abruptness.jump_errors(terrain, self.base.radius) if terrain.rough_driver else None
        self.breaks = [0.0, *abruptness.break_times(terrain), terrain.equation.T]
        # BDF needs equal steps, and those would pass over a break.
        is_stiff = traits.stiffness > _STIFF and len(self.breaks) == 2
        self.is_graded = terrain.is_rough and not is_stiff
        if is_stiff:
            self.scheme = member("BDF", 2 if terrain.is_rough else 4)
        elif terrain.is_rough or terrain.is_general or relative > 3e-6:
            # A general diffusion's ODE needs many more steps for the weights of a higher order.
            self.scheme = member("AMB", 3)
        else:
            self.scheme = member("AMB", 4 if relative > 3e-10 else 5)
        stable = (1 + self.is_graded) * max(0 if is_stiff else traits.stiffness, 2 * traits.shift**2)
        seeing = abruptness.steps_to_see_everything(terrain) / _MORE_STEPS
        self.fewest_steps = max(self.scheme.r + 3, min(stable, 5000), seeing)
        # Better a coarse answer that says so, than one that never comes.
        while 3 * self.cost(2, 2) > WORK_LIMIT and max(self.base.points) > 17:
            relative *= 10
            self.base = (
                self._base(relative, traits.shift)
                if relative < 2e-3
                else meshes.rescaled(terrain, self.base, 0.85)
            )
        self.outcomes: dict[tuple[int, int], Outcome] = {}
        self.work = 0.0
        require_memory(terrain, self.settings_at(2), self.mesh_at(2))

    def _base(self, relative: float, shift: float) -> Mesh:
        surveyed = mesh_for(self.terrain, relative)
        # The scout's grid is the finer one where the solution is steeper than its data.
        ours, scouts = (meshes.spacings_of(self.terrain, each) for each in (surveyed, self.scout))
        finer = np.maximum(np.divide(ours, scouts), 1)
        return meshes.rescaled(self.terrain, surveyed, finer.tolist(), shift + 0.5)

    def settings_at(self, rung: int) -> Settings:
        n = math.ceil(self.fewest_steps * _MORE_STEPS**rung)
        chosen: dict[str, object] = {"n": n, "start": "computed", "diagnostics": False}
        if self.is_graded and (self.terrain.rough_driver or len(self.breaks) > 2):
            chosen |= {"n": None, "times": self._times(rung)}
        elif self.is_graded:
            chosen["grading"] = 2.0
        return resolved(self.settings.model_copy(update=chosen), self.scheme, has_solution=False)

    def _times(self, rung: int) -> tuple[float, ...]:
        """Steps that shorten towards each break, and so towards t = 0 too: a kink may pass near x0."""
        times = [0.0]
        for start, end in pairwise(self.breaks):
            share = max(self.fewest_steps * (end - start) / self.breaks[-1], 4)
            angles = np.linspace(0, np.pi / 2, math.ceil(share * _MORE_STEPS**rung) + 1)[1:-1]
            times += [*(start + (end - start) * np.sin(angles) ** 2).tolist(), end]
        return tuple(dict.fromkeys(times))

    def mesh_at(self, level: int) -> Mesh:
        mesh = meshes.rescaled(self.terrain, self.base, self.finer ** (level - 2), 0.4 * (level - 2))
        return mesh._replace(accuracy=max(mesh.accuracy / 2 ** (level - 2), 1e-15))

    def outcome(self, rung: int, level: int) -> Outcome:
        if (rung, level) not in self.outcomes:
            self.work += self.cost(rung, level)
            run = Run(self.terrain, self.scheme, self.settings_at(rung), self.mesh_at(level), self.scout)
            self.outcomes[rung, level] = run.carry_out(convergence)
        return self.outcomes[rung, level]

    def errors(self, rung: int, level: int) -> tuple[Array, Array, Array]:
        """Of (Y0, Z0) at this rung and level: from time, from space and from round-off."""
        rough = self.terrain.is_rough
        in_time = [self.outcome(rung - back, level) for back in range(3)]
        floor = np.array(in_time[0].floors)
        if any(outcome.status != "ok" for outcome in in_time):
            # The steps may be too long or the grid too coarse; the steps are the likelier.
            return np.full(2, math.inf), np.full(2, math.inf if rung % 2 else 0), np.nan_to_num(floor)
        in_space = [self.outcome(rung - 1, level - back) for back in range(3)]
        order = 2 if rough else analyse(self.scheme).order
        gain = 1.5 if self.terrain.rough_coefficients else 3 if self.terrain.is_algebraic else 30
        from_space = _tail(in_space, gain, floor)
        if self.jump_errors is not None:
            misplaced = np.dot(self.jump_errors, meshes.spacings_of(self.terrain, self.mesh_at(level)))
            from_space += misplaced * np.array([1, 2 / math.sqrt(self.breaks[-1])])
        return _tail(in_time, _MORE_STEPS**order, floor), from_space, floor

    def cost(self, rung: int, level: int) -> float:
        mesh, r, d = self.mesh_at(level), self.scheme.r, self.terrain.equation.d
        steps = max(self.fewest_steps, 4 * len(self.breaks) - 4) * _MORE_STEPS**rung + 15
        # A step's stencil spans some twenty of its standard deviations.
        widths = [
            min(N, 200 + (not self.terrain.is_general) * 10 * N / mesh.radius / steps**0.5)
            for N in mesh.points
        ]
        per_row = mesh.size * sum(4e-9 + 1e-10 * width for width in widths)
        if not self.terrain.is_general:
            return steps * (1e-4 + (r + 4) * per_row + 5e-8 * mesh.size)
        steps *= 2 if mesh.tolerance < 1e-11 else 1
        steps += float(self.terrain.equation.T / self.terrain.space(mesh).stable_step)
        return 13 * steps * (1e-4 + 2 * (r + 1 + r * d) * per_row)

    def obstacle(self, rung: int, level: int, shortfall: float) -> str:
        mesh = self.mesh_at(level)
        if self.fewest_steps * _MORE_STEPS**rung > limits.N or max(mesh.points) > limits.GRID_POINTS:
            return "the limits on n and on the grid"
        if bytes_needed(self.terrain, mesh, self.settings_at(rung)) > self.settings.max_memory:
            return "max_memory"
        failures = sum(outcome.status != "ok" for outcome in self.outcomes.values())
        upcoming = self.work + 2 * self.cost(rung, level)
        # With kinks, each further digit takes ten times the work. If all of it cannot be enough, stop early.
        is_hopeless = self.terrain.is_algebraic and upcoming * shortfall > 10 * WORK_LIMIT
        if failures > 10 or upcoming > WORK_LIMIT / (10 if is_hopeless else 1):
            return "the limit on work"
        return ""

    def choice(self, rung: int, level: int, errors: Array, obstacle: str) -> Choice:
        outcome = self.outcome(rung, level)
        outcome.values |= {"Y0_error_estimate": errors[0], "Z0_error_estimate": errors[1]}
        outcome.values["driver_evaluations"] = sum(
            each.values["driver_evaluations"] for each in self.outcomes.values()
        )
        if outcome.status == "ok" and obstacle:
            outcome.status = "inaccurate"
            outcome.detail = (
                f"tol = {self.settings.tol:g} is out of reach because of {obstacle}; "
                f"Y0 is good to about {errors[0]:.1e} and Z0 to about {errors[1]:.1e}"
            )
        return Choice(self.scheme, self.settings_at(rung), outcome)


def _tail(outcomes: list[Outcome], best_gain: float, floor: Array) -> Array:
    """The error of the first of three ever coarser runs, if each refinement gains at most `best_gain`."""

    def gap(finer: Outcome, coarser: Outcome) -> Array:
        gaps = [np.linalg.norm(finer.values[name] - coarser.values[name]) for name in ("Y0", "Z0")]
        return np.nan_to_num(gaps, nan=math.inf, posinf=math.inf)

    last, before = gap(*outcomes[:2]), gap(*outcomes[1:])
    # Two runs may agree by chance, so the gap before counts too. Slow gains leave a long tail to sum.
    gain = np.maximum(np.nan_to_num((before + floor) / (last + 1e-300), nan=1), 1.25)
    error: Array = np.maximum(last, before / best_gain) * np.maximum(1, 1 / (gain - 1))
    return error
