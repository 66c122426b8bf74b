"""GEL estimation at many points, and the fit at one point prepared for inference."""

from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np

from .._models.fitted import LikelihoodFitted, Refit
from .._models.local.problems import LocalProblem
from .._models.local.sample import LocalSample
from .._models.local.windows import Placement, Windows
from .._models.moments import MomentModel, solve_moments, two_step_gmm
from .._numerics import Array
from .._numerics.divergences import ET, Divergence
from .._numerics.gel import Status, solve_dual
from .._numerics.linalg import inverse_definite, solve_psd, transposed
from .._numerics.parallel import Workers, block_size
from .._numerics.rows import matvec
from ..exceptions import InferenceError
from .profile import Profile, Profiler

WEAK_STRENGTH = 10.0


@dataclass(frozen=True)
class LocalFit:
    """Estimates at some points, with one entry per point in each attribute.

    Attributes
    ----------
    params : ndarray of shape (points, k)
    effective_size : ndarray
        (sum w K)² / sum w K², the number of equally weighted rows that the window is worth.
    converged : ndarray of bool
    n_iter : ndarray of int
        The iterations of the batch of points that this one was solved with.
    thin : ndarray of bool
        The window held too few rows, and was widened or moved to the nearest data.
    degenerate : ndarray of bool
        y was all at one bound, or separated, and was shrunk by half an observation.
    strength : ndarray
        A first-stage F statistic; infinite where no regressor is endogenous.
    """

    params: Array
    effective_size: Array
    converged: Array
    n_iter: Array
    thin: Array
    degenerate: Array
    strength: Array

    @property
    def weak(self) -> Array:
        """Whether the instruments are weak: `strength` is below 10."""
        return self.strength < WEAK_STRENGTH


def minimise_statistic(
    model: MomentModel, divergence: Divergence, start: Array, max_iter: int, tolerance: float
) -> Profile:
    """The GEL estimates of over-identified problems.

    The search starts from two-step GMM, which also stands in if no theta is inside the hull.
    """
    start = two_step_gmm(model, start, max_iter)
    free = np.broadcast_to(np.eye(start.shape[1]), (*start.shape, start.shape[1]))
    return Profiler(divergence, False, tolerance, max_iter)(model, start, free)


def _estimate(
    sample: LocalSample, placement: Placement
) -> tuple[LocalFit, Windows, LocalProblem, Array]:
    windows, problem = sample.problem(placement)
    first = problem.first
    params, converged = first.params.copy(), first.converged.copy()
    theta, n_iter = np.zeros((len(params), 0)), np.full(len(params), first.n_iter)
    if len(over := np.flatnonzero(first.overidentification > 0)):
        model, to_params = problem.model()
        theta = np.zeros((len(params), to_params.shape[2]))
        found = minimise_statistic(
            model.take(over), sample.divergence, theta[over], sample.max_iter, 1e-12
        )
        theta[over], n_iter[over] = found.theta, max(found.n_iter, 1)
        converged[over] = found.converged & np.isfinite(found.statistic)
        params += matvec(to_params, theta)
    flags = converged, n_iter, placement.thin, first.degenerate
    fit = LocalFit(params, windows.effective_size, *flags, first.strength)
    return fit, windows, problem, theta


def _estimate_block(sample: LocalSample, placement: Placement) -> LocalFit:
    return _estimate(sample, placement)[0]


def estimate_at(sample: LocalSample, points: Array, workers: Workers) -> LocalFit:
    """The local estimates at each row of `points`; a repeated point is solved once."""
    distinct, position = points[:1], np.zeros(len(points), dtype=np.intp)
    if points.shape[1]:
        distinct, position = np.unique(points, axis=0, return_inverse=True)
    placement = sample.place(distinct)
    blocks = sample.blocks(placement)
    tasks = [placement.take(block) for block in blocks]
    fits = workers.map(partial(_estimate_block, sample), tasks, "Local fits")
    order = np.argsort(np.concatenate(blocks))[position.ravel()]
    columns = ([getattr(fit, field.name) for fit in fits] for field in fields(LocalFit))
    return LocalFit(*(np.concatenate(column)[order] for column in columns))


class NoInference(InferenceError):
    """This point supports no inference, though others may."""

    def __str__(self) -> str:
        return f"There is no inference at this point: {self.args[0]}."


class NoSolution(NoInference):
    """Zero is outside the hull at every parameter; `df` restrictions are over-identifying."""

    df = 0


