"""Test statistics as functions of a hypothesis, and how far each can go before rejecting."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._numerics import Array
from .._numerics.crossings import find_crossings
from .._numerics.divergences import Divergence
from .._numerics.linalg import solve_psd
from .._numerics.parallel import Workers, block_size, slices
from .._numerics.rows import matvec, rowdot
from ..exceptions import _warn
from .contracts import LikelihoodFitted, MomentModel
from .profile import Profile, Profiler
from .restrictions import Restrictions


class Statistic(Protocol):
    """`which` says, for each row of the other arguments, which set of restrictions it is for."""

    @property
    def may_split(self) -> bool:
        """Whether the values that it accepts can form several pieces."""

    def __call__(self, which: Array, offsets: Array) -> Array:
        """The statistic of each hypothesis."""

    def reach(self, which: Array, directions: Array, critical: Array) -> Array:
        """The multiple of each direction at which the statistic reaches its critical value."""


@dataclass(frozen=True)
class Wald:
    """u' V^-1 u, with `covariance` V of shape (m, r, r)."""

    covariance: Array
    may_split = False

    def __call__(self, which: Array, offsets: Array) -> Array:
        return rowdot(offsets, solve_psd(self.covariance[which], offsets[..., None])[..., 0])

    def reach(self, which: Array, directions: Array, critical: Array) -> Array:
        return np.sqrt(critical / self(which, directions))


@dataclass(frozen=True)
class Likelihood:
    """The profile GEL statistic, less `baseline`, its least value over all theta."""

    model: MomentModel
    profiler: Profiler
    restrictions: Restrictions
    guide: Array
    workers: Workers
    baseline: float = 0.0
    may_split: bool = False

    @classmethod
    def of(
        cls, fitted: LikelihoodFitted, restrictions: Restrictions, workers: Workers, adjusted: bool
    ) -> "Likelihood":
        """The statistic of a fit."""
        profiler, baseline = Profiler(fitted.divergence, adjusted), 0.0
        if fitted.overidentification:
            origin = np.zeros((1, fitted.to_params.shape[1]))
            baseline = float(profiler.evaluate(fitted.model, origin).statistic[0])
        shared = fitted.guide, workers, baseline, fitted.may_split
        return cls(fitted.model, profiler, restrictions, *shared)

    @cached_property
    def _wald(self) -> Wald:
        return Wald(self.restrictions.project(self.guide))

    def _linear_guess(self, which: Array, offsets: Array) -> Array:
        """Where the profile would be if S were quadratic."""
        basis, free = self.restrictions.basis[which], self.restrictions.free[which]
        pull = solve_psd(self._wald.covariance[which], offsets[..., None])[..., 0]
        nuisance = matvec(free.swapaxes(1, 2), matvec(basis, pull) @ self.guide)
        return matvec(basis, offsets) + matvec(free, nuisance)

    def _profile(self, which: Array, offsets: Array) -> Profile:
        start = self._linear_guess(which, offsets)
        return self.profiler(self.model, start, self.restrictions.free[which])

    def _blocks(self, *arrays: Array) -> list[tuple[Array, ...]]:
        pieces = slices(len(arrays[0]), block_size(self.model.cells))
        return [tuple(array[piece] for array in arrays) for piece in pieces]

    def __call__(self, which: Array, offsets: Array) -> Array:
        blocks = self._blocks(which, offsets)
        return _gather(self.workers.map(partial(_evaluate_block, self), blocks, "Profiling"))

    def reach(self, which: Array, directions: Array, critical: Array) -> Array:
        blocks = self._blocks(which, directions, critical)
        return _gather(self.workers.map(partial(_reach_block, self), blocks, "Interval ends"))


def evaluate_stack(
    model: MomentModel, divergence: Divergence, theta: Array, workers: Workers
) -> Array:
    """The statistic at each row of theta, with nothing profiled."""
    blocks = [theta[piece] for piece in slices(len(theta), block_size(model.cells))]
    found = workers.map(partial(Profiler(divergence).evaluate, model), blocks, "Evaluating")
    return _gather([(each.statistic, each.converged) for each in found])


def _gather(results: list[tuple[Array, Array]]) -> Array:
    values, converged = (np.concatenate(part) for part in zip(*results, strict=True))
    if not converged.all():
        _warn(
            f"The profile likelihood did not converge at {np.sum(~converged)} of "
            f"{len(converged)} points, so the statistic there may be too large.",
            ConvergenceWarning,
        )
    return values


def _evaluate_block(statistic: Likelihood, block: tuple[Array, ...]) -> tuple[Array, Array]:
    found = statistic._profile(*block)
    return np.maximum(found.statistic - statistic.baseline, 0.0), found.converged


def _reach_block(statistic: Likelihood, block: tuple[Array, ...]) -> tuple[Array, Array]:
    which, directions, critical = block
    model, free = statistic.model, statistic.restrictions.free[which]
    guess = statistic._wald.reach(which, directions, critical)
    converged = np.ones(len(which), dtype=bool)
    last = np.full(len(which), np.nan)
    theta, multiplier = np.zeros(free.shape[:2]), np.zeros((len(which), model.n_moments))

    def along(t: Array, rays: Array) -> Array:
        ratio = (t / last[rays])[:, None]
        if model.regular and np.all(np.abs(ratio - 1) < 0.25):
            start, lam = theta[rays] * ratio, multiplier[rays] * ratio
            found = statistic.profiler.descend(model, start, free[rays], lam)
        else:
            found = statistic._profile(which[rays], t[:, None] * directions[rays])
        last[rays] = np.where(np.isfinite(found.statistic), t, np.nan)
        theta[rays], multiplier[rays] = found.theta, found.multiplier
        converged[rays] = found.converged
        return np.maximum(found.statistic - statistic.baseline, 0.0)

    distances = find_crossings(along, critical, guess, model.caution)
    return distances, converged | np.isinf(distances)
