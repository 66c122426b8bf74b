"""Whether a bandwidth biases a fit, judged from the rows within it.

With Z_i(h) the moments at the fit, d_i = Z_i(h/2) - Z_i(h) has mean zero unless smoothing biases
them, whatever the spread of y. So has Z_i(0) - Z_i(h), which is noisier, but which also sees a
group that lies wholly inside h/2. Each sum is tested as a whole, and along the two directions
where bias gathers: that of the intercept, and that in which the density is highest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..._inference.design import SamplingDesign
from ..._numerics import Array
from ..._numerics.kernels import Kernel
from ..._numerics.linalg import inverse_root
from .rules import sel_auto

NARROW = 0.1  # a p-value below which the default bandwidth is halved
NARROW_AGAIN = NARROW
WARN = 0.002  # a p-value below which the verbs warn of a bandwidth that the user gave
_IMMATERIAL = 0.15  # standard errors
_SHARP_HANDICAP = 4.0  # multiplies the p-values of the noisier difference


def first_threshold(n: float, k: int) -> float:
    """`NARROW` for the first halving; less in a small sample, where that costs more length."""
    return float(np.clip(0.015 / sel_auto(n, k, 0.5) ** 2, 0.04, NARROW))


@dataclass(frozen=True)
class Guard:
    """The check for whitened `instruments`, which in ordinary regression are the regressors."""

    instruments: Array
    design: SamplingDesign
    quantile: float
    kernel: Kernel

    def pvalue(
        self, residuals: Array, bandwidth: float, gate: Array | None = None, strict: bool = True
    ) -> float:
        """The least p-value of a bias that matters, or 1. `gate` is how far each row counts.

        Unless `strict`, only the bias of this very kernel counts.
        """
        pvalue = self._pvalue(self.kernel, residuals, bandwidth, gate)
        if (plain := self.kernel.second_order()) is self.kernel or not strict:
            return pvalue
        # The differences of a higher-order kernel are too noisy to show its bias in time. It has
        # little where the plain kernel has none at half the width.
        return min(pvalue, self._pvalue(plain, residuals, bandwidth / 2, gate))

    def _pvalue(
        self, kernel: Kernel, residuals: Array, bandwidth: float, gate: Array | None
    ) -> float:
        rows = np.flatnonzero(np.abs(residuals) < bandwidth)
        rows = rows if gate is None else rows[gate[rows] > 0]
        band, matrix = self.design.take(rows), self.instruments.take(rows, axis=0)
        if band.size < 2 * matrix.shape[1] + 2:  # the fit keeps k rows within any bandwidth
            return 1.0
        if gate is not None:
            matrix *= gate[rows, None]
        u = residuals[rows] / -bandwidth
        smooth, weights = kernel.cdf(u), band.row_weights
        gram = (matrix.T * (weights * (1 - u * u))) @ matrix
        densest = np.linalg.eigh(gram)[1][:, -1]
        directions = np.column_stack([np.ones(len(rows)), matrix @ densest])
        size = self.design.size if gate is None else self.design.row_weights @ gate
        noise = self.quantile * (1 - self.quantile) * size  # the variance of a whitened moment

        def least(difference: Array) -> float:
            tests = (matrix, directions[:, :1], directions[:, 1:])
            return min(_mean_test(columns * difference[:, None], band, noise) for columns in tests)

        half = least(kernel.cdf(2 * u) - smooth)
        return min(half, _SHARP_HANDICAP * least(0.5 * (np.sign(u) + 1) - smooth))


def _mean_test(differences: Array, design: SamplingDesign, noise: float) -> float:
    """That of a zero mean, or 1 if the excess is small beside the moments' own `noise`."""
    units = design.unit_totals(differences)
    total = design.frequencies @ units
    covariance = (units.T * design.frequencies) @ units
    if total @ total - np.trace(covariance) < _IMMATERIAL**2 * noise:
        return 1.0
    root, kept = inverse_root(covariance)
    return float(chdtrc(kept.sum(), np.sum((total @ root) ** 2)))
