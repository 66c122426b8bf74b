"""Density-weighted average derivatives, for single-index models."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from .._inference.design import read_design
from .._inference.verbs import Inference, Options
from .._input import checks, tables
from .._models.index.bandwidth import DEFAULT_ORDER, automatic_width, crowded, powell_stoker_width
from .._models.index.fitted import fit_derivative
from .._models.index.inference import CALIBRATIONS, curve_band, derivative_inference
from .._models.index.record import IndexRecord, PairData, from_format_1
from .._models.local.estimates import estimate_at, warn_about
from .._models.local.sample import LocalSample, curve_smoother
from .._numerics import Array
from .._numerics.kernels import MAX_ORDER
from .._numerics.order import spread
from .._numerics.whitening import whiten
from ..exceptions import IdentificationWarning, _warn
from .base import InferenceEstimator

_DISCRETE_VALUES = 10
_MAX_COLUMNS = 100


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

    _record: IndexRecord
    _calibrations = CALIBRATIONS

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
        with self._fitting():
            return self._fit(X, y, sample_weight)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> Self:
        seed = self._draw_seed()
        variance = checks.check_choice("variance", self.variance, ("auto", "jackknife"))
        rescale = bool(checks.check_choice("rescale", self.rescale, (False, True)))
        X, y = tables.training_data(self, X, y)
        if X.shape[1] > _MAX_COLUMNS:
            raise ValueError(f"X has {X.shape[1]} columns; the limit here is {_MAX_COLUMNS}.")
        design, kept = read_design(len(y), sample_weight)
        X, y = X[kept], y[kept]
        columns = ((column, 0.0) for column in (*X.T, y))
        rows, design, _ = design.distinct(columns)
        X, y, weights = X[rows], y[rows], design.row_weights
        spreads = np.array([spread(column, weights) for column in X.T])
        if weights.sum() <= 1 or not (varying := spreads > 0).any():
            raise ValueError(
                "Derivatives need rows that differ in X, and a total sample_weight above 1 "
                "(weights are frequencies); this is in effect 1 sample."
            )
        self.param_names_ = tables.feature_names(self)
        centred, unit = (X - X[len(X) // 2])[:, varying], spread(y, weights) or 1.0
        response = (y - y[len(y) // 2]) / unit
        self._choose_smoothing(centred, response, weights, spreads)
        widths = self.bandwidth_[varying]
        data = PairData(
            x=centred / widths,
            y=response,
            design=design,
            order=self.kernel_order_,
            jackknife=variance != "auto",
            rescale=rescale,
        )
        derivative = fit_derivative(data, self._workers)

        to_slopes = np.eye(len(spreads))[:, varying] * unit / widths
        to_params = to_slopes if rescale else to_slopes / np.prod(widths)
        theta = derivative.slopes if rescale else derivative.mean
        self.slopes_, self.params_ = to_slopes @ derivative.slopes, to_params @ theta
        self.covariance_ = to_params @ derivative.covariance @ to_params.T
        direction = to_slopes @ theta
        self.coef_ = direction / (np.linalg.norm(direction) or 1.0)
        self.intercept_, self.n_iter_, self.converged_ = 0.0, 1, True
        record = IndexRecord(
            seed=seed,
            names=list(self.param_names_),
            estimate=self.params_.copy(),
            data=data,
            derivative=derivative,
            to_params=to_params,
            null=whiten(X, weights, True).null[1:],
            curve=curve_smoother(X @ self.coef_, y, design),
        )
        _warn_about_columns(record, X)
        self._record = record
        return self

    def _records_of_format_1(self, attributes: dict[str, Any]) -> dict[str, Any]:
        return {"_record": from_format_1(attributes)}

    def _choose_smoothing(self, x: Array, y: Array, weights: Array, spreads: Array) -> None:
        n, d = weights.sum(), x.shape[1]
        orders = ("auto", *range(2, MAX_ORDER + 1, 2))
        order = checks.check_choice("kernel_order", self.kernel_order, orders)
        self.kernel_order_ = (
            (2 if crowded(n, d) else DEFAULT_ORDER) if order == "auto" else int(self.kernel_order)
        )
        widths = checks.check_bandwidths(
            self.bandwidth, ["auto", "powell-stoker"], self.param_names_
        )
        if isinstance(widths, str):
            if widths == "auto":
                width = automatic_width(n, d, self.kernel_order_)
            else:
                standard = x / spreads[spreads > 0]
                width = powell_stoker_width(standard, y, weights, self.kernel_order_, self._workers)
            widths = width * np.where(spreads > 0, spreads, 1.0)
        self.bandwidth_ = checks.check_positive("bandwidth_adjust", self.bandwidth_adjust) * widths

    def _index(self, X: Any) -> Array:
        return (tables.new_data(self, X) @ self.coef_)[:, None]

    def predict(self, X: Any) -> Array:
        """The local linear regression of y on the fitted index `X @ coef_`."""
        index = self._index(X)
        warn_about(fit := estimate_at(LocalSample(self._record.curve), index, self._workers))
        return fit.params[:, 0]

    def confidence_band(
        self, X: Any, level: float = 0.95, *, calibration: str = "auto", n_resamples: int = 999
    ) -> Array:
        """Pointwise intervals (rows, 2) for the curve of y on the index, taking `coef_` as known.

        They come from local empirical likelihood, so `calibration` is one of
        `LocalGELRegressor`'s.
        """
        index, options = self._index(X), Options(calibration, n_resamples)
        return curve_band(self._record, index, level, options, self._workers)

    def _inference(self) -> Inference:
        return derivative_inference(self._record, self._workers)

    def _describe(self) -> tuple[str, dict[str, Any]]:
        details = {"n": self._record.data.design.size, "bandwidth": self.bandwidth_}
        title = (
            f"{'Rescaled' if self._record.data.rescale else 'Density-weighted'} average derivatives"
        )
        return title, details | {"kernel order": self.kernel_order_}


def _warn_about_columns(record: IndexRecord, X: Array) -> None:
    names, size = np.array(record.names), record.data.design.size
    if record.null.size:
        _warn(
            f"The columns {names[np.any(record.null != 0, axis=1)].tolist()} are collinear "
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
    if crowded(size, record.data.x.shape[1]):
        _warn(
            f"Too many columns ({X.shape[1]}) for {size:g} rows: no "
            "bandwidth is both wide enough to find neighbours and narrow enough to be "
            "unbiased. The direction coef_ may be usable, but the size of params_ is not.",
            IdentificationWarning,
        )
