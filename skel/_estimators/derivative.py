"""Density-weighted average derivatives, for single-index models."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from .._inference import calibrations
from .._inference.local import estimate_at
from .._inference.pointwise import Pointwise
from .._inference.verbs import Inference, Options
from .._models.derivative.bandwidth import (
    DEFAULT_ORDER,
    automatic_width,
    crowded,
    powell_stoker_width,
)
from .._models.derivative.sample import DerivativeSample, fit_derivative
from .._models.local.sample import LocalSample, store_curve
from .._numerics import Array
from .._numerics.design import whiten
from .._numerics.kernels import MAX_ORDER
from .._numerics.order import distinct_rows, spread
from ..exceptions import IdentificationWarning, InferenceWarning, _warn
from . import validation
from .base import InferenceEstimator
from .local_base import warn_about

_CALIBRATIONS: dict[str, calibrations.Calibration] = {
    "normal": calibrations.wald,
    "edgeworth": calibrations.edgeworth,
    "bootstrap": calibrations.bootstrap_t,
}
_DISCRETE_VALUES = 10
_MAX_COLUMNS = 100


def _choose(sample: DerivativeSample, df: int) -> str:
    return "bootstrap"


class AverageDerivativeRegressor(RegressorMixin, InferenceEstimator):
    """A single-index model E[y | x] = R(x'b), estimated without choosing R.

    The density-weighted average derivative E[f(x) r'(x)] of r(x) = E[y | x] is proportional
    to b. It is estimated by the mean over all pairs of -(y_i - y_j) K'((x_i - x_j)/h) / h^(d+1):
    equations (3) to (5) of Goh (2005), with the sign reversed.

    The verbs take the calibrations "normal", "edgeworth" (Cornish-Fisher quantiles from
    bootstrap cumulants) and "bootstrap" (bootstrap-t). "auto" is "bootstrap", which
    covers best.

    Parameters
    ----------
    bandwidth : {"auto", "powell-stoker"}, float or one float per column, default="auto"
        The standard deviation of the Gaussian kernel, in each column's units. "auto" keeps
        the bias small; "powell-stoker" minimises the mean squared error.
    bandwidth_adjust : float, default=1.0
        Multiplies the bandwidths.
    kernel_order : "auto" or an even integer up to 12, default="auto"
        "auto" is 6, or 2 if there are too many columns for the sample.
    variance : {"auto", "jackknife"}, default="auto"
        "jackknife" is the paper's (6), which is too large at small bandwidths.
    rescale : bool, default=False
        Make `params_`, and so all inference, refer to `slopes_`.
    n_jobs : int, optional
        Workers for the pair sums and the draws. Results do not depend on it.
    random_state : int, RandomState or Generator, optional
        `fit` takes one seed from it, which every verb reuses.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    params_ : ndarray of shape (n_features,)
        The density-weighted average derivative, named in `param_names_`.
    covariance_ : ndarray of shape (n_features, n_features)
        The covariance of `params_`.
    slopes_ : ndarray of shape (n_features,)
        The rescaled form of Powell, Stock and Stoker (1989), in the units of a regression slope.
    coef_ : ndarray of shape (n_features,)
        The direction of `params_`, at unit length.
    intercept_ : float
        Always 0: R absorbs it.
    bandwidth_ : ndarray of shape (n_features,)
    kernel_order_ : int
    n_iter_, converged_
        Always 1 and True: the estimate has a closed form.

    Examples
    --------
    >>> from skel import AverageDerivativeRegressor
    >>> from skel.datasets import make_tobit
    >>> model = AverageDerivativeRegressor(random_state=0).fit(*make_tobit(400, random_state=0))
    >>> model.conf_int().round(2).tolist()  # both true values are 1/(8 pi), or 0.04
    [[0.03, 0.04], [0.04, 0.06]]
    """

    _calibrations = _CALIBRATIONS

    def __init__(
        self,
        *,
        bandwidth: Any = "auto",
        bandwidth_adjust: float = 1.0,
        kernel_order: str | int = "auto",
        variance: str = "auto",
        rescale: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.bandwidth = bandwidth
        self.bandwidth_adjust = bandwidth_adjust
        self.kernel_order = kernel_order
        self.variance = variance
        self.rescale = rescale
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. `sample_weight` holds frequencies: 2 equals repeating the row."""
        state = self._begin_fit()
        variance = validation.check_choice("variance", self.variance, ("auto", "jackknife"))
        state["rescale"] = bool(validation.check_choice("rescale", self.rescale, (False, True)))
        X, y = validation.training_data(self, X, y)
        if X.shape[1] > _MAX_COLUMNS:
            raise ValueError(f"X has {X.shape[1]} columns; the limit here is {_MAX_COLUMNS}.")
        given, kept = validation.frequency_weights(sample_weight, len(y))
        X, y = X[kept], y[kept]
        columns = ((column, 0.0) for column in (*X.T, y))
        rows, weights, _ = distinct_rows(columns, np.ones(len(y)) if given is None else given)
        X, y = X[rows], y[rows]
        spreads = np.array([spread(column, weights) for column in X.T])
        if weights.sum() <= 1 or not (varying := spreads > 0).any():
            raise ValueError(
                "Derivatives need rows that differ in X, and a total sample_weight above 1 "
                "(weights are frequencies); this is in effect 1 sample."
            )
        self.param_names_ = validation.feature_names(self)
        centred, unit = (X - X[len(X) // 2])[:, varying], spread(y, weights) or 1.0
        state |= {"y": (y - y[len(y) // 2]) / unit, "weights": weights}
        self._choose_smoothing(centred, state["y"], weights, spreads)
        widths = self.bandwidth_[varying]
        state |= {
            "x": centred / widths,
            "order": self.kernel_order_,
            "jackknife": variance != "auto",
        }
        state |= fit_derivative(state, self._workers)

        to_slopes = np.eye(len(spreads))[:, varying] * unit / widths
        self.slopes_ = to_slopes @ state["slopes"]
        state["to_params"] = to_slopes if self.rescale else to_slopes / np.prod(widths)
        self.params_ = state["to_params"] @ state["slopes" if self.rescale else "mean"]
        self.covariance_ = state["to_params"] @ state["covariance"] @ state["to_params"].T
        direction = to_slopes @ state["slopes" if self.rescale else "mean"]
        self.coef_ = direction / (np.linalg.norm(direction) or 1.0)
        self.intercept_, self.n_iter_, self.converged_ = 0.0, 1, True
        state["null"] = whiten(X, weights, True).null[1:]
        state["curve"] = store_curve(X @ self.coef_, y, weights)
        self._state = state
        self._warn_about_columns(X)
        return self

    def _choose_smoothing(self, x: Array, y: Array, weights: Array, spreads: Array) -> None:
        n, d = weights.sum(), x.shape[1]
        orders = ("auto", *range(2, MAX_ORDER + 1, 2))
        order = validation.check_choice("kernel_order", self.kernel_order, orders)
        self.kernel_order_ = (
            (2 if crowded(n, d) else DEFAULT_ORDER) if order == "auto" else int(self.kernel_order)
        )
        widths = validation.check_bandwidths(
            self.bandwidth, ["auto", "powell-stoker"], self.param_names_
        )
        if isinstance(widths, str):
            if widths == "auto":
                width = automatic_width(n, d, self.kernel_order_)
            else:
                standard = x / spreads[spreads > 0]
                width = powell_stoker_width(standard, y, weights, self.kernel_order_, self._workers)
            widths = width * np.where(spreads > 0, spreads, 1.0)
        self.bandwidth_ = (
            validation.check_positive("bandwidth_adjust", self.bandwidth_adjust) * widths
        )

    def _warn_about_columns(self, X: Array) -> None:
        names, state = np.array(self.param_names_), self._state
        if state["null"].size:
            _warn(
                f"The columns {names[np.any(state['null'] != 0, axis=1)].tolist()} are collinear "
                "or constant, or outnumber the rows, so their derivatives are not identified.",
                IdentificationWarning,
            )
        counts = np.array([len(np.unique(column)) for column in X.T])
        if (discrete := (counts > 1) & (counts <= min(_DISCRETE_VALUES, len(X) / 3))).any():
            _warn(
                f"The columns {names[discrete].tolist()} are discrete, and a discrete column has "
                "no derivative. Their estimates do not mean what they should.",
                IdentificationWarning,
            )
        if self._crowded():
            _warn(
                f"Too many columns ({X.shape[1]}) for {state['weights'].sum():g} rows: no "
                "bandwidth is both wide enough to find neighbours and narrow enough to be "
                "unbiased. The direction coef_ may be usable, but the size of params_ is not.",
                IdentificationWarning,
            )

    def _crowded(self) -> bool:
        return crowded(self._state["weights"].sum(), self._state["x"].shape[1])

    def _index(self, X: Any) -> Array:
        return (validation.new_data(self, X) @ self.coef_)[:, None]

    def predict(self, X: Any) -> Array:
        """The local linear regression of y on the fitted index `X @ coef_`."""
        index = self._index(X)
        warn_about(fit := estimate_at(LocalSample(self._state["curve"]), index, self._workers))
        return fit.params[:, 0]

    def confidence_band(
        self, X: Any, level: float = 0.95, *, calibration: str = "auto", n_resamples: int = 999
    ) -> Array:
        """Pointwise intervals (rows, 2) for the curve of y on the index, taking `coef_` as known.

        They come from local empirical likelihood, so `calibration` is one of
        `LocalGELRegressor`'s.
        """
        tasks = [(point, np.ones((1, 1))) for point in self._index(X)]
        sample = LocalSample(self._state["curve"])
        curve = Pointwise(sample, ["curve"], self._state["seed"], self._workers)
        return np.concatenate(curve.intervals(tasks, level, Options(calibration, n_resamples)))

    def _inference(self) -> Inference:
        sample = DerivativeSample(self._state, self.param_names_, self.params_)
        if self._crowded():
            _warn(
                "With this many columns for the sample, intervals are biased and will undercover.",
                InferenceWarning,
            )
        return Inference(sample, _CALIBRATIONS, _choose, self._state["seed"], self._workers)

    def _describe(self) -> tuple[str, dict[str, Any]]:
        details = {"n": self._state["weights"].sum(), "bandwidth": self.bandwidth_}
        title = (
            f"{'Rescaled' if self._state['rescale'] else 'Density-weighted'} average derivatives"
        )
        return title, details | {"kernel order": self.kernel_order_}
