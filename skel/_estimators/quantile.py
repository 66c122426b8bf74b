"""What the two quantile estimators share: everything but the smoothing and the calibrations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_pinball_score
from sklearn.utils import Tags
from sklearn.utils.validation import column_or_1d

from .._inference.design import read_design
from .._inference.schemes import SCHEMES
from .._inference.verbs import Inference, Options
from .._input import checks, tables
from .._input.rows import per_row
from .._models.quantile.diagnostics import check_inference, warn_about_fit
from .._models.quantile.fit import QuantileData, fit_quantile
from .._models.quantile.fitted import QuantileFitted
from .._models.quantile.record import QuantileRecord, from_format_1
from .._models.quantile.rules import Rule
from .._models.quantile.smoothing import Smoothing
from .._numerics import Array
from .._numerics.kernels import get_kernel
from .base import InferenceEstimator


@dataclass
class Prepared:
    """Validated data, mirrored if censored on the right, that fits at any quantile can share."""

    data: QuantileData
    names: list[str]
    per_row_limits: bool


class QuantileRegressor(RegressorMixin, InferenceEstimator):
    """A linear quantile model, with or without censoring."""

    __metadata_request__fit: ClassVar = {"censor_at": True, "clusters": True}
    __metadata_request__score: ClassVar = {"censor_at": True}

    _record: QuantileRecord
    _title: ClassVar[str]
    _rules: ClassVar[Mapping[str, Rule]]

    quantile: float
    bandwidth: str | float
    bandwidth_adjust: float
    kernel: str
    fit_intercept: bool
    censoring: str | None
    censor_at: float
    resampling: str
    max_iter: int

    def _form(self) -> str:
        """How the estimator smooths; see `Smoothing`."""
        raise NotImplementedError

    def _sandwich(self, bandwidth: float) -> tuple[float | None, str]:
        """The bandwidth, if it is fixed, and the kernel of the Wald covariance."""
        raise NotImplementedError

    @staticmethod
    def _automatic(fitted: QuantileFitted) -> str:
        """The calibration that "auto" stands for."""
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tail = isinstance(self.quantile, float) and abs(self.quantile - 0.5) > 0.25
        tags.regressor_tags.poor_score = tail
        return tags

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        censor_at: Any = None,
        clusters: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional
            Frequencies: a weight of 2 equals repeating the row, in inference too.
        censor_at : array-like of shape (n,), optional
            One censoring limit per row, in place of the constructor's. An infinite one
            means that the row has no limit.
        clusters : array-like of shape (n,), optional
            Labels of groups whose rows may be dependent. They affect inference only.
        """
        with self._fitting():
            seed = self._draw_seed()
            return self._fit_prepared(self._prepare(X, y, sample_weight, censor_at, clusters), seed)

    def _sign(self) -> float:
        """-1 where right censoring is handled as left censoring of -y."""
        side = checks.check_choice("censoring", self.censoring, (None, "left", "right"))
        return -1.0 if side == "right" else 1.0

    def _prepare(self, X: Any, y: Any, weight: Any, censor_at: Any, clusters: Any) -> Prepared:
        sign = self._sign()
        intercept = checks.check_choice("fit_intercept", self.fit_intercept, (True, False))
        if np.ndim(self.censor_at):
            raise ValueError("The constructor's censor_at is one number; give one per row to fit.")
        X, y = tables.training_data(self, X, y)
        design, rows = read_design(len(y), weight, clusters)
        limit = _limits(self.censoring, self.censor_at, censor_at, len(y))
        y = y[rows] if sign > 0 else -y[rows]
        if limit is not None:
            limit = sign * limit[rows]
            # A limit such as 0.1 should still match a y that has been through float32.
            rounded = y == limit.clip(-1e38, 1e38).astype(np.float32)
            limit = np.where(rounded, y, limit)
            if beyond := int(np.sum(y < limit)):
                raise ValueError(
                    f"{beyond} values of y lie {'below' if sign > 0 else 'above'} their own "
                    f"censoring limit, which {self.censoring} censoring rules out. Check "
                    "censoring and censor_at."
                )
        return Prepared(
            QuantileData(X[rows], y, design, limit, intercept),
            ["intercept"] * bool(intercept) + tables.feature_names(self),
            np.ndim(censor_at) > 0,
        )

    def _fit_prepared(self, prepared: Prepared, seed: int, start: Array | None = None) -> Self:
        q, sign, data = (
            checks.check_fraction("quantile", self.quantile),
            self._sign(),
            prepared.data,
        )
        get_kernel(self.kernel)
        checks.check_choice("resampling", self.resampling, SCHEMES)
        smoothing = Smoothing(q if sign > 0 else 1 - q, self.kernel, self._form())
        fit = fit_quantile(
            data,
            smoothing,
            checks.check_scalar_bandwidth(self.bandwidth, self._rules),
            checks.check_positive("bandwidth_adjust", self.bandwidth_adjust),
            checks.check_integer("max_iter", self.max_iter, 1),
            start,
        )
        wald_bandwidth, wald_kernel = self._sandwich(fit.bandwidth)
        to_params = sign * data.whitened.to_params
        record = QuantileRecord(
            seed=seed,
            names=list(prepared.names),
            estimate=to_params @ fit.theta,
            design=data.design,
            matrix=data.whitened.matrix,
            to_params=to_params,
            null=data.whitened.null,
            headroom=None if data.limit is None else np.minimum(data.y - data.limit, 1e300),
            smoothing=smoothing,
            wald_bandwidth=wald_bandwidth,
            wald_kernel=wald_kernel,
            quantile=q,
            censoring=self.censoring,
            censor_at=self.censor_at,
            resampling=self.resampling,
            per_row_limits=prepared.per_row_limits,
            **vars(fit),
        )
        warn_about_fit(record, self.max_iter)
        self.params_, self.param_names_ = record.estimate.copy(), list(record.names)
        self.coef_ = self.params_[int(self.fit_intercept) :].copy()
        self.intercept_ = float(self.params_[0]) if self.fit_intercept else 0.0
        self.bandwidth_, self.scale_ = float(record.bandwidth), float(record.scale)
        self.n_iter_, self.converged_ = record.n_iter, record.converged
        self._record = record
        return self

    def _records_of_format_1(self, attributes: dict[str, Any]) -> dict[str, Any]:
        return {"_record": from_format_1(attributes)}

    def predict(self, X: Any) -> Array:
        """The fitted quantile x'b. Under censoring it is the latent one, and is not clipped."""
        return tables.new_data(self, X) @ self.coef_ + self.intercept_

    def predict_censored(self, X: Any, *, censor_at: Any = None) -> Array:
        """The quantile of the observed y: `predict`, clipped at the censoring limit."""
        return self._observed(self.predict(X), censor_at)

    def _observed(self, fit: Array, censor_at: Any) -> Array:
        if censor_at is None and self._record.per_row_limits:
            raise ValueError(
                "fit was given one censor_at per row, so these rows need theirs too. Inside a "
                "search or cross-validation, turn on routing with "
                "sklearn.set_config(enable_metadata_routing=True), or use BandwidthSearchCV."
            )
        record = self._record
        if (limit := _limits(record.censoring, record.censor_at, censor_at, len(fit))) is None:
            return fit
        return (np.maximum if record.censoring == "left" else np.minimum)(fit, limit)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, censor_at: Any = None) -> float:
        """The D² of the pinball loss at `quantile`, for `predict_censored`."""
        fit = self.predict_censored(X, censor_at=censor_at)
        y, q = column_or_1d(y, dtype=np.float64), self._record.quantile
        return float(d2_pinball_score(y, fit, sample_weight=sample_weight, alpha=q))

    def confidence_band(
        self, X: Any, level: float = 0.95, *, calibration: str = "auto", n_resamples: int = 999
    ) -> Array:
        """Pointwise intervals (rows, 2) for the fitted quantile x'b, not for a new y."""
        X = tables.new_data(self, X)
        rows = np.column_stack([np.ones((len(X), len(self.params_) - X.shape[1])), X])
        distinct, position = np.unique(rows, axis=0, return_inverse=True)
        ends = self._inference().intervals(distinct, level, Options(calibration, n_resamples))
        return ends[position.ravel()]

    def _inference(self) -> Inference:
        check_inference(fitted := QuantileFitted(self._record))
        auto = self._automatic(fitted)
        return Inference(fitted, self._calibrations, auto, self._record.seed, self._workers)

    def _describe(self) -> tuple[str, dict[str, Any]]:
        record, design = self._record, self._record.design
        details = {"n": design.size, "bandwidth": float(record.bandwidth), **design.details()}
        if record.headroom is not None:
            details["share censored"] = np.average(record.headroom == 0, weights=design.weights)
            details["informative rows"] = record.informative_weights.sum()
        return f"{self._title}, quantile {record.quantile:g}", details


def _limits(censoring: str | None, default: float, censor_at: Any, n: int) -> Array | None:
    """Each row's censoring limit: the ones given, or else the default."""
    if censoring is not None:
        return per_row("censor_at", default if censor_at is None else censor_at, n)
    if censor_at is not None or np.any(np.asarray(default) != 0):
        raise ValueError("censor_at has no effect unless censoring is 'left' or 'right'.")
    return None
