"""How many rows a restriction rests on, and what that does to its statistic's law.

With a_i = c'(X'X)^-1 x_i, a contrast c has the effective size (sum a²)² / sum a⁴. That is n for
a mean, about n/3 for the slope of a normal column, and m for a level of m rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri, ndtr, ndtri

from ..._numerics import Array
from ..._numerics.linalg import solve_psd
from ..._numerics.parallel import block_size, slices
from .fitted import QuantileFitted

_HULL_RISK = 0.01
_FEW_TAIL_ROWS = 4.0
_CHI2_95 = 3.841458820694124


@dataclass(frozen=True)
class Support:
    """The support of each of some contrasts.

    Attributes
    ----------
    size : ndarray
        The effective number of rows.
    one_signed : ndarray
        (sum a²)³ / (sum a³)²: the number of rows, if they all pull one way, as in one level.
    concentration : ndarray
        The share of sum a² in rows that each hold over 1% of it.
    clusters : ndarray
        The effective number of clusters (Carter, Schnepel and Steigerwald 2017); infinite if
        there are none.
    """

    fitted: QuantileFitted
    size: Array
    one_signed: Array
    concentration: Array
    clusters: Array

    @classmethod
    def of(cls, fitted: QuantileFitted, directions: Array) -> "Support":
        """For contrasts (m, k) of theta."""
        design, rows, gate = fitted.design, fitted.model.regressors, fitted.gate
        gram = rows.gram((design.row_weights * gate)[None])[0]
        pulls = solve_psd(gram, directions.T).T
        frequencies = np.ones(design.n_rows) if design.sampling else design.row_weights
        scaled = rows.matrix * (gate * design.row_weights / frequencies)[:, None]
        parts = []
        for piece in slices(len(pulls), block_size(design.n_rows)):
            a = pulls[piece] @ scaled.T
            square = a * a
            total = np.maximum(square @ frequencies, 1e-100)
            skew = np.maximum((np.multiply(a, square, out=a) @ frequencies) ** 2 / total**3, 1e-12)
            size = total**2 / np.maximum(np.multiply(square, square, out=a) @ frequencies, 1e-200)
            concentration, clusters = np.zeros(len(size)), np.full(len(size), np.inf)
            if (few := size < 100).any():
                leading = square[few] * (square[few] > 0.01 * total[few, None])
                concentration[few] = leading @ frequencies / total[few]
            if design.clusters is not None:
                sums = design.unit_totals((square * (frequencies / design.row_weights)).T)
                clusters = total**2 / np.maximum(np.sum(sums**2, axis=0), 1e-200)
            parts.append((size, 1 / skew, concentration, clusters))
        return cls(fitted, *(np.concatenate(part) for part in zip(*parts, strict=True)))

    @property
    def _thin(self) -> float:
        q = self.fitted.model.score.quantile
        return min(q, 1 - q)

    @property
    def rare(self) -> Array:
        """Whether the rows that matter could well all lie on one side of their quantile."""
        fitted, thin = self.fitted, self._thin
        # Smoothing gives some rows short of the quantile the sign of those beyond it.
        bandwidth = min(fitted.model.score.bandwidth, fitted.model.easy_bandwidth)
        beyond = min(ndtr(ndtri(thin) + 0.75 * bandwidth * (1 - 2 * thin)), 0.5)
        risk = (1 - beyond) ** self.one_signed + beyond**self.one_signed
        few = (self.size * thin < _FEW_TAIL_ROWS) & (self.size < fitted.informative / 10)
        return (risk > _HULL_RISK) | (few & (self.concentration > 0.85))

    def law(self, df: int = 1) -> tuple[Array, Array]:
        """The scale and residual degrees of freedom of the Bartlett-corrected statistic's F law.

        A thin, one-sided tail raises the statistic. Nuisance parameters lower it where few rows
        lie within the bandwidth, since they can then follow the noise. The constants were fitted
        by maximum likelihood to statistics simulated as `NullSamples` does, on random designs of
        14 to 700 rows and 1 to 14 parameters.
        """
        fitted, thin = self.fitted, self._thin
        n, k = fitted.informative, fitted.model.n_moments
        skew = (1 - 2 * thin) ** 2
        band = max(fitted.model.band_rows * k, k)
        logarithm = 0.65 * skew * k / (k + n * thin) + 1.16 * k / n
        logarithm -= 1.46 * (k - df) / (k - df + band)
        inverse = 0.13 / (1 + self.size * thin) + 0.53 * skew / (n * thin)
        inverse = inverse + 1 / np.maximum(self.clusters - df, 1.0)
        scale = np.exp(max(logarithm, 0.0) if fitted.design.clusters is not None else logarithm)
        return np.full(len(inverse), scale), 1 / inverse

    @property
    def ordinary(self) -> Array:
        """Whether that law is so near chi-square that the Bartlett correction alone will do."""
        scale, residual_df = self.law()
        return np.abs(scale * fdtri(1, residual_df, 0.95) / _CHI2_95 - 1) < 0.03
