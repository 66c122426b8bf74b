"""What the two quantile estimators share: everything but the smoothing and the calibrations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import d2_pinball_score
from sklearn.utils import Tags
from sklearn.utils.validation import column_or_1d

from .._inference.resampling import SCHEMES
from .._inference.verbs import Inference, Options
from .._models.quantile.fit import QuantileData, Smoothing, fit_quantile
from .._models.quantile.rules import Rule
from .._models.quantile.sample import (
    CENSORED_PART,
    QuantileSample,
    informative_weights,
    looks_discrete,
)
from .._numerics import Array
from .._numerics.kernels import get_kernel
from ..exceptions import IdentificationWarning, InferenceError, InferenceWarning, _warn
from . import validation
from .base import InferenceEstimator

_KEPT_OPTIONS = ("quantile", "censoring", "censor_at", "resampling")
_FEW_CLUSTERS = 30
_THIN_TAIL = 2.5  # rows per parameter
_FEW_INFORMATIVE = 5  # rows per parameter


@dataclass
class Prepared:
    """Validated data, mirrored if censored on the right, that fits at any quantile can share."""

    data: QuantileData
    names: list[str]
    clusters: Array | None
    per_row_limits: bool


class QuantileRegressor(RegressorMixin, InferenceEstimator):
    """A linear quantile model, with or without censoring."""

    __metadata_request__fit: ClassVar = {"censor_at": True, "clusters": True}
    __metadata_request__score: ClassVar = {"censor_at": True}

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
    def _choose(sample: QuantileSample, df: int) -> str:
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
        state = self._begin_fit()
        return self._fit_prepared(self._prepare(X, y, sample_weight, censor_at, clusters), state)

    def _sign(self) -> float:
        """-1 where right censoring is handled as left censoring of -y."""
        side = validation.check_choice("censoring", self.censoring, (None, "left", "right"))
        return -1.0 if side == "right" else 1.0

    def _prepare(self, X: Any, y: Any, weight: Any, censor_at: Any, clusters: Any) -> Prepared:
        sign = self._sign()
        intercept = validation.check_choice("fit_intercept", self.fit_intercept, (True, False))
        if np.ndim(self.censor_at):
            raise ValueError("The constructor's censor_at is one number; give one per row to fit.")
        X, y = validation.training_data(self, X, y)
        weights, rows = validation.frequency_weights(weight, len(y))
        codes = None if clusters is None else validation.cluster_codes(np.asarray(clusters), len(y))
        limit = _limits(vars(self), censor_at, len(y))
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
            QuantileData(X[rows], y, weights, limit, intercept),
            ["intercept"] * bool(intercept) + validation.feature_names(self),
            None if codes is None else np.unique(codes[rows], return_inverse=True)[1],
            np.ndim(censor_at) > 0,
        )

    def _fit_prepared(
        self, prepared: Prepared, state: dict[str, Any], start: Array | None = None
    ) -> Self:
        q, sign, data = (
            validation.check_fraction("quantile", self.quantile),
            self._sign(),
            prepared.data,
        )
        get_kernel(self.kernel)
        validation.check_choice("resampling", self.resampling, SCHEMES)
        smoothing = Smoothing(q if sign > 0 else 1 - q, self.kernel, self._form())
        found = fit_quantile(
            data,
            smoothing,
            validation.check_scalar_bandwidth(self.bandwidth, self._rules),
            validation.check_positive("bandwidth_adjust", self.bandwidth_adjust),
            validation.check_integer("max_iter", self.max_iter, 1),
            start,
        )
        state |= found.state(data, smoothing)
        state["wald_bandwidth"], state["wald_kernel"] = self._sandwich(found.bandwidth)
        state["options"] = {name: getattr(self, name) for name in _KEPT_OPTIONS}
        state["to_params"] = sign * state["to_params"]
        state |= {"clusters": prepared.clusters, "per_row_limits": prepared.per_row_limits}

        self.params_ = state["to_params"] @ found.theta
        self.param_names_ = list(prepared.names)
        self.coef_ = self.params_[int(self.fit_intercept) :].copy()
        self.intercept_ = float(self.params_[0]) if self.fit_intercept else 0.0
        self.bandwidth_, self.scale_ = float(found.bandwidth), float(found.scale)
        self.n_iter_, self.converged_ = found.n_iter, found.converged
        self._state = state
        self._warn_about_fit()
        return self

    def _warn_about_fit(self) -> None:
        state = self._state
        if state["null"].size:
            involved = np.array(self.param_names_)[np.any(state["null"] != 0, axis=1)].tolist()
            _warn(
                f"The columns {involved} are collinear or constant, or outnumber the rows. The "
                "fit has the smallest standardised coefficients, and those are not identified.",
                IdentificationWarning,
            )
        if state["binding"]:
            informative, k = informative_weights(state), len(state["theta"])
            if informative.sum() < min(_FEW_INFORMATIVE * k, 0.5 * self._size()):
                _warn(
                    f"The fitted quantile is clear of the censoring limit for only "
                    f"{informative.sum():g} rows: {CENSORED_PART}.",
                    IdentificationWarning,
                )
            elif np.linalg.eigvalsh((state["design"].T * informative) @ state["design"])[0] < 1e-8:
                _warn(
                    "Some columns are collinear on the rows whose quantile is not censored (a "
                    "group may be wholly censored), so their coefficients are not identified.",
                    IdentificationWarning,
                )
        if not self.converged_:
            advice = "Raise max_iter, or change the bandwidth"
            if state["binding"] and self.n_iter_ < self.max_iter:
                advice = f"The equations may have no solution, if {CENSORED_PART}"
            _warn(
                f"The fit did not converge in {self.n_iter_} iterations, and params_ is the last "
                f"usable iterate. {advice}.",
                ConvergenceWarning,
            )

    def _size(self) -> float:
        weights = self._state["weights"]
        return float(len(self._state["residuals"]) if weights is None else weights.sum())

    def predict(self, X: Any) -> Array:
        """The fitted quantile x'b. Under censoring it is the latent one, and is not clipped."""
        return validation.new_data(self, X) @ self.coef_ + self.intercept_

    def predict_censored(self, X: Any, *, censor_at: Any = None) -> Array:
        """The quantile of the observed y: `predict`, clipped at the censoring limit."""
        return self._observed(self.predict(X), censor_at)

    def _observed(self, fit: Array, censor_at: Any) -> Array:
        if censor_at is None and self._state["per_row_limits"]:
            raise ValueError(
                "fit was given one censor_at per row, so these rows need theirs too. Inside a "
                "search or cross-validation, turn on routing with "
                "sklearn.set_config(enable_metadata_routing=True), or use BandwidthSearchCV."
            )
        options = self._state["options"]
        if (limit := _limits(options, censor_at, len(fit))) is None:
            return fit
        return (np.maximum if options["censoring"] == "left" else np.minimum)(fit, limit)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, censor_at: Any = None) -> float:
        """The D² of the pinball loss at `quantile`, for `predict_censored`."""
        fit = self.predict_censored(X, censor_at=censor_at)
        y, q = column_or_1d(y, dtype=np.float64), self._state["options"]["quantile"]
        return float(d2_pinball_score(y, fit, sample_weight=sample_weight, alpha=q))

    def confidence_band(
        self, X: Any, level: float = 0.95, *, calibration: str = "auto", n_resamples: int = 999
    ) -> Array:
        """Pointwise intervals (rows, 2) for the fitted quantile x'b, not for a new y."""
        X = validation.new_data(self, X)
        rows = np.column_stack([np.ones((len(X), len(self.params_) - X.shape[1])), X])
        distinct, position = np.unique(rows, axis=0, return_inverse=True)
        ends = self._inference().intervals(distinct, level, Options(calibration, n_resamples))
        return ends[position.ravel()]

    def _inference(self) -> Inference:
        state = self._state
        sample = QuantileSample(state, self.param_names_, self.params_)
        k = sample.to_params.shape[1]
        if sample.binding and sample.informative <= 2 * k:
            raise InferenceError(
                f"Only {sample.informative:g} rows have a fitted quantile clear of the censoring "
                f"limit: {CENSORED_PART}."
            )
        if sample.binding and self.bandwidth_ and not self.converged_:
            raise InferenceError(
                "The fit did not solve the censored equations, so it lies outside its own "
                f"confidence region. Either max_iter is too small, or {CENSORED_PART}."
            )
        if not self.converged_:
            _warn("The fit did not converge, so this inference is unreliable.", ConvergenceWarning)
        if sample.tail_rows < _THIN_TAIL * k:
            _warn(
                f"The tail is thin: about {sample.tail_rows:.3g} rows lie beyond this quantile, "
                f"for {k} parameters. Intervals may be infinite, or may undercover.",
                InferenceWarning,
            )
        if sample.clustered and len(sample.frequencies) < _FEW_CLUSTERS:
            _warn(
                f"There are only {len(sample.frequencies)} clusters; with fewer than "
                f"{_FEW_CLUSTERS}, intervals tend to undercover.",
                InferenceWarning,
            )
        if looks_discrete(state):
            _warn(
                "y has many ties, but the theory needs a continuous y. These results are for "
                "the quantile of a smoothed y.",
                InferenceWarning,
            )
        draws = state["seed"], self._workers, state["options"]["resampling"]
        return Inference(sample, self._calibrations, self._choose, *draws)

    def _describe(self) -> tuple[str, dict[str, Any]]:
        state = self._state
        details: dict[str, Any] = {"n": self._size(), "bandwidth": self.bandwidth_}
        if state["clusters"] is not None:
            details["clusters"] = int(state["clusters"].max()) + 1
        if state["headroom"] is not None:
            details["share censored"] = np.average(state["headroom"] == 0, weights=state["weights"])
            details["informative rows"] = informative_weights(state).sum()
        return f"{self._title}, quantile {state['options']['quantile']:g}", details


def _limits(options: Mapping[str, Any], censor_at: Any, n: int) -> Array | None:
    """Each row's censoring limit: the ones given, or else the constructor's."""
    if options["censoring"] is not None:
        given = options["censor_at"] if censor_at is None else censor_at
        return validation.per_row("censor_at", given, n)
    if censor_at is not None or np.any(np.asarray(options["censor_at"]) != 0):
        raise ValueError("censor_at has no effect unless censoring is 'left' or 'right'.")
    return None
