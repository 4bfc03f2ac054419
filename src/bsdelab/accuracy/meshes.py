"""The choice of the space grid: a survey of the data, corrected by a pilot solve."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bsdelab import limits
from bsdelab.accuracy.pilot import Traits, fly
from bsdelab.accuracy.survey import Lines, growth
from bsdelab.accuracy.terrain import Terrain
from bsdelab.expectations.grid.tensor import Mesh
from bsdelab.inputs.documents import KeyFault
from bsdelab.runs.settings import GridSettings, Settings

# For a walk and for a general diffusion, by dimension. The relative error that an automatic grid aims at:
_ACCURACY = {False: (1e-14, 1e-12, 1e-10, 1e-6, 1e-4, 1e-3), True: (1e-13, 1e-9, 1e-4, 1e-3)}
# and, where kinks put that out of reach, its points to a standard deviation.
_ROUGH_DENSITY = {False: (160.0, 8.0, 3.0, 1.5), True: (16.0, 4.0, 2.0, 1.5)}
_WALK_MARGIN = (4.0, 4.0, 1.5, 0.0)
_WIDEST = 40.0
_REFINEMENTS = 8
_LARGEST_REFINED = 500_000
# Nodes times ODE steps, about ten seconds a solve. A general diffusion's cost grows as the cube of the
# points, so an automatic grid stops here, and the run's estimate shows what error that leaves.
_PATIENCE = 3e6

# Raises if a run on the mesh would need too much memory.
Budget = Callable[[Mesh], None]


def by_dimension(values: Sequence[float], d: int) -> float:
    return values[min(d, len(values)) - 1]


def choose_mesh(terrain: Terrain, settings: Settings, budget: Budget) -> Mesh:
    given = settings.grid or GridSettings()
    mesh = first_mesh(terrain, settings)
    budget(mesh)
    if given.points is None:
        # The pilot sees the solution pointwise, and every result averages it.
        mesh = piloted(terrain, mesh, max(30 * mesh.accuracy, 1e-10), may_widen=given.radius is None)
        budget(mesh)
    return mesh


def first_mesh(terrain: Terrain, settings: Settings) -> Mesh:
    """From the data alone."""
    d, given, diagnostics = terrain.equation.d, settings.grid or GridSettings(), settings.diagnostics
    accuracy = given.accuracy or by_dimension(_ACCURACY[terrain.is_general], d)
    if given.points is not None and len(given.points) not in (1, d):
        raise KeyFault(("grid", "points"), f"needs one number, or one for each of the d = {d} axes")
    points = given.points and given.points * (d // len(given.points))
    if points and given.radius:
        return Mesh(given.radius, points, accuracy)
    # A finite walk does not damp the edges' short waves, so they must start further away.
    undamped = by_dimension(_WALK_MARGIN, d) if math.isfinite(settings.K) else 0.0
    key = ("surveyed", given, diagnostics, undamped)
    if key not in terrain.memory:
        radius = given.radius or radius_for(terrain, accuracy, diagnostics) + undamped
        if not points:
            density = by_dimension(_ROUGH_DENSITY[terrain.is_general], d)
            if not terrain.is_algebraic and terrain.equation.solution is None:
                density = min(density, 1.0 if d > 1 else 8.0)
            points = points_for(terrain, radius, surveyed_spacings(terrain, radius, accuracy, density))
        mesh = Mesh(radius, points, accuracy)
        while (
            given.accuracy is None
            and given.points is None
            and _is_slow(terrain, mesh)
            and max(mesh.points) > 50
        ):
            mesh = rescaled(terrain, mesh, [0.85 if max(mesh.points) / 2 < N else 1 for N in mesh.points])
        terrain.memory[key] = mesh
    found: Mesh = terrain.memory[key]
    return found


def _is_slow(terrain: Terrain, mesh: Mesh) -> bool:
    if not terrain.is_general:
        return False
    return (
        mesh.size > _PATIENCE / 10
        or mesh.size * terrain.equation.T > _PATIENCE * terrain.space(mesh).stable_step
    )


def radius_for(terrain: Terrain, accuracy: float, diagnostics: bool) -> float:
    radius = math.sqrt(-2 * math.log(accuracy))
    extra = growth(terrain.equation, terrain.chart, radius)
    # The global errors are mean squares, which weigh the tails more than Y0 does.
    return min(radius + (1.2 + 3 * extra if diagnostics else 1.5 * extra), _WIDEST)


def surveyed_spacings(terrain: Terrain, radius: float, accuracy: float, rough_density: float) -> list[float]:
    spacings = []
    for axis, unit in enumerate(terrain.chart.units):
        # Even for constant data, the edges' error has to die out before it reaches the middle.
        spacing = unit * (1 + 0.056 * math.log10(accuracy))
        lines = Lines(terrain.equation, terrain.chart, axis, radius + 3)
        weights = np.exp(lines.depth**2 / -4) * (lines.depth <= max(radius - 3, 3))
        data = (
            []
            if terrain.rough_coefficients
            else [(values, lines.size(values)) for values in lines.coefficients()]
        )
        if not terrain.rough_terminal:
            terminal, source = lines.terminal(), lines.source()
            size = max(lines.size(terminal), lines.size(source))
            data += [(terminal, lines.size(terminal))] + ([] if terrain.rough_driver else [(source, size)])
        if terrain.rough_terminal or terrain.is_algebraic:
            spacing = min(spacing, unit / rough_density)
        if terrain.is_algebraic:
            accuracy = max(accuracy, 1e-9)
        for values, size in data:
            spacing = lines.widest_spacing(values, size, weights, accuracy, spacing)
        spacings.append(spacing)
    return spacings


def spacings_of(terrain: Terrain, mesh: Mesh) -> list[float]:
    spans = (terrain.chart.span(axis, mesh.radius) for axis in range(len(mesh.points)))
    return [(high - low) / N for (low, high), N in zip(spans, mesh.points, strict=True)]


def points_for(terrain: Terrain, radius: float, spacings: Sequence[float]) -> tuple[int, ...]:
    """Odd numbers, so that a walk starts on a node."""
    spans = (terrain.chart.span(axis, radius) for axis in range(len(spacings)))
    counts = (
        math.ceil((high - low) / spacing - 1e-9) for (low, high), spacing in zip(spans, spacings, strict=True)
    )
    return tuple(min(max(count, 7), limits.GRID_POINTS) | 1 for count in counts)


def rescaled(terrain: Terrain, mesh: Mesh, finer: float | Sequence[float] = 1.0, wider: float = 0.0) -> Mesh:
    radius = min(mesh.radius + wider, _WIDEST + 2)
    spacings = np.divide(spacings_of(terrain, mesh), finer).tolist()
    return Mesh(radius, points_for(terrain, radius, spacings), mesh.accuracy)


def check_mesh(terrain: Terrain, mesh: Mesh) -> Mesh:
    """A finer and wider grid, to measure the error in space against."""
    finer = rescaled(terrain, mesh, 1.5 if terrain.is_algebraic else 1.15, 0.7)
    return finer._replace(accuracy=mesh.accuracy / 4)


def traits_on(terrain: Terrain, mesh: Mesh) -> Traits:
    key = ("traits", mesh)
    if key not in terrain.memory:
        terrain.memory[key] = fly(terrain, mesh)
    traits: Traits = terrain.memory[key]
    return traits


def piloted(terrain: Terrain, mesh: Mesh, limit: float, may_widen: bool = True) -> Mesh:
    """Refine where the solution is steeper than its data, and widen by the drift that the driver adds."""
    traits = seen = traits_on(terrain, mesh)
    trial = mesh
    for _ in range(_REFINEMENTS):
        trial = rescaled(terrain, trial, [1.3 if roughness > limit else 1 for roughness in seen.roughness])
        if max(seen.roughness) <= limit or trial.size > _LARGEST_REFINED or _is_slow(terrain, trial):
            break
        seen = traits_on(terrain, trial)
        # What a finer grid does not cure is round-off, or the pilot's own error.
        if max(seen.roughness) < max(traits.roughness) / 5:
            mesh, traits = trial, seen
    if may_widen:
        wider = rescaled(terrain, mesh, wider=min(traits.shift, _WIDEST - mesh.radius))
        terrain.memory["traits", wider], mesh = traits, wider
    return mesh
