"""Penalised quantile regression: coverage after selection, accuracy, memory and speed."""

import numpy as np
from scipy import sparse, stats
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import KFold
from sklearn.preprocessing import PolynomialFeatures, scale

from skel import (
    InferenceError,
    PenalizedQuantileRegressor,
    PenalizedQuantileRegressorCV,
    SELQuantileRegressor,
)

from .common import options, peak_megabytes, quietly, replicate, seconds, table
from .peers import has_r, python_peer, r_seconds, run_r

ROWS, COLUMNS = 200, 300
EFFECT = 0.5
MEASURE_EVERY = 10  # samples, for the lengths


def correlated(rng: np.random.Generator, n: int, width: int) -> np.ndarray:
    """Normal columns with correlations 0.5^|j - k|."""
    X = rng.standard_normal((n, width))
    for j in range(1, width):
        X[:, j] = 0.5 * X[:, j - 1] + 0.75**0.5 * X[:, j]
    return X


def skewed(rng: np.random.Generator, n: int, q: float) -> np.ndarray:
    """Chi-square(3) errors of variance 1, whose q quantile is 0."""
    return (rng.chisquare(3, n) - stats.chi2.ppf(q, 3)) / 6**0.5


def _confounded(rng, Z, q, on_target, on_outcome, spread=0.0):
    target = Z @ on_target + rng.standard_normal(len(Z))
    errors = skewed(rng, len(Z), q) * np.exp(spread * target)
    y = 1 + EFFECT * target + Z @ on_outcome + errors
    return np.column_stack([target, Z]), y, np.concatenate([[1, EFFECT], on_outcome])


def decaying(rng, q):
    """Effects 1/j² on the target, half that on y."""
    effects = 1 / np.arange(1, COLUMNS) ** 2
    return _confounded(rng, correlated(rng, ROWS, COLUMNS - 1), q, effects, 0.5 * effects)


def small(rng, q):
    """Ten confounders: 0.5 on the target, 0.1 on y."""
    ten = np.arange(COLUMNS - 1) < 10
    return _confounded(rng, correlated(rng, ROWS, COLUMNS - 1), q, 0.5 * ten, 0.1 * ten)


def slow(rng, q):
    """Effects 1/j on the target, 0.3/j on y, for 20 columns."""
    effects = (np.arange(1, COLUMNS) <= 20) / np.arange(1, COLUMNS)
    return _confounded(rng, correlated(rng, ROWS, COLUMNS - 1), q, effects, 0.3 * effects)


def unequal(rng, q):
    """Independent columns, five confounders, unequal spreads."""
    five, Z = np.arange(COLUMNS - 1) < 5, rng.standard_normal((ROWS, COLUMNS - 1))
    return _confounded(rng, Z, q, 0.6 * five, 0.2 * five, spread=0.15)


def _measurements() -> np.ndarray:
    measured = scale(np.log(load_breast_cancer().data + 0.01))
    return scale(PolynomialFeatures(include_bias=False).fit_transform(measured)[:, : COLUMNS - 1])


def tumours(rng, q):
    """Real columns: breast cancer measurements and products."""
    Z = rng.choice(_measurements(), ROWS, replace=False)
    effects = 1 / np.arange(1, COLUMNS) ** 2
    return _confounded(rng, Z, q, effects, 0.5 * effects)


DESIGNS = [decaying, small, slow, unequal, tumours]


def _interval(model, contrast: np.ndarray, truth: float, seed: int) -> list[float]:
    """Whether the interval covers, and its length. Most samples get the quicker test alone."""
    try:
        if seed % MEASURE_EVERY:
            return [model.hypothesis_test(truth, contrast=contrast).pvalue > 0.05, np.nan]
        low, high = model.conf_int(contrast=contrast)[0]
    except InferenceError:
        return [np.nan, np.nan]
    return [low <= truth <= high, high - low]


