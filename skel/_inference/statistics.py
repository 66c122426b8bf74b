"""Test statistics as functions of a hypothesis, and how far each can go before rejecting."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._numerics import Array
from .._numerics.divergences import Divergence
from .._numerics.linalg import solve_psd, transposed
from .._numerics.parallel import Workers, block_size, slices
from .._numerics.rows import matvec, rowdot
from ..exceptions import _warn
from .contracts import LikelihoodFitted, MomentModel
from .profile import Profiler
from .rays import Rays
from .restrictions import Restrictions

MAX_WORK = 1e13  # on values x rows x (parameters² + 60): hours on one core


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
class Quadratic:
    """The statistic as it would be if it were quadratic in theta, with covariance `guide`."""

    restrictions: Restrictions
    guide: Array

    @cached_property
    def wald(self) -> Wald:
        """That least value."""
        return Wald(self.restrictions.project(self.guide))

    def minimum(self, which: Array, offsets: Array) -> Array:
        """The theta at which it is least, under each hypothesis."""
        basis = self.restrictions.basis[which]
        pull = solve_psd(self.wald.covariance[which], offsets[..., None])[..., 0]
        theta = matvec(basis, pull) @ self.guide
        return theta + matvec(basis, offsets - matvec(transposed(basis), theta))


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
    def quadratic(self) -> Quadratic:
        """What aims the searches."""
        return Quadratic(self.restrictions, self.guide)

    def _blocks(self, *arrays: Array) -> list[tuple[Array, ...]]:
        count, k = len(arrays[0]), len(self.guide)
        if (work := count * self.model.cells * (k * k + 60.0)) > MAX_WORK:
            raise ValueError(
                f"Profiling {count:,} values over {self.model.cells:,} rows and {k:,} parameters "
                f"is {work / MAX_WORK:.3g} times the limit on work. Ask for fewer params or rows, "
                "or use calibration='wald'."
            )
        pieces = slices(count, block_size(max(self.model.cells, k * k)))
        return [tuple(array[piece] for array in arrays) for piece in pieces]

    def __call__(self, which: Array, offsets: Array) -> Array:
        blocks = self._blocks(which, offsets)
        return _gather(self.workers.map(partial(_evaluate_block, self), blocks, "Profiling"))

    def reach(self, which: Array, directions: Array, critical: Array) -> Array:
        blocks = self._blocks(which, directions, critical)
        return _gather(self.workers.map(partial(_reach_block, self), blocks, "Interval ends"))

    def roughly(self) -> "Likelihood":
        """The same statistic, to within about 1."""
        return replace(self, profiler=replace(self.profiler, tolerance=0.3))


def evaluate_stack(
    model: MomentModel, divergence: Divergence, theta: Array, workers: Workers
) -> Array:
    """The statistic at each row of theta, with nothing profiled."""
    blocks = [theta[piece] for piece in slices(len(theta), block_size(model.cells))]
    profiles = workers.map(partial(Profiler(divergence).evaluate, model), blocks, "Evaluating")
    return _gather([(each.statistic, each.converged) for each in profiles])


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
    which, offsets = block
    free = statistic.restrictions.free_of(which)
    profile = statistic.profiler(statistic.model, statistic.quadratic.minimum(which, offsets), free)
    return np.maximum(profile.statistic - statistic.baseline, 0.0), profile.converged


def _reach_block(statistic: Likelihood, block: tuple[Array, ...]) -> tuple[Array, Array]:
    which, directions, critical = block
    rays = Rays(
        statistic.model,
        statistic.profiler,
        statistic.quadratic.minimum(which, directions),
        statistic.restrictions.free_of(which),
    )
    guess = statistic.quadratic.wald.reach(which, directions, critical)
    return rays.reach(critical, guess, statistic.baseline)
