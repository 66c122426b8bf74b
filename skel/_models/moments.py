"""What a moment function must provide, and the form that all built-in ones share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from .._numerics import Array
from .._numerics.gel import adjust, adjustment
from .._numerics.linalg import inverse_root, transposed
from .._numerics.newton import Minimum, minimise
from .._numerics.rows import (
    AppendedRows,
    Rows,
    RowSet,
    ScaledRows,
    matvec,
    rowdot,
    take_batch,
)


class Moments(Protocol):
    """The moments Z_i of each independent unit, at a batch of parameter vectors."""

    rows: RowSet
    weights: Array

    def jacobian(self, c: Array) -> Array:
        """sum_i c_i dZ_i/dtheta, of shape (batch, l, k)."""

    def slopes(self, multiplier: Array) -> RowSet:
        """The rows d(lambda'Z_i)/dtheta."""

    def curvature(self, c: Array, multiplier: Array) -> Array | float:
        """sum_i c_i times the Hessian of lambda'Z_i. Zero is a usable approximation."""


@dataclass(frozen=True, kw_only=True)
class MomentModel(ABC):
    """A moment function with its data, for one problem or a batch of them.

    Parameters are in working units, in which a change of 1 is large. `weights` holds the
    frequency of each independent unit, (n,) or (batch, n).
    """

    weights: Array

    @property
    @abstractmethod
    def n_moments(self) -> int:
        """l."""

    @property
    @abstractmethod
    def cells(self) -> int:
        """The size of one problem's largest array."""

    @abstractmethod
    def at(self, theta: Array) -> Moments:
        """Evaluate at theta, of shape (batch, k)."""

    def take(self, index: Array) -> Self:
        """The model of some of the problems."""
        return replace(self, weights=take_batch(self.weights, index))

    def reweighted(self, weights: Array) -> Self:
        """The same data under other weights, such as a block of resamples."""
        return replace(self, weights=weights)

    def admissible(self, theta: Array) -> Array:
        """Where the moments carry information. Elsewhere the statistic is infinite."""
        return np.ones(len(theta), dtype=bool)

    @property
    def caution(self) -> float:
        """How slowly to search outwards for the end of a region; see `find_crossings`."""
        return 2.0

    @property
    def regular(self) -> bool:
        """Whether a profile has one minimum, so that any nearby start will do."""
        return True

    def profile_start(self, theta: Array, free: Array) -> Array:
        """Improve on a linear guess at the nuisance parameters, moving along `free`."""
        return theta

    def smoother_stages(self) -> list[Self]:
        """Easier models to minimise first, if this one is too rough for Newton steps."""
        return []

    def probes(self, theta: Array, direction: Array) -> Array:
        """Step lengths (batch, m) worth trying along a line, for a model with stages."""
        raise NotImplementedError


class Score(Protocol):
    """A scalar function psi_i of each row's linear index."""

    def derivatives(self, index: Array) -> tuple[Array, Array, Array]:
        """psi and its first two derivatives."""

    def take(self, index: Array) -> Self:
        """The score of some of the problems."""


class Clusters:
    """Sums of weighted rows within clusters; `labels` count from zero."""

    def __init__(self, labels: Array, row_weights: Array, matrix: Array) -> None:
        self.labels, self.row_weights = labels, row_weights
        n, self.width = matrix.shape
        self.count = int(labels.max()) + 1
        columns = (labels[:, None] * self.width + np.arange(self.width)).ravel()
        entries = (row_weights[:, None] * matrix).ravel()
        pointers = np.arange(n + 1) * self.width
        self._sums = sparse.csr_array((entries, columns, pointers), (n, self.count * self.width))

    def sum(self, scale: Array) -> Rows:
        """Each cluster's sum of w_i scale_i x_i."""
        return Rows((scale @ self._sums).reshape(len(scale), self.count, self.width))

    def to_rows(self, c: Array) -> Array:
        """Each row's weight times its cluster's c."""
        return c[..., self.labels] * self.row_weights


@dataclass(frozen=True, kw_only=True)
class IndexModel(MomentModel):
    """Z_i = psi_i(x_i'theta) a_i. With `clusters`, which need a = x, units are clusters."""

    regressors: Rows
    instruments: Rows
    score: Score
    clusters: Clusters | None = None

    @property
    def n_moments(self) -> int:
        return self.instruments.shape[1]

    @property
    def cells(self) -> int:
        return self.instruments.shape[0]

    @property
    def row_weights(self) -> Array:
        """The weight of each row, whatever the units are."""
        return self.weights if self.clusters is None else self.clusters.to_rows(self.weights)

    def at(self, theta: Array) -> "_IndexMoments":
        return _IndexMoments(self, *self.score.derivatives(self.regressors.dot(theta)))

    def take(self, index: Array) -> Self:
        return replace(
            self,
            weights=take_batch(self.weights, index),
            regressors=self.regressors.take(index),
            instruments=self.instruments.take(index),
            score=self.score.take(index),
        )


class _IndexMoments:
    def __init__(self, model: IndexModel, score: Array, first: Array, second: Array) -> None:
        self.model, self.first, self.second = model, first, second
        self.weights = model.weights
        self.rows = self._units(score, model.instruments)

    def _units(self, scale: Array, base: Rows) -> RowSet:
        clusters = self.model.clusters
        return ScaledRows(scale, base) if clusters is None else clusters.sum(scale)

    def _per_row(self, c: Array) -> Array:
        return c if self.model.clusters is None else self.model.clusters.to_rows(c)

    def jacobian(self, c: Array) -> Array:
        return self.model.instruments.gram(self._per_row(c) * self.first, self.model.regressors)

    def slopes(self, multiplier: Array) -> RowSet:
        scale = self.model.instruments.dot(multiplier)
        scale *= self.first
        return self._units(scale, self.model.regressors)

    def curvature(self, c: Array, multiplier: Array) -> Array:
        scale = self.model.instruments.dot(multiplier)
        scale *= self.second
        scale *= self._per_row(c)
        return self.model.regressors.gram(scale)


class AdjustedMoments:
    """Any moments, with the extra row of adjusted EL."""

    def __init__(self, base: Moments) -> None:
        self.base, self.share = base, adjustment(base.weights)
        self.rows: RowSet
        self.rows, self.weights = adjust(base.rows, base.weights)

    def _fold(self, c: Array) -> Array:
        return c[..., :-1] + c[..., -1:] * self.share

    def jacobian(self, c: Array) -> Array:
        return self.base.jacobian(self._fold(c))

    def slopes(self, multiplier: Array) -> RowSet:
        rows = self.base.slopes(multiplier)
        return AppendedRows(rows, rows.total(self.share))

    def curvature(self, c: Array, multiplier: Array) -> Array | float:
        return self.base.curvature(self._fold(c), multiplier)


def _shares(weights: Array) -> Array:
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)


