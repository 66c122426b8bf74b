"""A fitted quantile regression, prepared for inference."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._numerics import Array
from ..._numerics.corrections import shape_moments
from ..._numerics.design import whiten
from ..._numerics.kernels import Kernel, get_kernel
from ..._numerics.linalg import inverse_definite, inverse_root
from ..._numerics.order import distinct_rows
from ..._numerics.parallel import block_size
from ..._numerics.rows import Rows, ScaledRows, rowdot
from ...exceptions import InferenceError
from ..fitted import LikelihoodFitted, Refit
from .fit import Smoothing
from .model import QuantileModel
from .rules import one_sided_chance, sel_auto
from .scale import huber
from .scores import QuantileScore

CENSORED_PART = (
    "the quantile lies wholly or mostly in the censored part of the data, which cannot identify "
    "it, or the bandwidth is too wide for its distance from the limit"
)
_NO_LIMIT = 1e12
_SPREAD_TREND = 0.2  # the typical standard deviation of the log spread in simulated samples


def stored_model(state: dict[str, Any]) -> QuantileModel:
    """The moment model on all the stored rows, with theta in units of the scale."""
    scale, weights = state["scale"], state["weights"]
    residuals = state["residuals"] / scale
    return Smoothing(**state["smoothing"]).model(
        state["design"],
        residuals,
        np.ones(len(residuals)) if weights is None else weights,
        state["bandwidth"] / scale,
        _limit(state),
        state["clusters"],
    )


def working_coordinates(state: dict[str, Any], changes: Array) -> Array:
    """The theta that each row of changes in the parameters amounts to."""
    basis = np.hstack([state["to_params"] * state["scale"], state["null"]])
    sizes = np.abs(basis).max(axis=1)
    return np.linalg.solve(basis / sizes[:, None], (changes / sizes).T).T[:, : len(state["theta"])]


def _limit(state: dict[str, Any]) -> Array | None:
    if state["headroom"] is None:
        return None
    scale = state["scale"]
    return np.maximum(state["residuals"] - state["headroom"], -_NO_LIMIT * scale) / scale


def informative_weights(state: dict[str, Any]) -> Array:
    """Each row's weight if its fitted quantile is clear of the censoring limit, else zero."""
    weights = np.ones(len(state["residuals"])) if state["weights"] is None else state["weights"]
    if (limit := _limit(state)) is None:
        return weights
    opening = (Smoothing(**state["smoothing"]).gate_shift - 1) * state["bandwidth"] / state["scale"]
    return weights * (-limit > opening + 1e-9)


def looks_discrete(state: dict[str, Any]) -> bool:
    """Whether uncensored y has ties that the smoothing does not wash out."""
    y = state["residuals"] + state["design"] @ state["theta"]
    y = np.sort(y if state["headroom"] is None else y[state["headroom"] > 0]) / state["scale"]
    steps = np.flatnonzero(np.diff(y) > 1e-8)
    counts = np.diff(steps, prepend=-1, append=len(y) - 1)
    if counts.max() > max(0.25 * len(y), 4):
        return True
    width = sel_auto(len(y), len(state["theta"]), 0.5)
    return bool(1 < len(counts) < len(y) / 4 and np.median(np.diff(y)[steps]) > width / 2)


