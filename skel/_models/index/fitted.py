"""Fitting the average derivative, and the fit prepared for inference."""

import numpy as np

from ..._inference.contracts import Fitted, Refit
from ..._numerics import Array
from ..._numerics.linalg import inverse_definite, transposed
from ..._numerics.parallel import Workers
from ..._numerics.rows import matvec
from ...exceptions import InferenceError
from .pairs import mean_over_pairs, pair_covariance, pair_sums
from .record import AverageDerivative, IndexRecord, PairData

_BLOCK_CELLS = 2_000_000
_BLOCK_DRAWS = 250


def fit_derivative(data: PairData, workers: Workers) -> AverageDerivative:
    """The estimate, its rescaled form and the covariance, with x in units of the bandwidths.

    The rescaled form (Powell, Stock and Stoker 1989) divides by the average derivative of x
    itself, which makes it an instrumental-variable slope.
    """
    x, y, weights, order = data.x, data.y, data.design.row_weights[None], data.order
    sums = pair_sums(x, y[:, None], weights, order, workers)
    mean = mean_over_pairs(sums.rows, weights)[0, 0]
    x_derivative = 2 * mean_over_pairs((sums.slopes[:, :, None] * x[:, None, :])[None], weights)[0]
    inverse = np.linalg.pinv(x_derivative, 1e-10)
    slopes = inverse @ mean
    if data.rescale:
        sums = pair_sums(x, (y - x @ slopes)[:, None], weights, order, workers)
    covariance = pair_covariance(sums.rows[:, :, 0], sums.squares, weights, data.jackknife)[0]
    if data.rescale:
        covariance = inverse @ covariance @ inverse.T
    return AverageDerivative(mean, slopes, covariance)


class DerivativeFitted(Fitted):
    """The distinct rows in a fixed order; theta is the change in the scaled estimate."""

    null_reason = "constant or collinear columns, which have no joint density"

    def __init__(self, record: IndexRecord) -> None:
        self.names, self.estimate = record.names, record.estimate
        self.to_params, self.null = record.to_params, record.null
        self.data, self.derivative = data, derivative = record.data, record.derivative
        self.design, (n, d) = data.design, data.x.shape
        residuals = data.y - data.x @ derivative.slopes * data.rescale
        self.responses = np.column_stack([residuals, data.x[:, : d * data.rescale]])
        if min(n, self.frequencies.sum()) < d + 3:
            raise InferenceError(
                f"Inference on {d} derivatives needs at least {d + 3} distinct rows (weights "
                "count as frequencies)."
            )
        if np.ptp(residuals) < 1e-10 or not np.all(np.diag(derivative.covariance) > 0):
            raise InferenceError(
                "The pairs of rows show no variation (y is constant or noise-free, or no rows lie "
                "within the bandwidth of each other), so there is no sampling error to estimate."
            )

    @property
    def covariance(self) -> Array:
        return self.derivative.covariance

    @property
    def draws_per_block(self) -> int:
        cells = self.responses.size * self.data.x.shape[1]
        return int(np.clip(_BLOCK_CELLS // cells, 1, _BLOCK_DRAWS))

    def refit(self, weights: Array, studentise: bool) -> Refit:
        data = self.data
        sums = pair_sums(data.x, self.responses, weights, data.order, Workers(1))
        means, rows = mean_over_pairs(sums.rows, weights), sums.rows[:, :, 0]
        if not data.rescale:
            # A resample pairs some rows with themselves, which shrinks its mean by (n - 1)/n.
            theta = means[:, 0] - self.derivative.mean * (1 - 1 / self.frequencies.sum())
            covariance = pair_covariance(rows, sums.squares, weights, data.jackknife)
            return Refit(theta, covariance if studentise else None, self._varies(covariance))
        x_derivative = transposed(means[:, 1:])
        usable = inverse_definite(transposed(x_derivative) @ x_derivative)[1] | bool(self.null.size)
        inverse = np.linalg.pinv(x_derivative, 1e-10)
        theta = matvec(inverse, means[:, 0])
        rows = rows - np.einsum("bnpd,bp->bnd", sums.rows[:, :, 1:], theta)
        covariance = pair_covariance(rows, sums.squares, weights, data.jackknife)
        usable &= self._varies(covariance)
        return Refit(
            theta, inverse @ covariance @ transposed(inverse) if studentise else None, usable
        )

    @staticmethod
    def _varies(covariance: Array) -> Array:
        return np.all(np.einsum("bii->bi", covariance) > 0, axis=1)
