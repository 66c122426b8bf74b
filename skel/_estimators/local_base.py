"""What the two local estimators share: fitting, and the verbs at a point."""

from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._inference import specification
from .._inference.local import WEAK_STRENGTH, LocalFit, LocalFitted, NoSolution, estimate_at
from .._inference.pointwise import CALIBRATIONS, Pointwise
from .._inference.restrictions import by_label, contrast_rows
from .._inference.results import BootstrapResult, HypothesisTest
from .._inference.summary import Summary
from .._inference.verbs import Inference, Options
from .._models.local.sample import LocalSample, automatic_bandwidths, store_sample
from .._numerics import Array
from .._numerics.divergences import get_divergence
from .._numerics.kernels import get_kernel
from .._plots.region import ConfidenceRegion
from ..exceptions import BandwidthWarning, IdentificationWarning, _warn
from . import validation
from .base import InferenceEstimator
from .roles import assign_roles


def warn_about(fit: LocalFit) -> None:
    """Report the points at which an estimate is not what was asked for."""
    notes: list[tuple[Array, str, type[Warning]]] = [
        (
            fit.thin,
            "the window holds too few rows (a gap, or beyond the data), so the nearest data "
            "are used",
            BandwidthWarning,
        ),
        (
            fit.degenerate,
            "y is all at one bound, or separated, so half an observation is added to keep the "
            "estimate finite",
            BandwidthWarning,
        ),
        (
            fit.weak,
            f"the instruments are weak or collinear (first-stage F below {WEAK_STRENGTH:g})",
            IdentificationWarning,
        ),
        (
            ~fit.converged,
            "the fit did not converge, and its last iterate is used",
            ConvergenceWarning,
        ),
    ]
    for flags, message, category in notes:
        if flags.any():
            _warn(f"At {flags.sum()} of {len(flags)} points, {message}.", category)


