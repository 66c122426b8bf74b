"""The default intervals of many windows at once.

For EL with as many moments as parameters, an end of the interval for c'theta solves

    dL/dlambda = 0,    dL/dtheta = mu c,    2 L = critical value,

with L = sum_i w_i log(1 + lambda'Z_i(theta)). Newton steps on all three together take a few
passes over a window, where profiling takes dozens. The ends are those of "bartlett-leverage".
A window that is at all unusual is left to the general routine.
"""

from copy import copy
from functools import partial

import numpy as np
from scipy.special import fdtri

from ..._numerics import Array
from ..._numerics.divergences import EL
from ..._numerics.linalg import inverse_definite, transposed
from ..._numerics.parallel import Workers
from ..._numerics.rows import matvec, rowdot
from .calibrations import leverage_law
from .families import MeanScore
from .problems import MeanProblem
from .sample import LocalSample
from .windows import Placement

_MAX_WIDTH = 12
_MAX_STEPS = 30
_TOLERANCE = 3e-4  # on a relative step, whose square is the error that is left


def suits(sample: LocalSample) -> bool:
    """Whether the windows of a sample can be solved here."""
    data = sample.smoother.data
    simple = sample.user is None and data.instruments is None and data.fixed is None
    regular = sample.design.plain and sample.divergence == EL and not sample.null.size
    return simple and regular and sample.width <= _MAX_WIDTH and bool(data.z.size)


def batched_intervals(
    sample: LocalSample,
    points: Array,
    contrasts: Array,
    level: float,
    derivative: int | None,
    workers: Workers,
) -> Array:
    """An interval for the contrast that goes with each point; NaN where it is not solved here."""
    placement = sample.place(points)
    blocks = sample.blocks(placement)
    tasks = [(placement.take(block), contrasts[block]) for block in blocks]
    ends = np.empty((len(points), 2))
    solved = workers.map(partial(_block, sample, level, derivative), tasks, "Points")
    ends[np.concatenate(blocks)] = np.concatenate(solved)
    return ends


def _block(
    sample: LocalSample, level: float, derivative: int | None, task: tuple[Placement, Array]
) -> Array:
    placement, contrasts = task
    windows, problem = sample.problem(placement)
    assert isinstance(problem, MeanProblem)
    first, (model, to_params) = problem.first, problem.model()
    score, x, w = model.score, model.regressors.matrix, windows.weights
    assert isinstance(score, MeanScore)
    both = np.concatenate([first.params[..., None], to_params], axis=2)
    both = (contrasts[:, None] @ sample.select(both, placement.radii, derivative))[:, 0]
    centre, heading = both[:, 0], both[:, 1:]

    # The instruments are the regressors times a height, and both are white in the window.
    unit = 1 / score.scale if problem.family.linear else np.ones_like(score.scale)
    x, heading = x / unit[..., None], heading / unit
    height = windows.kernel / rowdot(windows.share, windows.kernel)[:, None]
    leverages = windows.kernel * rowdot(x, x) / rowdot(w, windows.kernel)[:, None]
    system = _System(
        x, w, MeanScore(score.response, score.offset, score.scale * height, score.family)
    )
    usable = first.converged & ~(first.degenerate | placement.thin | placement.bridged)
    usable &= problem.x_kept.all(axis=1) & (windows.effective_size > sample.width + 1)
    usable &= ~problem.noise_free(score) & (np.max(w * leverages, axis=1) < 1 - 1e-6)
    usable &= heading.any(axis=1) & (windows.kernel.min(axis=1) >= 0)

    ends = np.full((len(x), 2), np.nan)
    with np.errstate(all="ignore"):
        steps = system.ends(np.flatnonzero(usable), heading, leverages, level)
    ends[usable] = centre[usable, None] + steps
    return ends