def solve_moments(
    model: MomentModel, start: Array, whitener: Array | None = None, max_iter: int = 100
) -> Minimum:
    """Minimise |T' mean(Z)|^2 / 2 by Gauss-Newton: a root if there is one nearby, else GMM.

    T is `whitener`, of shape (batch, l, l), or the identity.
    """

    def objective(theta: Array, index: Array) -> tuple[Array, Array, Array]:
        some = model.take(index)
        moments = some.at(theta)
        share = _shares(moments.weights)
        share = np.broadcast_to(share, (len(theta), share.shape[-1]))
        mean, jacobian = moments.rows.total(share), moments.jacobian(share)
        if whitener is not None:
            across = transposed(whitener[index])
            mean, jacobian = matvec(across, mean), across @ jacobian
        value = np.where(some.admissible(theta), 0.5 * rowdot(mean, mean), np.inf)
        return value, matvec(transposed(jacobian), mean), transposed(jacobian) @ jacobian

    return minimise(objective, start, tolerance=1e-15, max_iter=max_iter)


def two_step_gmm(model: MomentModel, start: Array, max_iter: int) -> Array:
    """Optimally weighted GMM estimates, the usual start of a GEL search."""
    first = solve_moments(model, start, max_iter=max_iter).point
    whitener = inverse_root(model.at(first).rows.gram(np.atleast_2d(_shares(model.weights))))[0]
    return solve_moments(model, first, whitener, max_iter).point
