"""What each unknown's own space gives, for all of them together."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import History, Law, Lookahead, Space, Step


def terminal_of_all(space: Space) -> tuple[Array, Array]:
    found = {part: part.terminal() for part in space.parts}
    y, z = zip(*(found[part] for part in space.parts), strict=True)
    return stacked(y), stacked(z)


def z_of_all(space: Space, t: float, y: Array) -> Array:
    if len(y) == 1:
        return space.movers[0].z_from(t, y[0])[None]
    z = np.empty((len(y), space.equation.d, space.size))
    for mover, own in space.sharing:
        z[own] = mover.z_from_each(t, y[own])
    return z


def start_of_all(space: Space, y: Array, z: Array) -> Array:
    """As `Space.at_start`, with the points of each unknown in turn."""
    return np.concatenate([part.at_start(*own) for part, *own in zip(space.parts, y, z, strict=True)], axis=1)


def stacked(parts: Any) -> Array:
    """One part is not copied: in many dimensions, z is the largest array of a run."""
    return np.asarray(parts[0])[None] if len(parts) == 1 else np.array(parts)


def histories_of(space: Space, lookahead: Lookahead, law: Law) -> Iterator[tuple[Any, History]]:
    """Each with the index of its unknown, or the indices of several."""
    for mover, own in space.sharing:
        history = mover.history(lookahead, law)
        if len(own) > 1 and mover.takes_many_rows and type(history) is History:
            yield own, _JointHistory(mover)
        else:
            yield own.item(0), history
            yield from ((k, mover.history(lookahead, law)) for k in own[1:].tolist())


class _JointHistory(History):
    """A row holds several unknowns, end to end."""

    def __init__(self, space: Space) -> None:
        self.space, self.rows, self.y_lags = space, np.empty((0, 1)), 0

    def advance(self, step: Step, y: Array, f: Array) -> tuple[Array, Array]:
        sums = self.summed(step, y.ravel(), f.ravel())[0].reshape(-1, *y.shape).swapaxes(0, 1)
        return sums, self.space.z_from_each(step.t, np.ascontiguousarray(sums[:, 1]))

    def conditioned(self, step: Step, rows: Array) -> tuple[Array, Array | None]:
        return self.space.mean(rows.reshape(-1, self.space.size), step.t, step.h).reshape(rows.shape), None
