"""The average derivative and its rescaled form, as means over pairs.

A discrete column's entry is s W: the mean s of the steps (y_i - y_j)/(z_i - z_j), weighted by
the kernel, times the mean density W. So under a linear link it is on the scale of the others,
however rare the column's levels are.
"""

from dataclasses import dataclass

import numpy as np

from ..._inference.design import SamplingDesign
from ..._numerics import Array
from ..._numerics.parallel import Workers
from .pairs import Pairs, PairSums, differences, mean_over_pairs, pair_sums
from .record import AverageDerivative, PairData
from .variance import PairVariance, pair_variance, row_influence

_NO_PAIRS = 1e-6  # the kernel weight of a column's steps, as a share of that of one close pair
_ONE_SIDE = 0.45  # each side of a step holds half of its weight


@dataclass(frozen=True)
class Terms:
    """The pair terms (y_i - y_j) D_ij of some responses (r, n), response by response.

    With `steps` and `ratios`, those of the discrete columns are linearised about s W, and are
    followed by (z_i - z_j) D_ij for each, and K_ij. With `kernels`, D_ij and K_ij follow.
    """

    pairs: Pairs
    responses: Array
    steps: Array | None = None
    ratios: Array | None = None
    kernels: bool = False

    def __call__(self, left: Array, right: Array) -> Array:
        kernel, gradients = self.pairs.kernels(left, right)
        k, count = len(gradients), len(self.responses) * len(gradients)
        terms = np.empty((len(self._signs()), *kernel.shape))
        for start, change in enumerate(differences(self.responses, left, right)):
            np.multiply(gradients, change, out=terms[start * k : (start + 1) * k])
        if self.steps is not None and self.ratios is not None:
            d, steps = len(self.pairs.x), self.steps[:, None, None]
            terms[k:-1] = differences(self.pairs.levels, left, right) * gradients[d:]
            terms[-1] = kernel
            terms[d:k] -= steps * terms[k:-1]
            terms[d:k] *= self.ratios[:, None, None]
            terms[d:k] += steps * kernel
        if self.kernels:
            terms[count:-1], terms[-1] = gradients, kernel
        return terms

    def _signs(self) -> list[float]:
        k, extra = self.pairs.n_columns, 0 if self.steps is None else len(self.steps) + 1
        return [1.0] * (len(self.responses) * k + extra) + ([-1.0] * k + [1.0]) * self.kernels

    def sums(self, weights: Array, workers: Workers) -> PairSums:
        """Their sums, under weights (batch, n)."""
        return pair_sums(self.pairs, self, np.array(self._signs()), weights, workers)


@dataclass(frozen=True)
class PairFit:
    """The record of an average derivative, and the two parts of its variance."""

    derivative: AverageDerivative
    variance: PairVariance


def fit_derivative(data: PairData, workers: Workers) -> PairFit:
    """The estimate, its rescaled form and the covariance, in the units of `data`.

    The rescaled form (Powell, Stock and Stoker 1989) divides by the average derivative of the
    columns themselves, which makes it an instrumental-variable slope.
    """
    pairs, columns, weights = Pairs(data), data.columns, data.design.row_weights
    (d, k), size = (data.x.shape[1], columns.shape[1]), weights.sum()
    sums = Terms(pairs, data.y[None], kernels=True).sums(weights[None], workers)
    means = mean_over_pairs(sums.rows, weights[None])[0]
    mean, density = means[:k], means[-1]
    gradients = sums.rows[0, :, k:-1] * (weights / max(size * (size - 1), 1e-100))[:, None]
    x_derivative = 2 * gradients.T @ columns
    inverse = np.linalg.pinv(x_derivative, 1e-10)
    slopes = inverse @ mean

    steps = ratios = None
    measured = np.ones(k, dtype=bool)
    if k > d:
        mass = x_derivative.diagonal()[d:]
        paired = np.abs(mass) * size**2 > _NO_PAIRS * (2 * np.pi) ** (-d / 2)
        scale = paired / np.where(paired, mass, 1.0)
        steps, ratios = mean[d:] * scale, density * scale
        mean = np.concatenate([mean[:d], steps * density])
        measured[d:] = paired & ~_rests_on_one_unit(sums.rows[0, :, k + d : -1], data.design)
    if data.rescale:
        sums = Terms(pairs, (data.y - columns @ slopes)[None]).sums(weights[None], workers)
    elif k > d:
        sums = Terms(pairs, data.y[None], steps, ratios).sums(weights[None], workers)
    variance = pair_variance(sums, data.design)
    covariance = variance.covariance(data.jackknife)[0]
    influence = row_influence(sums.rows[0, :, :k], data.design) if data.linearised else None
    if data.rescale:
        covariance = inverse @ covariance @ inverse.T
        influence = None if influence is None else influence @ inverse.T
    derivative = AverageDerivative(mean, slopes, covariance, measured, steps, ratios, influence)
    return PairFit(derivative, variance)


def _rests_on_one_unit(masses: Array, design: SamplingDesign) -> Array:
    """Which columns have one unit on a whole side of their steps, given the row sums of D."""
    totals = np.abs(design.unit_totals(masses))
    return totals.max(axis=0) > _ONE_SIDE * (design.frequencies @ totals)