class LocalGEL(InferenceEstimator):
    """Moment conditions whose parameters vary with some columns of X."""

    _calibrations = CALIBRATIONS

    model: Any
    smooth: Any
    regressors: Any
    instruments: Any
    divergence: str | float
    degree: int
    bandwidth: Any
    bandwidth_adjust: float
    kernel: str
    fit_intercept: bool
    max_iter: int

    def _training_data(self, X: Any, y: Any) -> tuple[Array, Array]:
        """Validated X, and y as numbers."""
        raise NotImplementedError

    def _family(self, y: Array, names: list[str]) -> tuple[str | None, Array | None, list[str]]:
        """The family or None, a user's starting values, and the names of the parameters."""
        raise NotImplementedError

    def _sample(self) -> LocalSample:
        check_is_fitted(self)
        return LocalSample(self._state)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Store the sample, choose the bandwidths, and fit at the median of `smooth`.

        `sample_weight` holds frequencies: a weight of 2 equals repeating the row.
        """
        state = self._begin_fit()
        intercept = validation.check_choice("fit_intercept", self.fit_intercept, (True, False))
        get_kernel(self.kernel)
        get_divergence(self.divergence)
        state |= {
            "kernel": self.kernel,
            "intercept": bool(intercept),
            "divergence": self.divergence,
            "degree": validation.check_choice("degree", self.degree, (0, 1)),
            "max_iter": validation.check_integer("max_iter", self.max_iter, 1),
        }
        X, y = self._training_data(X, y)
        weights, rows = validation.frequency_weights(sample_weight, len(y))
        columns = validation.feature_names(self)
        z, x, a = assign_roles(self.smooth, self.regressors, self.instruments, columns, intercept)
        state |= {"smooth": z, "regressor_columns": x, "instrument_columns": a, "n_rows": len(y)}
        state["kept_rows"] = None if isinstance(rows, slice) else rows
        X, y = X[rows], y[rows]
        names = ["intercept"] * bool(intercept) + [columns[j] for j in x]
        state["family"], state["initial_params"], self.param_names_ = self._family(y, names)
        state |= store_sample(
            X[:, z], X[:, x], None if a is None else X[:, a], y, weights, intercept
        )
        if not state["regressor_basis"].size or (
            a is not None and not state["instrument_basis"].size
        ):
            raise ValueError("The regressors, or the instruments, are all zero, with no intercept.")
        self.smooth_names_ = [columns[j] for j in z]
        state["bandwidths"] = self._bandwidths(state)
        self.bandwidth_, self.at_ = state["bandwidths"].copy(), state["median"].copy()
        self.central_range_ = state.pop("central_range")
        self._state = state
        try:
            (sample := self._sample()).check()
            fit = estimate_at(sample, self.at_[None], self._workers)
        except BaseException:
            del self._state
            raise
        self._warn_about_columns(
            names, ["intercept"] * bool(intercept) + [columns[j] for j in a or x]
        )
        warn_about(fit)
        self.params_ = fit.params[0]
        self.coef_ = self.params_[int(intercept) : len(names)].copy()
        self.intercept_ = float(self.params_[0]) if intercept else 0.0
        self.n_iter_, self.converged_ = int(fit.n_iter[0]), bool(fit.converged[0])
        return self

    def _bandwidths(self, state: dict[str, Any]) -> Array:
        given = validation.check_bandwidths(self.bandwidth, ["auto"], self.smooth_names_)
        adjust = validation.check_positive("bandwidth_adjust", self.bandwidth_adjust)
        local = (
            adjust != 1 or self.degree or self.kernel != "biweight" or not isinstance(given, str)
        )
        if local and not state["smooth"]:
            raise ValueError(
                "bandwidth, bandwidth_adjust, kernel and degree have no effect without smoothing "
                "variables."
            )
        return adjust * (automatic_bandwidths(state) if isinstance(given, str) else given)

    def _warn_about_columns(self, regressors: list[str], instruments: list[str]) -> None:
        for role, names in (("regressor", regressors), ("instrument", instruments)):
            if (null := self._state[f"{role}_null"]) is not None and null.size:
                involved = np.array(names)[np.any(null != 0, axis=1)].tolist()
                _warn(
                    f"The {role}s {involved} are collinear or constant, or outnumber the rows; "
                    "only their independent combinations are used.",
                    IdentificationWarning,
                )

    def _points(self, at: Any) -> Array:
        check_is_fitted(self)
        d = len(self.at_)
        if at is None:
            return self.at_[None]
        points = np.asarray(by_label("at", at, self.smooth_names_), dtype=float)
        if points.ndim < 2:
            points = points.reshape(-1, 1) if d == 1 else points.reshape(1, -1)
        if points.shape[1:] != (d,) or not len(points) or not np.isfinite(points).all():
            raise ValueError(
                f"at must hold finite values of the {d} smoothing variable(s) "
                f"{self.smooth_names_}, with shape (points, {d}); got shape {points.shape}."
            )
        return points

    def _point(self, at: Any) -> Array:
        if len(points := self._points(at)) != 1:
            raise ValueError(f"at must be a single point here, as in at=[z]; got {len(points)}.")
        return points[0]

    def smoothing_values(self, X: Any) -> Array:
        """The smoothing variables of each row of X, in the form that `at` takes."""
        return validation.new_data(self, X)[:, self._state["smooth"]]

    def local_fit(self, at: Any = None) -> LocalFit:
        """The estimates at some points, with effective sizes, convergence and identification."""
        return estimate_at(self._sample(), self._points(at), self._workers)

    def local_params(self, at: Any = None) -> Array:
        """The parameters (points, k) at values (points, d) of the smoothing variables."""
        warn_about(fit := self.local_fit(at))
        return fit.params

    def _design(self, X: Any) -> tuple[Array, Array]:
        """Each row's smoothing variables, and what multiplies the parameters in its index."""
        X = validation.new_data(self, X)
        ones = np.ones((len(X), int(self._state["intercept"])))
        rows = np.column_stack([ones, X[:, self._state["regressor_columns"]]])
        return X[:, self._state["smooth"]], np.pad(
            rows, [(0, 0), (0, len(self.params_) - rows.shape[1])]
        )

    def _index(self, X: Any) -> Array:
        points, rows = self._design(X)
        return np.einsum("ij,ij->i", self.local_params(points), rows)

    def _pointwise(self) -> Pointwise:
        return Pointwise(self._sample(), self.param_names_, self._state["seed"], self._workers)

    def _inference(self, at: Any = None) -> Inference:
        return self._pointwise().at(self._point(at))

    def _fitted(self, at: Any) -> tuple[Inference, LocalFitted]:
        inference = self._inference(at)
        assert isinstance(inference.fitted, LocalFitted)
        return inference, inference.fitted

    def _index_band(self, X: Any, level: float, options: Options) -> Array:
        points, rows = self._design(X)
        position = (
            np.unique(points, axis=0, return_inverse=True)[1].ravel()
            if points.size
            else np.zeros(len(rows), int)
        )
        order = np.argsort(position, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(position[order])) + 1)
        ends = self._pointwise().intervals(
            [(points[g[0]], rows[g]) for g in groups], level, options
        )
        return np.concatenate(ends)[np.argsort(order)]

    def conf_int(
        self,
        level: float = 0.95,
        *,
        at: Any = None,
        params: Any = None,
        contrast: Any = None,
        calibration: str = "auto",
        n_resamples: int = 999,
        alternative: str = "two-sided",
    ) -> Array:
        """Pointwise intervals: (points, k, 2), or (k, 2) at the median if `at` is not given.

        They are infinite, with a warning, where a window supports no inference. The other
        options are those of `SELQuantileRegressor.conf_int`.
        """
        points, options = self._points(at), Options(calibration, n_resamples, alternative)
        rows = contrast_rows(params, contrast, self.param_names_)[0]
        ends = self._pointwise().intervals([(point, rows) for point in points], level, options)
        return ends[0] if at is None else np.array(ends)

    def hypothesis_test(
        self,
        value: Any = 0.0,
        *,
        at: Any = None,
        params: Any = None,
        contrast: Any = None,
        calibration: str = "auto",
        n_resamples: int = 999,
        alternative: str = "two-sided",
    ) -> HypothesisTest:
        """Test that `params`, `contrast @ params`, or the whole vector is `value` at a point."""
        options = Options(calibration, n_resamples, alternative)
        return self._inference(at).test(value, params, contrast, options)

    def confidence_region(
        self,
        params: Any = None,
        *,
        at: Any = None,
        level: float = 0.95,
        contrast: Any = None,
        calibration: str = "auto",
        n_resamples: int = 999,
    ) -> ConfidenceRegion:
        """The joint region for `params`, `contrast @ params`, or the whole vector at a point."""
        options = Options(calibration, n_resamples)
        return self._inference(at).region(ConfidenceRegion, params, contrast, level, options)

    def summary(
        self,
        *,
        at: Any = None,
        level: float = 0.95,
        calibration: str = "auto",
        n_resamples: int = 999,
    ) -> Summary:
        """A table of the estimates, standard errors, intervals and p-values at a point."""
        inference, fitted = self._fitted(at)
        details: dict[str, Any] = {"n": fitted.size}
        if self.smooth_names_:
            details |= {"at": self._point(at), "bandwidth": self.bandwidth_}
            details["effective n"] = fitted.fit.effective_size[0]
        if np.isfinite(fitted.fit.strength[0]):
            details["first-stage F"] = fitted.fit.strength[0]
        scope = f"Local GEL in {', '.join(self.smooth_names_)}" if self.smooth_names_ else "GEL"
        family = self._state["family"] or "user-defined"
        title = f"{scope}: {family} model, divergence {self._state['divergence']}"
        return inference.summary(title, details, level, Options(calibration, n_resamples))

    def bootstrap(
        self, n_resamples: int = 999, *, at: Any = None, studentize: bool = False
    ) -> BootstrapResult:
        """Estimate again at a point, on resamples drawn with the implied probabilities."""
        return self._inference(at).bootstrap(Options(n_resamples=n_resamples), studentize)

    def specification_test(
        self, at: Any = None, *, calibration: str = "auto", n_resamples: int = 999
    ) -> HypothesisTest:
        """Test the over-identifying restrictions at a point: Bravo's (9).

        `calibration` is "chi2", "bootstrap" (the efficient local bootstrap),
        "double-bootstrap" (the default: the same, with a second level that corrects its
        size), or a correction estimated from the draws: "bartlett" (their mean for EL, and
        otherwise the same as the next) or "bartlett-type" (their first three moments).
        """
        options = Options(calibration, n_resamples)
        options.check_calibration(specification.CALIBRATIONS)
        try:
            inference, fitted = self._fitted(at)
        except NoSolution as error:
            return specification.outright_rejection(error, calibration)
        return specification.specification_test(fitted, calibration, inference.sampler(options))

    def log_likelihood_ratio(self, params: Any, at: Any = None) -> float:
        """The GEL statistic of all the moments at one parameter vector and point: Bravo's (8).

        Unlike a test's statistic, it keeps the part that over-identification accounts for.
        """
        inference, fitted = self._fitted(at)
        return inference.test(params, None, None, Options("chi2")).statistic + fitted.statistic

    def implied_probabilities(self, at: Any = None) -> Array:
        """The probabilities, one per training row, under which the moments hold at a point.

        They are Bravo's (29), and sum to one. Under "cue" some may be negative.
        """
        state, fitted = self._state, self._fitted(at)[1]
        inside, outside = fitted.implied(fitted.divergence)
        distinct, used = state["weights"] * outside, fitted.frequencies > 0
        distinct[fitted.rows[used]] = inside[used]
        probabilities = np.zeros(state["n_rows"])
        kept = slice(None) if state["kept_rows"] is None else state["kept_rows"]
        probabilities[kept] = distinct[state["row_places"]] * state["row_shares"]
        return probabilities
