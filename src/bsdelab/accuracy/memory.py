"""The memory that a run needs, known before it starts."""

from bsdelab.accuracy.meshes import check_mesh
from bsdelab.accuracy.terrain import Terrain
from bsdelab.expectations.grid.tensor import Mesh
from bsdelab.inputs.documents import KeyFault
from bsdelab.runs.settings import Settings


def bytes_needed(terrain: Terrain, mesh: Mesh, settings: Settings) -> int:
    """Of arrays, at the peak. The factors count the copies that each method holds at once."""
    d, r, n = terrain.equation.d, settings.r or 1, settings.n or 1
    kept = 2 * (n + 1) * (2 * d + 1) * mesh.size if settings.keep == "all" else 0
    if settings.diagnostics:
        mesh = check_mesh(terrain, mesh)
    rows = r + 2
    if terrain.is_general:
        per_point = (rows + r * d) * (26 + 2 * d) + 6 * d * d + 20
    else:
        per_point = 3 * rows + r * (d + 1) * (settings.start != "exact") + 7 * d + 16
        per_point += 4 * r * d * (not settings.is_uniform)
    per_step = 0 if settings.is_uniform else 8 * rows
    if settings.diagnostics and terrain.equation.solution is not None:
        per_step += 8 + (mesh.size if terrain.is_general else sum(mesh.points))
    return 8 * (per_point * mesh.size + per_step * n + kept)


def require_memory(terrain: Terrain, settings: Settings, mesh: Mesh) -> None:
    needed = bytes_needed(terrain, mesh, settings)
    if needed <= settings.max_memory:
        return
    savings = [f"a coarser grid (grid accuracy above {mesh.accuracy:g}, or fewer grid points)"]
    savings += ["diagnostics off"] * settings.diagnostics + ["keep: initial"] * (settings.keep == "all")
    raise KeyFault(
        "max_memory",
        f"{terrain.equation.spec.name} on a grid of {' × '.join(map(str, mesh.points))} points needs about "
        f"{_shown(needed)}, above the limit of {_shown(settings.max_memory)}. Raise max_memory, or use "
        f"{', '.join(savings)} or a smaller r",
    )


def _shown(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
