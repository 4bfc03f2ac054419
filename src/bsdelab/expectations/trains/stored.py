"""A train as a run stores it, and its values at any x."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.trains import cores
from bsdelab.expectations.trains.cores import Trains
from bsdelab.expectations.trains.frame import Frame
from bsdelab.problems.equation import Equation

# A train covers so many standard deviations along each of its axes. In all, W may exceed its usual length
# by as many.
_COVER = 3.5
# In standard deviations. Second derivatives are differences of exact first ones.
_STEP = 1e-4
# What so many of the highest degrees add is taken as the error: two, since u may be even or odd.
SPARE_DEGREES = 2


def basis_of(frame: Frame, train: Trains, head_start: float) -> dict[str, object]:
    return {
        "shapes": [core.shape for core in train],
        "axes": None if frame.is_plain else frame.axes.tolist(),
        "head_start": head_start,
    }


class StoredTrain:
    def __init__(self, equation: Equation, basis: Mapping[str, Any]) -> None:
        self.frame = Frame(equation, np.eye(equation.d) if basis["axes"] is None else np.array(basis["axes"]))
        self.shapes, self.head_start = [tuple(shape) for shape in basis["shapes"]], float(basis["head_start"])

    def locate(self, t: Array, x: Array) -> tuple[Array, Mask]:
        w = self.frame.locate(t, x)
        xi = w / np.sqrt(t + self.head_start)
        is_near = np.linalg.norm(xi, axis=0) <= math.sqrt(self.frame.d) + _COVER
        return w, is_near & (np.abs(self.frame.axes.T @ xi) <= _COVER).all(axis=0)

    def extent(self, t: float) -> Array:
        reach = _COVER * math.sqrt(t + self.head_start) * np.linalg.norm(self.frame.sigma, axis=1)
        return np.sort(self.frame.state(t, np.outer(reach, [-1, 1])).T, axis=0)

    def jets(self, coefficients: Array, t: float, w: Array) -> Array:
        """Those of the train itself, of one with a rank less, and of one without its spare degrees."""
        parts = np.split(coefficients, np.cumsum([math.prod(shape) for shape in self.shapes])[:-1])
        train = [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]
        rank = max(max(shape[1] for shape in self.shapes) - 1, 1)
        lower = [core[:, :rank, :, :rank] for core in train]
        coarser = [core[:, :, : max(core.shape[2] - SPARE_DEGREES, 2)] for core in train]
        return np.array(
            [self._jet(each, math.sqrt(t + self.head_start), w) for each in (train, lower, coarser)]
        )

    def _jet(self, train: Trains, root: float, w: Array) -> Array:
        axes, degrees, (d, count) = self.frame.axes, [core.shape[2] for core in train], w.shape
        xi, m = axes.T @ w / root, self.frame.m
        around = xi[:, None] + _STEP * np.hstack([np.zeros((m, 1)), np.eye(m), -np.eye(m)])[..., None]
        slopes = cores.gradient_at(train, cores.bases_at(around.reshape(m, -1), degrees)).reshape(
            around.shape
        )
        bends = (slopes[:, 1 : m + 1] - slopes[:, m + 1 :]).transpose(2, 0, 1) / (2 * _STEP * root**2)
        y, hessians = cores.values_at(train, cores.bases_at(xi, degrees)), axes @ bends @ axes.T
        return np.vstack([y, axes @ slopes[:, 0] / root, hessians.reshape(count, d * d).T])

    def in_x(self, jet: Array, x: Array) -> tuple[Array, Array, Array, Array]:
        frame, (d, count) = self.frame, x.shape
        inverse, z, geometric = frame.inverse, jet[1 : 1 + d], frame.geometric[:, None]
        # Where σ is singular, the run knows nothing of u across the places that X can reach.
        scale = (
            np.where(geometric, x, 1.0)
            * np.where(np.isclose((frame.sigma @ inverse).diagonal(), 1), 1, np.nan)[:, None]
        )
        u_x = inverse.T @ z / scale
        u_xx = (
            (inverse.T @ jet[1 + d :].T.reshape(count, d, d) @ inverse).transpose(1, 2, 0)
            / scale
            / scale[:, None]
        )
        u_xx[np.arange(d), np.arange(d)] -= geometric * u_x / scale
        return jet[0], z, u_x, u_xx
