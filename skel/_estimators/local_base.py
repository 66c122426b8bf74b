"""What the two local estimators share: fitting, and the verbs at a point."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._inference.design import read_design
from .._inference.restrictions import contrast_rows
from .._inference.results import BootstrapResult, HypothesisTest
from .._inference.summary import Summary
from .._inference.verbs import Inference, Options
from .._input import checks, tables
from .._input.columns import assign_roles, by_label
from .._models.local import specification
from .._models.local.estimates import LocalFit, estimate_at, warn_about
from .._models.local.families import FAMILIES, Family
from .._models.local.fitted import LocalFitted, NoSolution
from .._models.local.format1 import from_format_1
from .._models.local.pointwise import CALIBRATIONS, Pointwise
from .._models.local.record import LocalData, LocalRecord, Smoother, Specification, Table
from .._models.local.sample import LocalSample, automatic_bandwidths
from .._numerics import Array
from .._numerics.divergences import get_divergence
from .._numerics.kernels import get_kernel
from .._plots.region import ConfidenceRegion
from ..exceptions import IdentificationWarning, _warn
from .base import InferenceEstimator


class LocalGEL(InferenceEstimator):
    """Moment conditions whose parameters vary with some columns of X."""

    _calibrations = CALIBRATIONS

    _record: LocalRecord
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

    def _moments(self, y: Array, names: list[str]) -> tuple[Specification, list[str]]:
        """The family or the user's function, and the names of the parameters."""
        raise NotImplementedError

    def _sample(self) -> LocalSample:
        check_is_fitted(self)
        return LocalSample(self._record.smoother)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Store the sample, choose the bandwidths, and fit at the median of `smooth`.

        `sample_weight` holds frequencies: a weight of 2 equals repeating the row.
        """
        with self._fitting():
            return self._fit(X, y, sample_weight)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        seed = self._draw_seed()
        intercept = bool(checks.check_choice("fit_intercept", self.fit_intercept, (True, False)))
        get_kernel(self.kernel)
        get_divergence(self.divergence)
        degree = checks.check_choice("degree", self.degree, (0, 1))
        max_iter = checks.check_integer("max_iter", self.max_iter, 1)
        X, y = self._training_data(X, y)
        n_rows, columns = len(y), tables.feature_names(self)
        design, rows = read_design(n_rows, sample_weight)
        z, x, a = assign_roles(self.smooth, self.regressors, self.instruments, columns, intercept)
        X, y = X[rows], y[rows]
        regressor_names = ["intercept"] * intercept + [columns[j] for j in x]
        moments, names = self._moments(y, regressor_names)
        moments = replace(
            moments,
            kernel=self.kernel,
            divergence=self.divergence,
            degree=degree,
            max_iter=max_iter,
        )
        data = LocalData.of(X[:, z], X[:, x], None if a is None else X[:, a], y, design, intercept)
        if not (data.regressors.basis.size and (data.instruments or data.regressors).basis.size):
            raise ValueError("The regressors, or the instruments, are all zero, with no intercept.")
        self.smooth_names_ = [columns[j] for j in z]
        smoother = Smoother(data, moments, self._bandwidths(data, moments))
        (sample := LocalSample(smoother)).check()
        fit = estimate_at(sample, data.median[None], self._workers)

        _warn_about_columns("regressors", data.regressors, regressor_names)
        instrument_names = ["intercept"] * intercept + [columns[j] for j in a or x]
        _warn_about_columns("instruments", data.instruments, instrument_names)
        warn_about(fit)
        self.bandwidth_, self.at_ = smoother.bandwidths.copy(), data.median.copy()
        self.central_range_ = data.central_range
        self.params_, self.param_names_ = fit.params[0].copy(), list(names)
        self.coef_ = self.params_[int(intercept) : len(regressor_names)].copy()
        self.intercept_ = float(self.params_[0]) if intercept else 0.0
        self.n_iter_, self.converged_ = int(fit.n_iter[0]), bool(fit.converged[0])
        self._record = LocalRecord(
            seed=seed,
            names=names,
            estimate=fit.params[0],
            smoother=smoother,
            intercept=intercept,
            smooth_columns=z,
            regressor_columns=x,
            instrument_columns=a,
            n_rows=n_rows,
            kept_rows=None if isinstance(rows, slice) else rows,
        )
        return self

    def _records_of_format_1(self, attributes: dict[str, Any]) -> dict[str, Any]:
        return {"_record": from_format_1(attributes)}

    def _bandwidths(self, data: LocalData, moments: Specification) -> Array:
        given = checks.check_bandwidths(self.bandwidth, ["auto"], self.smooth_names_)
        adjust = checks.check_positive("bandwidth_adjust", self.bandwidth_adjust)
        local = (
            adjust != 1 or self.degree or self.kernel != "biweight" or not isinstance(given, str)
        )
        if local and not self.smooth_names_:
            raise ValueError(
                "bandwidth, bandwidth_adjust, kernel and degree have no effect without smoothing "
                "variables."
            )
        return adjust * (automatic_bandwidths(data, moments) if isinstance(given, str) else given)

    @property
    def _family(self) -> Family:
        """The mean function; the identity for a user's moments."""
        return FAMILIES[self._record.smoother.specification.family or "linear"]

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
        return tables.new_data(self, X)[:, self._record.smooth_columns]

    def local_fit(self, at: Any = None) -> LocalFit:
        """The estimates at some points, with effective sizes, convergence and identification."""
        return estimate_at(self._sample(), self._points(at), self._workers)

    def local_params(self, at: Any = None) -> Array:
        """The parameters (points, k) at values (points, d) of the smoothing variables."""
        warn_about(fit := self.local_fit(at))
        return fit.params

    def _design(self, X: Any) -> tuple[Array, Array]:
        """Each row's smoothing variables, and what multiplies the parameters in its index."""
        X = tables.new_data(self, X)
        ones = np.ones((len(X), int(self._record.intercept)))
        rows = np.column_stack([ones, X[:, self._record.regressor_columns]])
        return X[:, self._record.smooth_columns], np.pad(
            rows, [(0, 0), (0, len(self.params_) - rows.shape[1])]
        )

    def _index(self, X: Any) -> Array:
        points, rows = self._design(X)
        return np.einsum("ij,ij->i", self.local_params(points), rows)

    def _pointwise(self) -> Pointwise:
        return Pointwise(self._sample(), self._record.names, self._record.seed, self._workers)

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
        moments = self._record.smoother.specification
        title = (
            f"{scope}: {moments.family or 'user-defined'} model, divergence {moments.divergence}"
        )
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
        fitted, record = self._fitted(at)[1], self._record
        data = record.smoother.data
        inside, outside = fitted.implied(fitted.divergence)
        distinct, used = data.design.row_weights * outside, fitted.frequencies > 0
        distinct[fitted.rows[used]] = inside[used]
        probabilities = np.zeros(record.n_rows)
        kept = slice(None) if record.kept_rows is None else record.kept_rows
        probabilities[kept] = distinct[data.row_places] * data.row_shares
        return probabilities


def _warn_about_columns(role: str, table: Table | None, names: list[str]) -> None:
    if table is not None and table.null.size:
        involved = np.array(names)[np.any(table.null != 0, axis=1)].tolist()
        _warn(
            f"The {role} {involved} are collinear or constant, or outnumber the rows; "
            "only their independent combinations are used.",
            IdentificationWarning,
        )
