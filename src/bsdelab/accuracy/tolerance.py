"""Solving to a tolerance: refine time and space, each as needed, until their errors are small enough."""

import math

import numpy as np

from bsdelab.accuracy import meshes
from bsdelab.accuracy.ladder import Choice, Ladder, mesh_for
from bsdelab.accuracy.memory import require_memory
from bsdelab.accuracy.terrain import Terrain
from bsdelab.arrays import Array
from bsdelab.expectations.grid.tensor import Mesh
from bsdelab.runs.settings import Settings

# By dimension, for smooth problems and for those with kinks.
_DEFAULT_TOL = {False: (1e-8, 1e-6, 1e-6, 1e-3), True: (1e-5, 1e-3, 1e-2)}
_SCOUT_ROUGHNESS = 1e-3


def scouting_mesh(terrain: Terrain, settings: Settings) -> Mesh:
    """A coarse grid, for a first look at the solution's scale."""
    mesh = mesh_for(terrain, 1e-4)
    require_memory(terrain, settings.model_copy(update={"diagnostics": False, "keep": "initial"}), mesh)
    return mesh


def solve_to_tolerance(terrain: Terrain, settings: Settings) -> Choice:
    scout = scouting_mesh(terrain, settings)
    scout = meshes.piloted(terrain, scout, _SCOUT_ROUGHNESS, may_widen=False)
    traits = meshes.traits_on(terrain, scout)
    scale = traits.scale or 1.0
    tol = settings.tol or _default_tol(terrain, scale)
    ladder = Ladder(
        terrain, settings.model_copy(update={"tol": tol}), traits, scout, min(max(tol / scale, 1e-13), 1e-3)
    )
    rung, level = 2, 2
    best: tuple[Array, int, int] | None = None
    while True:
        in_time, in_space, floor = ladder.errors(rung, level)
        total = in_time + in_space + floor
        if best is None or not total.max() >= best[0].max():
            best = total, rung, level
        if total.max() <= tol:
            return ladder.choice(rung, level, total, "")
        wanted = np.maximum((tol - floor) / 2, 2 * floor)
        needs_time = not (in_time <= wanted).all()
        needs_space = not (in_space <= wanted).all()
        has_stalled = rung + level >= sum(best[1:]) + 2 and (best[0] <= 100 * floor).all()
        if has_stalled or not (needs_time or needs_space):
            obstacle = "round-off"
            break
        # The smaller error may be no more than the noise that the larger one makes.
        needs_time &= not (needs_space and in_space.max() > 4 * in_time.max())
        needs_space &= not (needs_time and in_time.max() > 4 * in_space.max())
        if obstacle := ladder.obstacle(rung + needs_time, level + needs_space, total.max() / tol):
            break
        rung, level = rung + needs_time, level + needs_space
    total, rung, level = best if np.isfinite(best[0]).all() else (total, rung, level)
    return ladder.choice(rung, level, total, obstacle)


def _default_tol(terrain: Terrain, scale: float) -> float:
    tol = meshes.by_dimension(_DEFAULT_TOL[terrain.is_rough], terrain.equation.d)
    digits = math.log10(scale)
    return float(f"{tol * 10.0 ** round(digits - min(max(digits, -1), 2)):.0e}")
