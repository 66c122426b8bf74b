"""Fitting the average derivative, and the fit prepared for inference."""

from typing import Any

import numpy as np

from ..._numerics import Array
from ..._numerics.linalg import inverse_definite, transposed
from ..._numerics.parallel import Workers
from ..._numerics.rows import matvec
from ...exceptions import InferenceError
from ..fitted import Fitted, Refit
from .pairs import mean_over_pairs, pair_covariance, pair_sums

_BLOCK_CELLS = 2_000_000
_BLOCK_DRAWS = 250


def fit_derivative(state: dict[str, Any], workers: Workers) -> dict[str, Any]:
    """The estimate, its rescaled form and the covariance, with x in units of the bandwidths.

    The rescaled form (Powell, Stock and Stoker 1989) divides by the average derivative of x
    itself, which makes it an instrumental-variable slope.
    """
    x, y, weights, order = state["x"], state["y"], state["weights"][None], state["order"]
    sums = pair_sums(x, y[:, None], weights, order, workers)
    mean = mean_over_pairs(sums.rows, weights)[0, 0]
    own = 2 * mean_over_pairs((sums.slopes[:, :, None] * x[:, None, :])[None], weights)[0]
    inverse = np.linalg.pinv(own, 1e-10)
    slopes = inverse @ mean
    if state["rescale"]:
        sums = pair_sums(x, (y - x @ slopes)[:, None], weights, order, workers)
    covariance = pair_covariance(sums.rows[:, :, 0], sums.squares, weights, state["jackknife"])[0]
    if state["rescale"]:
        covariance = inverse @ covariance @ inverse.T
    return {"mean": mean, "slopes": slopes, "covariance": covariance}


class DerivativeSample(Fitted):
    """The distinct rows in a fixed order; theta is the change in the scaled estimate."""

    null_reason = "constant or collinear columns, which have no joint density"

    def __init__(self, state: dict[str, Any], names: list[str], estimate: Array) -> None:
        self.state, self.names, self.estimate = state, names, estimate
        self.to_params, self.null = state["to_params"], state["null"]
        self.frequencies, (n, d) = state["weights"], state["x"].shape
        residuals = state["y"] - state["x"] @ state["slopes"] * state["rescale"]
        self.responses = np.column_stack([residuals, state["x"][:, : d * state["rescale"]]])
        if min(n, self.frequencies.sum()) < d + 3:
            raise InferenceError(
                f"Inference on {d} derivatives needs at least {d + 3} distinct rows (weights "
                "count as frequencies)."
            )
        if np.ptp(residuals) < 1e-10 or not np.all(np.diag(state["covariance"]) > 0):
            raise InferenceError(
                "The pairs of rows show no variation (y is constant or noise-free, or no rows lie "
                "within the bandwidth of each other), so there is no sampling error to estimate."
            )

    @property
    def covariance(self) -> Array:
        return self.state["covariance"]

    @property
    def draws_per_block(self) -> int:
        cells = self.responses.size * self.state["x"].shape[1]
        return int(np.clip(_BLOCK_CELLS // cells, 1, _BLOCK_DRAWS))

    def refit(self, weights: Array, studentise: bool) -> Refit:
        state = self.state
        sums = pair_sums(state["x"], self.responses, weights, state["order"], Workers(1))
        means, rows = mean_over_pairs(sums.rows, weights), sums.rows[:, :, 0]
        if not state["rescale"]:
            # A resample pairs some rows with themselves, which shrinks its mean by (n - 1)/n.
            theta = means[:, 0] - state["mean"] * (1 - 1 / self.frequencies.sum())
            covariance = pair_covariance(rows, sums.squares, weights, state["jackknife"])
            return Refit(theta, covariance if studentise else None, self._varies(covariance))
        own = transposed(means[:, 1:])
        usable = inverse_definite(transposed(own) @ own)[1] | bool(self.null.size)
        inverse = np.linalg.pinv(own, 1e-10)
        theta = matvec(inverse, means[:, 0])
        rows = rows - np.einsum("bnpd,bp->bnd", sums.rows[:, :, 1:], theta)
        covariance = pair_covariance(rows, sums.squares, weights, state["jackknife"])
        usable &= self._varies(covariance)
        return Refit(
            theta, inverse @ covariance @ transposed(inverse) if studentise else None, usable
        )

    @staticmethod
    def _varies(covariance: Array) -> Array:
        return np.all(np.einsum("bii->bi", covariance) > 0, axis=1)
