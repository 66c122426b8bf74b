"""From validated data to the estimate of a quantile model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._inference.design import SamplingDesign
from ..._numerics import Array
from ..._numerics.order import quantiles
from ..._numerics.whitening import whiten
from .powell import search_powell
from .rules import Rule
from .scale import Pilot, fit_pilot
from .smoothing import Smoothing
from .solver import QuantileSolver, Solution

_NO_LIMIT = 1e6  # scales below y; stands in for a limit that is infinite or absurdly far
_RUNAWAY = 100.0  # scales from Powell's fit, beyond which a root is not the one next to it


class QuantileData:
    """A whitened sample, censored on the left if at all. Several quantiles can share it."""

    def __init__(
        self, X: Array, y: Array, design: SamplingDesign, limit: Array | None, intercept: bool
    ) -> None:
        self.whitened = whiten(X, design.weights, intercept)
        if not self.whitened.matrix.shape[1]:
            raise ValueError("Every column of X is zero and there is no intercept to fit.")
        self.y, self.limit, self.design = y, limit, design
        self.weights, self.size = design.row_weights, design.size

    @cached_property
    def pilot(self) -> Pilot:
        """The pilot fit, ignoring any censoring."""
        return fit_pilot(self.whitened.matrix, self.y, self.design.weights)


@dataclass
class QuantileFit:
    """An estimate, and the scale and bandwidth behind it, all in the units of y."""

    theta: Array
    residuals: Array
    scale: float
    bandwidth: float
    converged: bool = True
    n_iter: int = 1
    exact: bool = False
    binding: bool = False  # whether the censoring limit is near enough to matter


def fit_quantile(
    data: QuantileData,
    smoothing: Smoothing,
    bandwidth: Rule | float,
    adjust: float,
    max_iter: int,
    start: Array | None = None,
) -> QuantileFit:
    """Fit at a bandwidth rule, or a number, times `adjust`. `start` only saves time."""
    fitter = _Fitter(data, smoothing, bandwidth, adjust, max_iter)
    if data.limit is None:
        return fitter.uncensored(start)
    if (data.y > data.limit).all():
        solution = fitter.uncensored(start)
        clear = max((smoothing.gate_shift + 1) * solution.bandwidth, 3 * solution.scale)
        if (data.y - solution.residuals - data.limit).min() > clear:
            return solution
    return fitter.censored()


@dataclass(frozen=True)
class _Fitter:
    data: QuantileData
    smoothing: Smoothing
    rule: Rule | float
    adjust: float
    max_iter: int

    def _bandwidth(self, scale: float, size: float, cap: float = np.inf) -> float:
        if not callable(self.rule):
            return self.adjust * self.rule
        k = self.data.whitened.matrix.shape[1]
        return self.adjust * min(scale * self.rule(size, k, self.smoothing.quantile), cap)

    def _solver(self, scale: float) -> QuantileSolver:
        data, q = self.data, self.smoothing.quantile
        return QuantileSolver(data.whitened, data.y / scale, data.weights, q, self.max_iter)

    @staticmethod
    def _in_units(solution: Solution, scale: float, bandwidth: float, binding: bool) -> QuantileFit:
        theta, residuals = solution.theta * scale, solution.residuals * scale
        n_iter = max(solution.n_iter, 1)
        return QuantileFit(
            theta, residuals, scale, bandwidth, solution.converged, n_iter, False, binding
        )

    def uncensored(self, start: Array | None) -> QuantileFit:
        pilot = self.data.pilot
        scale = pilot.scale
        bandwidth = self._bandwidth(scale, self.data.size)
        if pilot.exact:
            return QuantileFit(pilot.theta, 0 * self.data.y, scale, bandwidth, exact=True)
        solver, kernel, h = self._solver(scale), self.smoothing.score_kernel, bandwidth / scale
        convex = kernel.second_order()
        if start is None:
            first = Solution(pilot.theta / scale, pilot.residuals / scale)
        else:
            first = solver.at(start / scale)
        if kernel is convex or h == 0:
            solution = solver.solve(first, h, convex)
        else:
            # The loss is not convex. Its central dip is about half as wide as the bandwidth.
            solution = solver.smooth(solver.solve(first, h / 2, convex), h, kernel, h / 4)
        return self._in_units(solution, scale, bandwidth, False)

    def censored(self) -> QuantileFit:
        data = self.data
        assert data.limit is not None
        rough = self._scale_among(data.y > data.limit, data.pilot.scale)
        headroom = np.minimum((data.y - data.limit) / rough, _NO_LIMIT + np.abs(data.y) / rough)
        solver = replace(self._solver(rough), headroom=headroom)
        powell = search_powell(solver, data.pilot.theta / rough, thorough=self.rule == 0)
        clearance = (headroom - powell.residuals) * rough
        informative = clearance > 1e-9 * rough
        scale = self._scale_among(informative, rough)
        cap = np.inf
        if informative.any():  # leave the gate open for most of the informative rows
            typical = quantiles(clearance[informative], [0.5], data.weights[informative])[0]
            cap = typical / (self.smoothing.gate_shift + 1)
        bandwidth = self._bandwidth(scale, data.size, cap)
        exact = replace(self._in_units(powell, rough, bandwidth, True), scale=scale)
        exact.exact = bool(informative.any() and np.abs(powell.residuals[informative]).max() < 1e-9)
        if bandwidth == 0 or exact.exact or not informative.any():
            return exact

        model = self.smoothing.model(
            data.whitened.matrix,
            exact.residuals / scale,
            SamplingDesign(len(data.y), data.design.weights),
            bandwidth / scale,
            -clearance / scale,
        )
        root = model.solve(np.zeros((1, len(exact.theta))), self.max_iter)
        # Far away the gates close, or leave a few rows that a wild line can pass through.
        near = bool(model.admissible(root.point)[0] and np.abs(root.point).max() < _RUNAWAY)
        step = root.point[0] * scale * near
        return replace(
            exact,
            theta=exact.theta + step,
            residuals=exact.residuals - data.whitened.matrix @ step,
            converged=near and bool(root.converged[0]),
            n_iter=max(root.n_iter, 1),
        )

    def _scale_among(self, rows: Array, fallback: float) -> float:
        """The pilot's scale on some of the rows, if there are enough of them."""
        data = self.data
        if data.weights[rows].sum() <= 2 * data.whitened.matrix.shape[1]:
            return fallback
        weights = None if data.design.weights is None else data.weights[rows]
        pilot = fit_pilot(
            whiten(data.whitened.matrix[rows], weights, False).matrix, data.y[rows], weights
        )
        return fallback if pilot.exact else pilot.scale