def intervals(seed: int, design, q: float, others: bool) -> list[float]:
    """Coverage and length: the target's and the naive refit's, or else four other quantities'."""
    X, y, truth = design(np.random.default_rng(seed), q)
    model, unit = PenalizedQuantileRegressor(q, random_state=seed).fit(X, y), np.eye(COLUMNS + 1)
    if others:
        asked = [*unit[[0, 2, COLUMNS]], np.append(1.0, X[0])]
        return [each for row in asked for each in _interval(model, row, row @ truth, seed)]
    kept = np.union1d([0], np.flatnonzero(model.coef_))
    naive = SELQuantileRegressor(q, random_state=seed).fit(X[:, kept], y)
    return [
        each
        for fit in (model, naive)
        for each in _interval(fit, unit[1, : len(fit.params_)], EFFECT, seed)
    ]


def _coverage_rows(samples: int, designs: list, others: bool):
    for design in designs:
        for q in (0.5, 0.8):
            found = replicate(intervals, samples, design, q, others)
            shares, lengths = (
                np.nanmean(found[:, ::2], axis=0),
                np.nanmedian(found[:, 1::2], axis=0),
            )
            cells = [f"{a:.3f} ({b:.2f})" for a, b in zip(shares, lengths, strict=True)]
            yield [design.__doc__[:-1], f"{q:g}", *cells, int(np.isnan(found[:, ::2]).sum())]


def coverage(args) -> None:
    """The confounded coefficient's interval, beside a refit on what the penalised fit keeps."""
    title = f"Coverage (median length) of 95% intervals, {ROWS} x {COLUMNS}, {args.samples} samples"
    header = ["design", "q", "double selection", "naive refit", "refused"]
    table(title, header, _coverage_rows(args.samples, DESIGNS, False))