class _System:
    """Z_i = psi_i(x_i'theta) x_i, in windows of shape (batch, m)."""

    def __init__(self, x: Array, weights: Array, score: MeanScore) -> None:
        self.x, self.weights, self.score = np.ascontiguousarray(transposed(x)), weights, score
        first, second = np.triu_indices(k := x.shape[2])
        self.products = self.x[:, first] * self.x[:, second]
        self.places = np.empty((k, k), dtype=np.intp)
        self.places[first, second] = self.places[second, first] = np.arange(len(first))

    def _keep(self, kept: Array) -> None:
        if len(kept) < len(self.x):
            self.x, self.products = self.x[kept], self.products[kept]
            self.weights, self.score = self.weights[kept], self.score.take(kept)

    def _gram(self, c: Array) -> Array:
        return _long_matvec(self.products, c)[..., self.places]

    def ends(self, usable: Array, heading: Array, leverages: Array, level: float) -> Array:
        """The changes (usable, 2) of heading'theta at the two ends."""
        self._keep(usable)
        heading, leverages, w = heading[usable], leverages[usable], self.weights
        psi, slope, _ = self.score.derivatives(np.zeros(w.shape))
        inverse, definite = inverse_definite(-self._gram(w * slope))
        variance = self._gram(w * psi**2)
        definite &= inverse_definite(variance)[1]
        pull = matvec(inverse, heading)
        scores = psi * (pull[:, None] @ self.x)[:, 0]
        squares = w * scores**2
        total = squares.sum(axis=1)
        skew, kurtosis = (
            rowdot(squares, scores) ** 2 / total**3,
            rowdot(squares, scores**2) / total**2,
        )
        df, scale = leverage_law(rowdot(squares, leverages) / total, heading.shape[1])
        critical = scale * (1 + kurtosis / 2 - skew / 3) * fdtri(1, df, level)

        # The start solves the quadratic approximation, as far as every weight stays positive.
        size = np.sqrt(critical / total)
        changes = np.empty((len(w), 2))
        for side, sign in enumerate((-1.0, 1.0)):
            mu = sign * np.minimum(size, 0.6 / np.max(sign * scores, axis=1).clip(1e-300))
            theta = mu[:, None] * matvec(inverse, matvec(variance, pull))
            found = copy(self)._solve(theta, -mu[:, None] * pull, mu, heading, critical)
            changes[:, side] = np.where(definite, rowdot(found, heading), np.nan)
        changes[~((changes[:, 0] < 0) & (changes[:, 1] > 0))] = np.nan
        return changes

    def _solve(self, theta: Array, lam: Array, mu: Array, heading: Array, critical: Array) -> Array:
        """Damped Newton steps; theta is NaN where they do not reach a minimum of the profile."""
        answer, index, k = np.full(theta.shape, np.nan), np.arange(len(theta)), theta.shape[1]
        for _ in range(_MAX_STEPS):
            if not len(index):
                break
            fit, tilt = np.moveaxis(np.stack([theta, lam], axis=1) @ self.x, 1, 0)
            psi, slope, bend = self.score.derivatives(fit)
            mass = 1 + psi * tilt
            inside = mass.min(axis=1) > 1e-8
            np.maximum(mass, 1e-8, out=mass)
            p = self.weights / mass
            q, moved = p / mass, slope * tilt
            on_theta = -q * moved**2
            if not self.score.family.linear:
                on_theta += p * bend * tilt
            matrix = np.zeros((len(index), 2 * k + 1, 2 * k + 1))
            matrix[:, :k, :k] = self._gram(on_theta)
            matrix[:, :k, k:-1] = matrix[:, k:-1, :k] = self._gram(q * slope)
            matrix[:, k:-1, k:-1] = -self._gram(q * psi**2)
            gradient = np.hstack([_long_matvec(self.x, p * each) for each in (moved, psi)])
            matrix[:, :k, -1], matrix[:, -1, :-1] = -heading, gradient
            gaps = np.column_stack([gradient, rowdot(self.weights, np.log(mass)) - critical / 2])
            gaps[:, :k] -= mu[:, None] * heading
            step = -_solved(matrix, gaps)

            sizes = [
                np.linalg.norm(change, axis=1) / np.linalg.norm(value, axis=1)
                for change, value in ((step[:, :k], theta), (step[:, k:-1], lam))
            ]
            size = np.maximum(*sizes)
            if (size > 0.05).any():  # keep every implied weight positive
                d_fit, d_tilt = np.moveaxis(step[:, :-1].reshape(-1, 2, k) @ self.x, 1, 0)
                fall = np.max(-(moved * d_fit + psi * d_tilt) / mass, axis=1)
                step /= np.maximum(np.maximum(fall / 0.6, size / 0.7), 1.0)[:, None]
            theta, lam, mu = theta + step[:, :k], lam + step[:, k:-1], mu + step[:, -1]
            done = size < _TOLERANCE
            if (good := done & inside & (mu * rowdot(theta, heading) > 0)).any():
                good[good] = _is_minimum(matrix[good], heading[good])
                answer[index[good]] = theta[good]
            self._keep(left := np.flatnonzero(~done & np.isfinite(size)))
            index, theta, lam, mu, heading, critical = (
                each[left] for each in (index, theta, lam, mu, heading, critical)
            )
        return answer


def _long_matvec(matrices: Array, vectors: Array) -> Array:
    """Like `matvec`, by BLAS, which is faster for long rows."""
    return (matrices @ vectors[..., None])[..., 0]


def _solved(matrices: Array, right: Array) -> Array:
    """The solution of each system, or NaN for one that is singular."""
    singular = ~np.isfinite(np.linalg.slogdet(matrices)[1])
    safe = np.where(singular[:, None, None], np.eye(right.shape[1]), matrices)
    return np.where(singular[:, None], np.nan, np.linalg.solve(safe, right[..., None])[..., 0])


def _is_minimum(matrix: Array, heading: Array) -> Array:
    """Whether the profile curves upwards in every direction that leaves heading'theta alone."""
    k = heading.shape[1]
    cross, inverse = matrix[:, :k, k:-1], inverse_definite(-matrix[:, k:-1, k:-1])[0]
    hessian = matrix[:, :k, :k] + cross @ inverse @ cross
    along = heading[:, :, None] * heading[:, None, :] / rowdot(heading, heading)[:, None, None]
    across = np.eye(k) - along
    return np.linalg.eigvalsh(across @ hessian @ across + along)[:, 0] > 0