class QuantileSample(LikelihoodFitted):
    """The distinct rows in a fixed order, and the directions that they identify."""

    def __init__(self, state: dict[str, Any], names: list[str], estimate: Array) -> None:
        self.names, self.estimate = names, estimate
        self.smoothing = Smoothing(**state["smoothing"])
        self.scale, self.binding = state["scale"], state["binding"]
        self.weighted, self.clustered = state["weights"] is not None, state["clusters"] is not None
        self.to_params, self.null = state["to_params"] * self.scale, state["null"]
        if state["exact"]:
            raise InferenceError(
                "The fit passes through every row (y is constant or noise-free, or there are no "
                "more rows than parameters), so the data say nothing about sampling error."
            )
        design, residuals = state["design"], state["residuals"] / self.scale
        limit, labels = _limit(state), state["clusters"]
        columns = [*((column, 1e-10) for column in design.T), (residuals, 1e-12)]
        columns += [(extra, 1e-12) for extra in (limit, labels) if extra is not None]
        all_weights = state["weights"] if self.weighted else np.ones(len(residuals))
        rows, weights, _ = distinct_rows(columns, all_weights)
        informative = informative_weights(state)[rows] > 0
        design, kept = self._reduce(design[rows], weights, informative)
        rows, weights, informative = rows[kept], weights[kept], informative[kept]
        if labels is not None:
            labels = np.unique(labels[rows], return_inverse=True)[1]
            design = self._across_clusters(design, weights * informative, residuals[rows], labels)

        self.size, self.informative = weights.sum(), float(weights @ informative)
        self.least_pvalue = one_sided_chance(self.informative, self.smoothing.quantile)
        self.model: QuantileModel = self.smoothing.model(
            design,
            residuals[rows],
            weights,
            state["bandwidth"] / self.scale,
            None if limit is None else limit[rows],
            labels,
        )
        self.frequencies = self.model.weights
        if self.frequencies.sum() <= design.shape[1]:
            units = "clusters" if self.clustered else "rows (weights count as frequencies)"
            raise InferenceError(
                f"Inference on {design.shape[1]} parameters needs more than "
                f"{self.frequencies.sum():g} {units}."
            )
        own = state["wald_bandwidth"]
        self._wald_kernel = get_kernel(state["wald_kernel"])
        self._wald_bandwidth = None if own is None else own / self.scale

    def _reduce(self, design: Array, weights: Array, informative: Array) -> tuple[Array, Array]:
        """Set aside rows that have a parameter to themselves, and whatever is then unidentified."""
        kept = np.ones(len(design), dtype=bool)
        while True:
            used = informative & kept
            if used.sum() <= 1 or not design.shape[1]:
                cause = CENSORED_PART if self.binding else "there are too few distinct rows"
                raise InferenceError(f"There is no inference on this fit: {cause}.")
            if not used.all():
                basis = whiten(_without_dust(design[used]), weights[used], False)
                if basis.null.size:
                    design = design @ self._restrict(basis.to_params, basis.null)
                    self.null_reason = (
                        "columns that are collinear on the rows whose quantile is not censored"
                        if kept.all()
                        else "a column that singles out one row, which leaves no residual"
                    )
            gram = Rows(design).gram((weights * used)[None])[0]
            leverage = rowdot(design @ np.linalg.inv(gram), design) * weights * used
            if not (alone := leverage > 1 - 1e-8).any():
                return (design if kept.all() else design[kept]), kept
            kept &= ~alone

    def _across_clusters(
        self, design: Array, weights: Array, residuals: Array, labels: Array
    ) -> Array:
        """Partial out the directions that move one cluster alone, such as its fixed effect.

        That cluster's summed score is zero along them, so they seem to have no sampling error.
        """
        root = inverse_root(Rows(design).gram(weights[None])[0])[0]
        white = design @ root * np.sqrt(weights)[:, None]
        own = [np.zeros((design.shape[1], 0))]
        for label in np.flatnonzero(np.bincount(labels, rowdot(white, white)) > 1 - 1e-8):
            _, shares, directions = np.linalg.svd(white[labels == label], full_matrices=False)
            own.append(root @ directions[shares > 1 - 1e-8].T)
        if not (null := np.hstack(own)).size:
            return design
        self.null_reason = "a column that singles out one cluster, which leaves no comparison"
        if null.shape[1] == design.shape[1]:
            raise InferenceError("No parameter is shared by two clusters, so none has an interval.")
        # Weighting by the density makes the remaining scores insensitive to those directions.
        width = sel_auto(weights.sum(), design.shape[1], self.smoothing.quantile)
        density = get_kernel("epanechnikov").density(residuals / width) + 1e-3
        bread = Rows(design).gram((weights * density)[None])[0]
        basis = np.linalg.qr(bread @ null, mode="complete")[0][:, null.shape[1] :]
        return design @ self._restrict(basis, null)

    def _restrict(self, basis: Array, null: Array) -> Array:
        lost = self.to_params @ (null / np.linalg.norm(null, axis=0))
        lost[np.abs(lost) < 1e-7 * np.linalg.norm(self.to_params, axis=1)[:, None]] = 0.0
        self.null, self.to_params = np.hstack([self.null, lost]), self.to_params @ basis
        return basis

    @property
    def draws_per_block(self) -> int:
        return block_size(self.model.cells)

    @property
    def tail_rows(self) -> float:
        """The expected number of informative rows on the thinner side of the fit."""
        q = self.smoothing.quantile
        return self.informative * min(q, 1 - q)

    def _origin(self, batch: int = 1) -> Array:
        return np.zeros((batch, self.to_params.shape[1]))

    def _bread(self, model: QuantileModel, fit: Array, kernel: Kernel, width: float) -> Array:
        """n D: the Gram matrix of the rows near the fit."""
        density = kernel.density((fit - model.score.response) / width)
        density *= model.row_weights
        density *= model.score.gate(fit) / width
        return model.regressors.gram(density)

    def _meat(self, model: QuantileModel, theta: Array, fit: Array) -> Array:
        """n T: Powell's q(1 - q) S, or the scores' own Gram matrix."""
        if self.smoothing.form == "moments" and not self.clustered:
            q, gate = self.smoothing.quantile, model.score.gate(fit)
            return q * (1 - q) * model.regressors.gram(np.atleast_2d(model.weights * gate**2))
        return model.at(theta).rows.gram(np.atleast_2d(model.weights))

    @cached_property
    def _safe_bread(self) -> Array:
        """n D at a non-negative kernel, widened until the rows within it span the design."""
        model, k = self.model, self.to_params.shape[1]
        fit, kernel = np.zeros((1, model.cells)), self._wald_kernel.second_order()
        width = max(model.easy_bandwidth, model.score.bandwidth / self.smoothing.gate_shift)
        for _ in range(60):
            bread = self._bread(model, fit, kernel, width)[0]
            if np.linalg.eigvalsh(bread)[0] * width > 1e-3 * self.informative * min(width, 1.0):
                return bread
            width *= 1.5
        return bread + 1e-12 * np.eye(k)

    def _sandwich(self, bread: Array) -> Array:
        inverse = np.linalg.inv(bread)
        return (
            inverse
            @ self._meat(self.model, self._origin(), np.zeros((1, self.model.cells)))[0]
            @ inverse
        )

    @cached_property
    def guide(self) -> Array:
        return self._sandwich(self._safe_bread)

    @cached_property
    def covariance(self) -> Array:
        if self._wald_bandwidth is None:
            return self.guide
        fit = np.zeros((1, self.model.cells))
        bread = self._bread(self.model, fit, self._wald_kernel, self._wald_bandwidth)
        if not inverse_definite(bread)[1][0]:
            raise InferenceError(
                "The sandwich's density matrix is not positive definite: too few residuals lie "
                "within the bandwidth. Use a wider bandwidth."
            )
        return self._sandwich(bread[0])

    def linearisation(self) -> tuple[Array, Array]:
        return self.model.at(self._origin()).rows.dense()[0], self._safe_bread

    def spans(self, weights: Array) -> Array:
        model = self.model.reweighted(weights)
        gate = model.score.gate(np.zeros(model.cells))
        return inverse_definite(model.regressors.gram(model.row_weights * np.abs(gate)))[1]

    def refit(self, weights: Array, studentise: bool) -> Refit:
        model = self.model.reweighted(weights)
        found = model.solve(self._origin(len(weights)))
        fit = model.regressors.dot(found.point)
        if not studentise:
            return Refit(found.point, None, found.converged & self.spans(weights))
        width = self._wald_bandwidth or max(model.easy_bandwidth, model.score.bandwidth)
        bread = self._bread(model, fit, self._wald_kernel, width)
        inverse, usable = inverse_definite(bread)
        covariance = inverse @ self._meat(model, found.point, fit) @ inverse
        return Refit(found.point, covariance, found.converged & usable)

    def simple_shape(self, basis: Array) -> tuple[float, float, float]:
        """The shape moments behind Whang's (34), which need no bandwidth: only X and q."""
        model, q = self.model, self.smoothing.quantile
        above = replace(model.score, bandwidth=0.0).gate(np.zeros(model.cells))
        gram = model.regressors.gram((model.weights * above)[None])[0]
        scores = (model.regressors.matrix.T * above).T @ np.linalg.solve(gram, basis)
        a, b, c = shape_moments(scores, model.weights)
        kurtosis, skewness = (1 - 3 * q + 3 * q * q) / (q - q * q), (1 - 2 * q) ** 2 / (q - q * q)
        return a * kurtosis, b * skewness, c * skewness

    @cached_property
    def repeated_design(self) -> Rows:
        """The design with each row repeated as often as its whole-number weight says."""
        counts = np.rint(self.model.weights).astype(np.intp)
        return Rows(np.repeat(self.model.regressors.matrix, counts, axis=0))

    def null_model(self, rng: np.random.Generator, draws: int) -> QuantileModel:
        """Samples with this X and theta = 0, each in units of its own scale.

        The errors are logistic, and their spread varies mildly along a random direction of X.
        In a thin tail, normal errors of constant spread are the easiest case there is, and a
        critical value taken from them is too small for most others.
        """
        design, q = self.repeated_design, self.smoothing.quantile
        n, k = design.shape
        errors = rng.logistic(size=(draws, n)) + abs(np.log(q / (1 - q)))
        errors *= -1.0 if q > 0.5 else 1.0  # so that q and 1 - q mirror each other
        trend = design.dot(design.total(rng.standard_normal((draws, n))))
        trend -= trend.mean(axis=1, keepdims=True)
        errors *= np.exp((_SPREAD_TREND / np.sqrt(n * max(k - 1, 1)) * trend).clip(-1.0, 1.0))
        errors /= np.maximum(huber(design, errors, None)[2], 1e-3)[:, None]
        score = self.model.score
        return QuantileModel(
            regressors=design,
            instruments=design,
            weights=np.ones(design.shape[0]),
            score=QuantileScore(errors, q, score.bandwidth, score.kernel),
            easy_bandwidth=self.model.easy_bandwidth,
        )

    def null_signs(self, rng: np.random.Generator, draws: int) -> ScaledRows:
        """Unsmoothed moments under the null, whose signs are Bernoulli(q) whatever the errors."""
        design, q = self.repeated_design, self.smoothing.quantile
        thin = rng.random((draws, design.shape[0])) < min(q, 1 - q)
        return ScaledRows(thin - min(q, 1 - q), design)


def _without_dust(matrix: Array) -> Array:
    """Zero the columns that hold only rounding error, which whitening would blow up."""
    return matrix * (np.abs(matrix).max(axis=0) > 1e-9)
