"""Convex losses of a residual, which the solver knows by two derivatives alone."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._numerics import Array
from ..._numerics.kernels import Kernel


class Loss(Protocol):
    """A convex function of each row's residual."""

    def slope(self, residuals: Array) -> Array:
        """The first derivative."""

    def curvature(self, residuals: Array) -> Array:
        """The second derivative."""


@dataclass(frozen=True)
class SmoothedCheck:
    """The check loss convolved with a kernel, whose slope is G(r/h) - (1 - q)."""

    quantile: float
    bandwidth: float
    kernel: Kernel

    def slope(self, residuals: Array) -> Array:
        return self.kernel.cdf(residuals / self.bandwidth) - (1 - self.quantile)

    def curvature(self, residuals: Array) -> Array:
        inside = residuals.clip(-self.bandwidth, self.bandwidth)
        return self.kernel.density(inside / self.bandwidth) / self.bandwidth


@dataclass(frozen=True)
class AugmentedCheck:
    """The check loss's augmented Lagrangian, whose slope is a + r/h clipped to [q - 1, q].

    At the optimal multipliers a, its minimum is that of the check loss itself, for any h.
    """

    quantile: float
    bandwidth: float
    multipliers: Array

    def _unclipped(self, residuals: Array) -> Array:
        return self.multipliers + residuals / self.bandwidth

    def slope(self, residuals: Array) -> Array:
        return self._unclipped(residuals).clip(self.quantile - 1, self.quantile)

    def curvature(self, residuals: Array) -> Array:
        slope = self._unclipped(residuals)
        return ((self.quantile - 1 <= slope) & (slope <= self.quantile)) / self.bandwidth


class Squared:
    """r² / 2."""

    def slope(self, residuals: Array) -> Array:
        return residuals

    def curvature(self, residuals: Array) -> Array:
        return np.ones(len(residuals))


def check_loss(residuals: Array, quantile: float) -> Array:
    """r (q - 1(r < 0))."""
    return residuals * (quantile - (residuals < 0))
