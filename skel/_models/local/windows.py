"""The rows within a kernel window, found by sorting or by a k-d tree.

A window is *thin* if its core, the central three quarters, holds too little weight to fit
the model. It is then widened until it does; if the core is empty, the window first moves
to the nearest row. Estimates from thin windows are flagged, and support no inference.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..._numerics import Array
from ..._numerics.kernels import Kernel

_CORE = 0.75
_BLOCK_CELLS = 100_000


@dataclass(frozen=True)
class Placement:
    """Where some windows lie, in units of the bandwidths."""

    centres: Array
    radii: Array
    thin: Array

    def take(self, index: Array) -> "Placement":
        """Some of the windows."""
        return Placement(self.centres[index], self.radii[index], self.thin[index])


@dataclass(frozen=True)
class Windows:
    """A batch of windows, each padded to m rows with rows of zero weight."""

    rows: Array  # (points, m)
    offsets: Array  # (points, m, d), within [-1, 1]
    kernel: Array  # (points, m)
    weights: Array  # (points, m), the frequencies

    @cached_property
    def share(self) -> Array:
        """Frequency times kernel, scaled to sum to one."""
        mass = self.weights * self.kernel
        mass /= mass.sum(axis=1, keepdims=True)
        return mass

    @cached_property
    def effective_size(self) -> Array:
        """(sum w K)^2 / sum w K^2."""
        return np.einsum("pm,pm->p", self.weights, self.kernel) / np.einsum(
            "pm,pm->p", self.share, self.kernel
        )


class Neighbourhoods:
    """Windows on `positions`, which are in units of the bandwidths and sorted by column 0."""

    def __init__(self, positions: Array, weights: Array, kernel: Kernel, least: int) -> None:
        self.positions, self.weights, self.kernel, self.least = positions, weights, kernel, least
        self.n, self.d = positions.shape
        self._tree = KDTree(positions, balanced_tree=False) if self.d > 1 else None

    def _nearest(self, centres: Array) -> tuple[Array, Array]:
        """Distances and indices of the `least` nearest rows, in the maximum norm."""
        count = min(self.least, self.n)
        if self._tree is not None:
            return self._tree.query(centres, k=list(range(1, count + 1)), p=np.inf)
        line, span = self.positions[:, 0], min(2 * count, self.n)
        first = (np.searchsorted(line, centres[:, 0]) - count).clip(0, self.n - span)
        rows = first[:, None] + np.arange(span)
        distances = np.abs(line[rows] - centres)
        order = np.argsort(distances, axis=1, kind="stable")[:, :count]
        return np.take_along_axis(distances, order, 1), np.take_along_axis(rows, order, 1)

    def place(self, points: Array) -> Placement:
        """Apply the policy for thin windows."""
        if not self.d:
            return Placement(points, np.ones(len(points)), np.zeros(len(points), dtype=bool))
        low, high = self.positions.min(axis=0), self.positions.max(axis=0)
        centres = points.clip(low - 1e6, high + 1e6)
        distances, rows = self._nearest(centres)
        if (empty := distances[:, 0] > _CORE).any():
            centres[empty] = self.positions[rows[empty, 0]]
            distances[empty], rows[empty] = self._nearest(centres[empty])
        enough = np.cumsum(self.weights[rows], axis=1) >= self.least
        enough[:, -1] = True
        radii = np.maximum(distances[np.arange(len(rows)), enough.argmax(axis=1)] / _CORE, 1.0)
        return Placement(centres, radii, empty | (radii > 1))

    def _ranges(self, placement: Placement) -> tuple[Array, Array]:
        if not self.d:
            return np.zeros(len(placement.radii), np.intp), np.full(len(placement.radii), self.n)
        line, centres = self.positions[:, 0], placement.centres[:, 0]
        first = np.searchsorted(line, centres - placement.radii, side="right")
        return first, np.searchsorted(line, centres + placement.radii) - first

    def blocks(self, placement: Placement, width: int, most: int) -> list[Array]:
        """Groups of at most `most` windows of similar size, each small enough for the cache."""
        if self._tree is None:
            counts = self._ranges(placement)[1]
        else:
            counts = self._tree.query_ball_point(
                placement.centres, placement.radii, p=np.inf, return_length=True
            )
        order, blocks = np.argsort(-counts, kind="stable"), []
        while len(order):
            size = int(np.clip(_BLOCK_CELLS // (counts[order[0]] * width), 1, most))
            blocks.append(order[:size])
            order = order[size:]
        return blocks

    def gather(self, placement: Placement) -> Windows:
        """The rows of each window, with their kernel weights."""
        if self._tree is None:
            first, counts = self._ranges(placement)
            rows = np.minimum(
                first[:, None] + np.arange(counts.max()), (first + counts - 1)[:, None]
            )
        else:
            found = self._tree.query_ball_point(
                placement.centres, placement.radii, p=np.inf, return_sorted=True
            )
            counts = np.array([len(each) for each in found])
            rows = np.array([each + each[-1:] * (counts.max() - len(each)) for each in found])
        offsets = self.positions.take(rows, axis=0)
        offsets -= placement.centres[:, None, :]
        if placement.thin.any():
            offsets /= placement.radii[:, None, None]
        kernel = (np.arange(rows.shape[1]) < counts[:, None]).astype(float)
        for j in range(self.d):
            kernel *= self.kernel.density(offsets[..., j])
        return Windows(rows, offsets, kernel, self.weights.take(rows) * (kernel != 0))