def others(args) -> None:
    """The intercept, a confounder, an irrelevant column, and the band at the first row."""
    samples = max(args.samples // 3, 1)
    title = f"Coverage (median length) of the other parameters, {samples} samples"
    header = ["design", "q", "intercept", "first confounder", "last column", "band", "refused"]
    table(title, header, _coverage_rows(samples, DESIGNS[:1], True))


def sparse_signal(n: int, width: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Ten slopes of 1 among correlated columns, and t(3) errors."""
    rng = np.random.default_rng(seed)
    X = correlated(rng, n, width)
    return X, 1 + X[:, :20:2].sum(axis=1) + rng.standard_t(3, n)


def _conquer_call(alphas: int) -> str:
    return f"fit <- conquer.cv.reg(X, y, tau = 0.5, kfolds = 5, numLambda = {alphas})"


def loss(args) -> None:
    """The pinball loss on new rows, after 5 folds and 50 alphas."""
    rows = []
    for seed in range(args.paths):
        X, y = sparse_signal(args.rows + 5_000, args.columns, seed)
        train, test = slice(args.rows), slice(args.rows, None)
        ours = PenalizedQuantileRegressorCV(alphas=50, cv=5).fit(X[train], y[train])
        theirs = np.nan
        if has_r("conquer"):
            code = f"{_conquer_call(50)}; out <- fit$coeff.min"
            params = run_r("conquer", code, X=X[train], y=y[train])
            theirs = mean_pinball_loss(y[test], params[0] + X[test] @ params[1:])
        rows.append([seed, mean_pinball_loss(y[test], ours.predict(X[test])), theirs])
    rows.append(["mean", *np.mean(rows, axis=0)[1:]])
    title = f"Test loss after cross-validation, {args.rows} x {args.columns}"
    table(title, ["seed", "skel", "conquer.cv.reg"], rows)


def objective(args) -> None:
    """The exact objective, over that of scikit-learn's linear program, less 1."""
    X, y = sparse_signal(args.rows, args.columns, 0)

    def reached(model, q: float, alpha: float) -> float:
        fit = model.fit(X, y).predict(X)
        return mean_pinball_loss(y, fit, alpha=q) + alpha * np.abs(model.coef_).sum()

    rows = []
    for q, alpha in [(0.5, 0.1), (0.5, 0.02), (0.9, 0.03)]:
        ours = PenalizedQuantileRegressor(q, alpha=alpha, bandwidth=0)
        ratio = reached(ours, q, alpha) / reached(
            QuantileRegressor(quantile=q, alpha=alpha), q, alpha
        )
        rows.append([f"{q:g}", f"{alpha:g}", np.count_nonzero(ours.coef_), f"{ratio - 1:.1e}"])
    title = f"The exact objective against scikit-learn, {args.rows} x {args.columns}"
    table(title, ["q", "alpha", "nonzero", "relative excess"], rows)


def memory(args) -> None:
    """A sparse 100,000 x 10,000 X that is 0.1% full, and takes 12 MB."""
    rng, (n, width), filled = np.random.default_rng(0), (100_000, 10_000), 1_000_000
    cells = (rng.integers(n, size=filled), rng.integers(width, size=filled))
    X = sparse.csr_array((rng.standard_normal(filled), cells), (n, width))
    y = 1 + X @ (2.0 * (np.arange(width) < 50)) + rng.standard_t(3, n)
    rows = []
    for model in (
        PenalizedQuantileRegressor(),
        PenalizedQuantileRegressor(alpha=2e-5),
        PenalizedQuantileRegressor(l1_ratio=0.0),
        PenalizedQuantileRegressorCV(alphas=10, eps=0.05),
    ):
        peak = peak_megabytes(lambda model=model: model.fit(X, y))
        rows.append([f"`{model}`", np.count_nonzero(model.coef_), model.converged_, f"{peak:.0f}"])
    table("Peak memory, sparse 100,000 x 10,000", ["fit", "nonzero", "converged", "MB"], rows)


def _skglm_seconds(X: np.ndarray, y: np.ndarray, alpha: float) -> float:
    if python_peer("skglm") is None:
        return np.nan
    kind = python_peer("skglm.experimental.quantile_huber").SmoothQuantileRegressor
    model = kind(quantile=0.5, alpha=alpha)
    quietly(model.fit, X, y)  # which compiles it
    return seconds(lambda: model.fit(X, y))[0]


def speed(args) -> None:
    """Each peer's time over ours, in one process."""
    X, y = sparse_signal(args.rows, args.columns, 0)
    rows = []

    def add(work: str, ours: float, peer: str, theirs: float) -> None:
        rows.append(
            [work, f"{1e3 * ours:.0f}", peer, f"{1e3 * theirs:.0f}", f"{theirs / ours:.1f}"]
        )

    for count in (50, 100):
        model = PenalizedQuantileRegressorCV(alphas=count, cv=KFold(5))
        (ours,) = seconds(lambda model=model: model.fit(X, y))
        theirs = r_seconds("conquer", _conquer_call(count), X=X, y=y)
        add(f"5 folds, {count} alphas", ours, "conquer.cv.reg", theirs)
    for alpha in (0.1, 0.05, 0.02):
        models = [PenalizedQuantileRegressor(alpha=alpha, bandwidth=h) for h in ("auto", 0)]
        models.append(QuantileRegressor(alpha=alpha))
        smoothed, exact, theirs = seconds(*(lambda m=m: m.fit(X, y) for m in models))
        add(f"alpha = {alpha}", smoothed, "scikit-learn", theirs)
        add(f"alpha = {alpha}", smoothed, "skglm", _skglm_seconds(X, y, alpha))
        add(f"alpha = {alpha}, bandwidth = 0", exact, "scikit-learn", theirs)
    header = ["work", "skel, ms", "peer", "peer, ms", "times as fast"]
    table(f"Speed at {args.rows} x {args.columns}", header, rows)


PARTS = {part.__name__: part for part in (coverage, others, loss, objective, memory, speed)}

if __name__ == "__main__":
    arguments = options(__doc__, list(PARTS), samples=300, paths=5, rows=400, columns=1000)
    for name in arguments.parts:
        PARTS[name](arguments)
