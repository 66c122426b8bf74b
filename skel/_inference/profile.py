"""The one profiling routine: the least GEL statistic under linear restrictions."""

from dataclasses import dataclass

import numpy as np

from .._numerics import Array
from .._numerics.divergences import Divergence
from .._numerics.gel import Dual, Status, solve_dual
from .._numerics.linalg import solve_psd, transposed
from .._numerics.newton import minimise_within
from .._numerics.rows import matvec
from .adjusted import AdjustedMoments
from .contracts import MomentModel, Moments

_PROBE_SWEEPS = 3


@dataclass
class Profile:
    """The least statistic of each problem, and where it was found."""

    statistic: Array
    theta: Array
    multiplier: Array
    converged: Array
    n_iter: int = 0

    def improve(self, index: Array, other: "Profile") -> None:
        """Adopt the results of `other`, for the problems in `index`, where they are lower."""
        lower = other.statistic < self.statistic[index]
        for name in ("statistic", "theta", "multiplier", "converged"):
            getattr(self, name)[index[lower]] = getattr(other, name)[lower]


@dataclass(frozen=True)
class Profiler:
    """Minimises S(theta) over theta = start + free @ phi, for a batch of problems.

    S is not convex in theta. The result is the lowest value that descent finds from the
    model's own start, and so depends on the hypothesis alone.
    """

    divergence: Divergence
    adjusted: bool = False
    tolerance: float = 1e-6
    max_iter: int = 200

    def __call__(self, model: MomentModel, start: Array, free: Array) -> Profile:
        if not free.shape[2]:
            return self.evaluate(model, start)
        theta = model.profile_start(start, free)
        stages = model.smoother_stages()
        found = self._from_inside(stages[0] if stages else model, theta, free)
        if not stages:
            return found
        every, best = np.arange(len(theta)), self.evaluate(model, theta)
        for stage in [*stages[1:], model]:
            best.improve(every, self.evaluate(model, found.theta))
            found = self.descend(stage, found.theta, free)
        best.improve(every, found)
        self._probe(model, best, free)
        return best

    def _solve(self, model: MomentModel, theta: Array, start: Array) -> tuple[Moments, Dual]:
        moments: Moments = model.at(theta)
        if self.adjusted:
            moments = AdjustedMoments(moments)
        dual = solve_dual(moments.rows, moments.weights, start, self.divergence)
        dual.statistic[~model.admissible(theta)] = np.inf
        return moments, dual

    def evaluate(self, model: MomentModel, theta: Array) -> Profile:
        """S at theta itself."""
        _, dual = self._solve(model, theta, np.zeros((len(theta), model.n_moments)))
        converged = dual.status != Status.NOT_CONVERGED
        return Profile(dual.statistic, theta.copy(), dual.multiplier + dual.last_step, converged)

    def descend(
        self, model: MomentModel, start: Array, free: Array, multiplier: Array | None = None
    ) -> Profile:
        """Newton steps on S / 2, whose derivatives follow from the envelope theorem."""
        batch = len(start)
        latest = np.zeros((batch, model.n_moments)) if multiplier is None else multiplier.copy()
        where, drift = start.copy(), np.zeros((*latest.shape, start.shape[1]))
        failed = np.zeros(batch, dtype=bool)

        def objective(theta: Array, index: Array) -> tuple[Array, Array, Array]:
            guess = latest[index] + matvec(drift[index], theta - where[index])
            moments, dual = self._solve(model.take(index), theta, guess)
            unsolved = dual.status == Status.NOT_CONVERGED
            failed[index] |= unsolved
            value = np.where(unsolved, np.inf, dual.statistic / 2)
            finite = np.isfinite(value)
            lam = dual.multiplier * finite[:, None]
            jacobian, slopes = moments.jacobian(dual.first), moments.slopes(lam)
            cross = jacobian + moments.rows.gram(dual.second, slopes)
            response = solve_psd(dual.information, cross)
            gradient = -matvec(transposed(jacobian), lam) - matvec(
                transposed(cross), dual.last_step
            )
            hessian = transposed(cross) @ response - slopes.gram(dual.second)
            hessian -= moments.curvature(dual.first, lam)
            at = index[finite]
            latest[at], where[at] = (lam + dual.last_step)[finite], theta[finite]
            drift[at] = -response[finite]
            return value, gradient, hessian

        found = minimise_within(
            objective, start, free, radius=0.5, tolerance=self.tolerance, max_iter=self.max_iter
        )
        converged = found.converged & ~(failed & np.isinf(found.value))
        return Profile(
            np.maximum(2 * found.value, 0.0), found.point, latest, converged, found.n_iter
        )

    def _from_inside(self, model: MomentModel, start: Array, free: Array) -> Profile:
        """Descend; from a start outside the hull, let adjusted EL look for a way in first."""
        found = self.descend(model, start, free)
        lost = np.flatnonzero(np.isinf(found.statistic))
        if len(lost) and not self.adjusted:
            some, scout = model.take(lost), Profiler(self.divergence, True, 1e-2, 10)
            entry = scout.descend(some, start[lost], free[lost]).theta
            found.improve(lost, self.descend(some, entry, free[lost]))
        return found

    def _probe(self, model: MomentModel, best: Profile, free: Array) -> None:
        """Try the neighbouring steps of a nearly piecewise-constant S, one line at a time."""
        index = np.arange(len(free))
        for _ in range(_PROBE_SWEEPS):
            before, some = best.statistic[index], model.take(index)
            for direction in np.moveaxis(free[index], 2, 0):
                origin = best.theta[index]
                for step in some.probes(origin, direction).T:
                    best.improve(index, self.evaluate(some, origin + step[:, None] * direction))
            index = index[best.statistic[index] < before - 1e-9]
            if not len(index):
                break
            best.improve(index, self.descend(model.take(index), best.theta[index], free[index]))