class LocalFitted(LikelihoodFitted):
    """The fit in the window around one point."""

    null_reason = "regressors that are collinear in this window"

    def __init__(self, sample: LocalSample, point: Array, names: list[str]) -> None:
        self.fit, windows, problem, theta = _estimate(sample, sample.place(point[None]))
        self.names, self.estimate = names, self.fit.params[0]
        self.divergence, self.max_iter, self.size = sample.divergence, sample.max_iter, sample.size
        self.rows = windows.rows[0]
        self.model, self.to_params, null = problem.single(theta[0] if theta.size else None)
        self.null, self.frequencies = np.hstack([sample.null, null]), self.model.weights
        self.overidentification = int(problem.first.overidentification[0])
        if (reason := self._obstacle()) is not None:
            raise NoInference(reason)
        if self.overidentification and np.isinf(self.statistic):
            error = NoSolution("no parameter satisfies all the moment conditions in the window")
            error.df = self.overidentification
            raise error

    def _obstacle(self) -> str | None:
        fit = self.fit
        if fit.thin[0] or fit.effective_size[0] <= self.model.n_moments + 1:
            return "the window holds too few rows (a gap, or beyond the data)"
        if fit.degenerate[0]:
            return "y is all at one bound in the window, or the regressors separate it"
        if self.overidentification < 0 or fit.strength[0] < 1e-12:
            return "the instruments are collinear or irrelevant in the window"
        if not self.to_params.size:
            return "the fit passes through every row of the window (y is constant or noise-free)"
        if not inverse_definite(self._information(self.model, self._origin())[1])[1][0]:
            return "a column singles out rows that the fit passes through, leaving no residual"
        return None

    def _origin(self, batch: int = 1) -> Array:
        return np.zeros((batch, self.to_params.shape[1]))

    @cached_property
    def statistic(self) -> float:
        """The GEL statistic at the estimate: Bravo's (9)."""
        return float(Profiler(self.divergence).evaluate(self.model, self._origin()).statistic[0])

    @staticmethod
    def _information(model: MomentModel, theta: Array) -> tuple[Array, Array]:
        """J' V^-1 J, and V."""
        moments, weights = model.at(theta), np.atleast_2d(model.weights)
        jacobian, variance = moments.jacobian(weights), moments.rows.gram(weights)
        return transposed(jacobian) @ solve_psd(variance, jacobian), variance

    @cached_property
    def covariance(self) -> Array:
        values, vectors = np.linalg.eigh(self._information(self.model, self._origin())[0][0])
        return (vectors / np.maximum(values, 1e-13 * values[-1] + 1e-100)) @ vectors.T

    @property
    def draws_per_block(self) -> int:
        return block_size(self.model.cells)

    def tilted(
        self, divergence: Divergence, weights: Array, theta: Array
    ) -> tuple[Array, Array, Array]:
        """Bravo's (29), for a batch of weights and estimates.

        Returns whether the probabilities exist, that of each row in the window, and that of
        a unit weight outside it.
        """
        rows, start = self.model.at(theta).rows, np.zeros((len(theta), self.model.n_moments))
        dual = solve_dual(rows, weights, start, divergence)
        exist = dual.status == Status.CONVERGED
        mass = np.where(
            exist[:, None], dual.first + dual.second * rows.dot(dual.last_step), weights
        )
        total = mass.sum(axis=1) + self.size - weights.sum(axis=-1)
        return exist, mass / total[:, None], 1 / total

    def implied(self, divergence: Divergence) -> tuple[Array, float]:
        """`tilted`, for the sample itself."""
        exist, inside, outside = self.tilted(divergence, self.frequencies, self._origin())
        if not exist[0]:
            raise InferenceError("No probabilities on this window satisfy the moment conditions.")
        return inside[0], outside[0]

    @cached_property
    def probabilities(self) -> tuple[Array, float]:
        return self.implied(ET)[0].clip(min=0), self.size

    def spans(self, weights: Array) -> Array:
        model = self.model.reweighted(weights)
        information, variance = self._information(model, self._origin(len(weights)))
        return inverse_definite(variance)[1] & inverse_definite(information)[1]

    def least_statistics(self, weights: Array) -> tuple[Array, Array, Array]:
        """Which resamples are usable, their specification statistics, and their estimates."""
        model, start = self.model.reweighted(weights), self._origin(len(weights))
        found = minimise_statistic(model, self.divergence, start, self.max_iter, 1e-4)
        return found.converged & self.spans(weights), found.statistic, found.theta

    def refit(self, weights: Array, studentise: bool) -> Refit:
        model, start = self.model.reweighted(weights), self._origin(len(weights))
        if self.overidentification:
            found = minimise_statistic(model, self.divergence, start, self.max_iter, 1e-8)
            theta, usable = found.theta, found.converged & np.isfinite(found.statistic)
        else:
            root = solve_moments(model, start, max_iter=self.max_iter)
            theta, usable = root.point, root.converged
        covariance, definite = inverse_definite(self._information(model, theta)[0])
        usable &= definite & self.spans(weights) & (np.abs(theta).max(axis=1) < 1e6)
        return Refit(theta, covariance if studentise else None, usable)
