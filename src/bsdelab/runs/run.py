"""One scheme on one problem, one time grid and one space grid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bsdelab.accuracy.meshes import check_mesh, traits_on
from bsdelab.accuracy.terrain import Terrain
from bsdelab.expectations.grid.tensor import Mesh
from bsdelab.expectations.interface import Law
from bsdelab.runs.measures import MeanSquares
from bsdelab.runs.settings import Settings
from bsdelab.schemes.scheme import Scheme
from bsdelab.stepping.driver import Diverged, Driver, FadedDriver
from bsdelab.stepping.loop import Level, Values, sweep
from bsdelab.stepping.starts import starting_values, terminal_values
from bsdelab.stepping.time_grids import TimeGrid, UniformTimeGrid, time_grid_on

EPSILON = float(np.finfo(float).eps)


@dataclass
class Outcome:
    """What a run has found. `values` is keyed by the names of the run file."""

    mesh: Mesh
    time_grid: TimeGrid
    values: dict[str, Any] = field(default_factory=dict)
    status: str = "ok"
    detail: str = ""
    # What round-off alone may do to y and to z.
    floors: tuple[float, float] = (0.0, 0.0)


class Run:
    def __init__(
        self, terrain: Terrain, scheme: Scheme, settings: Settings, mesh: Mesh, pilot_mesh: Mesh
    ) -> None:
        assert settings.n is not None and settings.psi is not None and settings.phi is not None
        self.terrain, self.equation, self.scheme, self.settings = terrain, terrain.equation, scheme, settings
        T, n = self.equation.T, settings.n
        self.time_grid: TimeGrid
        if settings.is_uniform:
            self.time_grid = UniformTimeGrid(scheme, T, n)
        elif settings.times is not None:
            self.time_grid = time_grid_on(scheme, T, settings.times[-1] - np.array(settings.times))
        else:
            self.time_grid = time_grid_on(scheme, T, T * (np.arange(n, -1, -1) / n) ** settings.grading)
        self.space = terrain.space(mesh)
        self.law = Law(settings.K, settings.psi, settings.phi)
        terminal = terminal_values(self.equation, self.space, terrain.rough_terminal)
        self.driver = Driver(
            self.equation.driver, self.space, terminal, lambda: traits_on(terrain, pilot_mesh).scale
        )
        self.outcome = Outcome(mesh, self.time_grid)

    def starting_values(self) -> Values:
        how = self.settings.start
        assert how is not None
        return starting_values(
            how, self.equation, self.driver, self.space, self.scheme, self.time_grid, self.law
        )

    def levels(self, given: Values, forcing: Values | None = None, restart: bool = False) -> Iterator[Level]:
        return sweep(
            self.driver, self.space, self.time_grid, self.law, given, self.time_grid.r, forcing, restart
        )

    def carry_out(self, experiment: "Experiment") -> Outcome:
        outcome = self.outcome
        try:
            experiment(self)
        except Diverged as failure:
            driver = self.driver
            if not driver.is_affine and not isinstance(driver, FadedDriver):
                self.driver = FadedDriver(driver.field, self.space, driver.terminal, driver.scale)
                return self.carry_out(experiment)
            outcome.status, outcome.detail = "diverged", str(failure)
        outcome.values["driver_evaluations"] = self.driver.evaluations
        size, root_T = self.driver.largest, math.sqrt(self.time_grid.T)
        # Round-off gathers over the steps, and a derivative on the grid magnifies it.
        in_y = EPSILON * (8 + self.time_grid.n / 4)
        in_z = EPSILON * (4 * self.terrain.z_gain(self.space) + self.time_grid.n / 4 / root_T)
        if self.terrain.is_general or self.terrain.rough_terminal:
            in_y, in_z = in_y + outcome.mesh.tolerance, in_z + 10 * outcome.mesh.tolerance / root_T
        outcome.floors = size * in_y, size * in_z
        return outcome


# Fills the run's outcome. It enters every name first, as NaN, since it may diverge at any step.
Experiment = Callable[[Run], None]


def convergence(run: Run) -> None:
    """Y0 and Z0, y and z near x0 and, if the solution is known, the global errors."""
    values, space, time_grid, d = run.outcome.values, run.space, run.time_grid, run.equation.d
    values |= {"Y0": math.nan, "Z0": np.full(d, math.nan)}
    errors = None
    if run.settings.diagnostics and run.equation.solution is not None:
        errors = MeanSquares(run.equation, space, time_grid, run.law.K)
        values |= {"E_Y": math.nan, "E_Z": math.nan} | dict.fromkeys(
            ("Y_error", "Z_error"), errors.of_y + math.nan
        )
    # Further out, the edges would show in the stored values.
    depth = min(max(space.mesh.radius - 6, 1), 3)
    window = np.flatnonzero(space.squared_depth <= max(depth**2, space.squared_depth.min()))
    times = time_grid.times if run.settings.keep == "all" else [0.0]
    kept = np.full((1 + d, len(times), len(window)), math.nan)
    x = np.array([[coordinate[window] for coordinate in space.points(t)] for t in times])
    values |= {"x": x.swapaxes(0, 1), "y": kept[0], "z": kept[1:]}
    for level in run.levels(run.starting_values()):
        if errors is not None:
            errors.against_solution(level)
        if level.i < len(times):
            kept[0, level.i], kept[1:, level.i] = level.y[window], level.z[:, window]
    if not np.isfinite(Z0 := space.at_origin(level.z)).all():
        raise Diverged("z overflows at t = 0")
    values |= {"Y0": float(space.at_origin(level.y)), "Z0": Z0}
    if errors is not None:
        values |= {"Y_error": errors.of_y, "Z_error": errors.of_z}
        values |= {"E_Y": errors.of_y.max(), "E_Z": errors.h.dot(errors.of_z[:-1])}


def with_space_errors(
    terrain: Terrain, scheme: Scheme, settings: Settings, mesh: Mesh, experiment: Experiment
) -> Outcome:
    """The run and, with diagnostics, how far a finer and wider grid moves each of its results."""
    outcome = Run(terrain, scheme, settings, mesh, mesh).carry_out(experiment)
    if not settings.diagnostics:
        return outcome
    measures = [name for name in ("Y0", "Z0", "E_Y", "E_Z", "T_Y", "T_Z") if name in outcome.values]
    outcome.values |= {f"{name}_space_error": math.nan for name in measures}
    if outcome.status != "ok" or not measures:
        return outcome
    lean = settings.model_copy(update={"keep": "initial"})
    check = Run(terrain, scheme, lean, check_mesh(terrain, mesh), mesh).carry_out(experiment)
    if check.status != "ok":
        outcome.status, outcome.detail = "diverged", f"on a finer and wider grid, {check.detail}"
        for name in outcome.values.keys() - {"x", "driver_evaluations"}:
            outcome.values[name] = outcome.values[name] * math.nan
        return outcome
    floor_y, floor_z = outcome.floors
    root_T = math.sqrt(terrain.equation.T)
    # A local error in Y holds one step's round-off, and is divided by h.
    local = floor_y / (2 + outcome.time_grid.n / 16) * outcome.time_grid.n / root_T
    floors = {
        "Y0": floor_y,
        "Z0": floor_z,
        "E_Y": floor_y,
        "E_Z": floor_z * root_T,
        "T_Y": local,
        "T_Z": floor_z * root_T,
    }
    for name in measures:
        ours, theirs = outcome.values[name], check.values[name]
        gap = (
            np.linalg.norm(ours - theirs) if name.endswith("0") else abs(math.sqrt(ours) - math.sqrt(theirs))
        )
        outcome.values[f"{name}_space_error"] = (3 if terrain.is_algebraic else 2) * gap + floors[name]
    return outcome
