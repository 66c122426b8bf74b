"""What inference asks of a fitted model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._numerics import Array
from .._numerics.divergences import EL, Divergence
from .._numerics.linalg import solve_psd
from .._numerics.rows import Rows
from .moments import MomentModel


@dataclass
class Refit:
    """Estimates (draws, k) under resampling weights, their covariances, and which are sound."""

    theta: Array
    covariance: Array | None
    usable: Array


class Fitted(ABC):
    """A fit, in working coordinates theta that are zero at the estimate.

    The reported parameters are `estimate + to_params @ theta`. The columns of `null` are
    changes in them that the data say nothing about, for the reason in `null_reason`.
    `frequencies` has one entry for each unit that a bootstrap resamples.
    """

    names: list[str]
    estimate: Array
    to_params: Array
    null: Array
    null_reason: str = "collinear columns"
    frequencies: Array
    least_pvalue: float = 0.0  # the chance of a sample that no resample can resemble

    @property
    @abstractmethod
    def covariance(self) -> Array:
        """The first-order covariance of theta."""

    @property
    def guide(self) -> Array:
        """A covariance that is always positive definite, to aim searches with."""
        return self.covariance

    @abstractmethod
    def refit(self, weights: Array, studentise: bool) -> Refit:
        """Estimate again under each row of `weights`."""

    @property
    @abstractmethod
    def draws_per_block(self) -> int:
        """How many draws to solve at once."""

    @property
    def probabilities(self) -> tuple[Array, float] | None:
        """Resampling probabilities and the number of picks, if `frequencies` do not give them."""
        return None

    def identifies(self, contrasts: Array) -> Array:
        """Which rows of `contrasts` the data determine."""
        if not self.to_params.size:
            return np.zeros(contrasts.shape[:-1], dtype=bool)
        size = np.abs(contrasts) @ np.abs(self.null)
        return np.all(np.abs(contrasts @ self.null) <= 1e-6 * size, axis=-1)


class LikelihoodFitted(Fitted):
    """A fit that also has a GEL statistic."""

    model: MomentModel
    divergence: Divergence = EL
    overidentification: int = 0  # l - k

    def spans(self, weights: Array) -> Array:
        """Which resamples still identify every direction."""
        return np.ones(len(weights), dtype=bool)

    def linearisation(self) -> tuple[Array, Array]:
        """The units' moments (n, l) at the estimate, and their total's Jacobian (l, k)."""
        moments = self.model.at(np.zeros((1, self.to_params.shape[1])))
        return moments.rows.dense()[0], moments.jacobian(moments.weights[None])[0]

    def efficient_scores(self) -> Array:
        """Each unit's first-order effect on theta: (J' V^-1 J)^-1 J' V^-1 Z_i."""
        moments, jacobian = self.linearisation()
        weighted = solve_psd(Rows(moments).gram(self.model.weights[None])[0], jacobian)
        return moments @ solve_psd(jacobian.T @ weighted, weighted.T).T
