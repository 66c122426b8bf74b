"""Coverage under survey designs, time series and rare levels, and standard errors beside R's.

`surveys` samples with replacement from real data, whose own exact fit is the truth. `series`
has autoregressive errors and an autoregressive column. `levels` tests a true null on a level
of a few rows. `api` needs R's survey and quantreg.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import signal, stats

from skel import InferenceError, SELQuantileRegressor, SmoothedLADRegressor

from .common import each_pvalue, options, quietly, replicate, table
from .peers import has_r, run_r, wooldridge

KINDS = {"SEL": SELQuantileRegressor, "LAD": SmoothedLADRegressor}
Sample = tuple[np.ndarray, np.ndarray, dict[str, Any], dict[str, Any]]
SAMPLING = {"weight_type": "sampling"}


def population(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Households' wealth; or air fares, in four consecutive rows for each route."""
    columns = {"401ksubs": ["nettfa", "inc", "age", "marr"], "airfare": ["fare", "dist", "concen"]}
    return wooldridge(name, *columns[name])


def _stratified(rng: np.random.Generator, key: np.ndarray, counts: list[int]) -> tuple:
    """Units from equal strata of `key`: which ones, their weights and their strata."""
    strata = np.array_split(np.argsort(key, kind="stable"), len(counts))
    units = np.concatenate([rng.choice(s, m) for s, m in zip(strata, counts, strict=True)])
    weights = np.repeat([len(s) / m for s, m in zip(strata, counts, strict=True)], counts)
    return units, weights, np.arange(len(counts)).repeat(counts)


def by_wealth(rng: np.random.Generator) -> Sample:
    """Four strata of y itself, the richest sampled five times as densely as the poorest."""
    X, y = population("401ksubs")
    rows, weights, strata = _stratified(rng, y, [60, 90, 150, 300])
    return X[rows], y[rows], SAMPLING, {"sample_weight": weights, "strata": strata}


def unequal(rng: np.random.Generator) -> Sample:
    """Chances that rise sixfold with y."""
    X, y = population("401ksubs")
    chances = 0.2 + stats.rankdata(y) / len(y)
    rows = rng.choice(len(y), 500, p=chances / chances.sum())
    return X[rows], y[rows], SAMPLING, {"sample_weight": 1 / chances[rows]}


def routes(counts: list[int], rng: np.random.Generator) -> Sample:
    """Whole routes, from strata of their length."""
    X, y = population("airfare")
    units, weights, strata = _stratified(rng, X[::4, 0], counts)
    rows = (4 * units[:, None] + np.arange(4)).ravel()
    labels = np.concatenate([np.arange(m) for m in counts])  # they restart in each stratum
    given = {"sample_weight": weights, "clusters": labels, "strata": strata}
    return X[rows], y[rows], SAMPLING, {name: each.repeat(4) for name, each in given.items()}


SURVEYS: dict[str, tuple[str, Callable[[np.random.Generator], Sample]]] = {
    "strata of y, 600 rows": ("401ksubs", by_wealth),
    "weights that depend on y, 500 rows": ("401ksubs", unequal),
    "100 clusters": ("airfare", partial(routes, [100])),
    "20 clusters": ("airfare", partial(routes, [20])),
    "80 clusters in 10 strata, weighted": ("airfare", partial(routes, [5, 11] * 5)),
}


def series(rho: float, block_length: Any, rng: np.random.Generator) -> Sample:
    """500 rows, in which x and the errors both have autocorrelation rho."""
    shocks = rng.standard_normal((2, 600)) * np.sqrt(1 - rho**2)
    x, u = signal.lfilter([1.0], [1.0, -rho], shocks)[:, 100:]
    return x[:, None], 1 + x + u, {"block_length": block_length}, {}


def fixed_effects(count: int, size: int, rng: np.random.Generator) -> Sample:
    """One slope, and an effect for each cluster."""
    labels = np.arange(count).repeat(size)
    x, effects = rng.standard_normal(len(labels)), rng.standard_normal(count)
    X = np.column_stack([x, labels[:, None] == np.arange(1, count)])
    return X, x + effects[labels] + rng.standard_normal(len(x)), {}, {"clusters": labels}


def level(rows: int, rng: np.random.Generator) -> Sample:
    """600 rows, of which a few have a dummy with no effect."""
    X = np.column_stack([rng.standard_normal(600), np.arange(600) < rows])
    return X, X[:, 0] + rng.standard_normal(600), {}, {}


def one(seed: int, draw: Callable, kind: str, q: float, truth: np.ndarray) -> np.ndarray:
    """Whether each test accepts; then each interval's length, in one sample of ten."""
    X, y, settings, arguments = draw(np.random.default_rng([seed, 17]))
    model, draws = KINDS[kind](q, random_state=seed, **settings), 199 if kind == "LAD" else 999
    known, out = np.flatnonzero(~np.isnan(truth)), np.full((2, len(truth)), np.nan)
    try:
        out[0] = each_pvalue(model.fit(X, y, **arguments), truth, draws) > 0.05
        if seed % 10 == 0:
            out[1, known] = np.ptp(model.conf_int(params=known, n_resamples=draws), axis=1)
    except InferenceError:
        out[0] = 0.0
    return out[:, known]


def row(name: str, draw: Callable, q: float, truth: np.ndarray, samples: int) -> list[str]:
    """Each estimator's coverage and median length, for each coefficient."""
    cells = [name, str(q)]
    for kind in KINDS:
        count = samples if kind == "SEL" else samples // 2
        covered, lengths = replicate(one, count, draw, kind, q, truth).swapaxes(0, 1)
        typical = np.quantile(
            np.nan_to_num(lengths[::10], nan=np.inf, posinf=np.inf), 0.5, 0, method="lower"
        )
        cells.append(", ".join(f"{c:.3f}" for c in covered.mean(axis=0)))
        cells.append(", ".join(f"{length:.3g}" for length in typical))
    return cells


def report(title: str, cells: list[tuple], samples: int) -> None:
    """Print the rows of some (name, draw, q, truth)."""
    header = [
        "design",
        "q",
        *(f"{kind} {what}" for kind in KINDS for what in ("coverage", "length")),
    ]
    table(f"{title}, {samples} samples (half for LAD)", header, (row(*c, samples) for c in cells))


def surveys(samples: int) -> None:
    """Stratified, clustered and unequally weighted samples of real populations."""
    cells = []
    for (name, (source, draw)), q in zip(SURVEYS.items(), (0.75, 0.5, 0.25, 0.5, 0.5), strict=True):
        truth = quietly(SELQuantileRegressor(q, bandwidth=0).fit, *population(source)).params_
        cells.append((name, draw, q, truth))
    for count, size, q in ((30, 10, 0.5), (20, 30, 0.75)):
        truth = np.r_[np.nan, 1.0, np.full(count - 1, np.nan)]
        name = f"an effect for each of {count} clusters of {size}"
        cells.append((name, partial(fixed_effects, count, size), q, truth))
    report("Surveys", cells, samples)


def time_series(samples: int) -> None:
    """Automatic blocks, and what they cost on independent rows."""
    settings = [(0.0, None, 0.5), (0.0, "auto", 0.5), (0.5, "auto", 0.5), (0.8, "auto", 0.5)]
    cells = [
        (
            f"autocorrelation {rho}, block_length={length}",
            partial(series, rho, length),
            q,
            np.array([1 + stats.norm.ppf(q), 1]),
        )
        for rho, length, q in [*settings, (0.8, "auto", 0.8)]
    ]
    report("Series of 500 rows", cells, samples)


def levels(samples: int) -> None:
    """The dummy's own coefficient."""
    sizes = ((2, 0.5), (3, 0.5), (6, 0.5), (10, 0.5), (10, 0.9), (30, 0.9), (60, 0.9))
    cells = [(f"{m} rows", partial(level, m), q, np.array([np.nan, np.nan, 0])) for m, q in sizes]
    report("A level in 600 rows", cells, samples)


def api(samples: int) -> None:
    """The median of api00 on ell and meals, in the two samples of California schools."""
    if not (has_r("survey") and has_r("quantreg")):
        return
    rows = []
    for name, argument, column, design in (
        ("apistrat", "strata", "stype", "id = ~1, strata = ~stype"),
        ("apiclus1", "clusters", "dnum", "id = ~dnum"),
    ):
        start = f"library(quantreg); data(api); d <- {name}\n"
        read = f"out <- with(d, c(api00, ell, meals, pw, as.numeric({column})))"
        y, *X, weights, labels = run_r("survey", start + read).reshape(5, -1)
        theirs = run_r(
            "survey",
            f"""{start} s <- as.svrepdesign(svydesign({design}, weights = ~pw, data = d),
            type = "subbootstrap", replicates = 2000)
            r <- withReplicates(s, quote(coef(rq(api00 ~ ell + meals, weights = .weights))))
            out <- c(coef(r), SE(r))""",
        ).reshape(2, 3)
        models = [
            SELQuantileRegressor(bandwidth=h, random_state=0, **SAMPLING) for h in (0, "auto")
        ]
        exact, default = (m.fit(np.transpose(X), y, weights, **{argument: labels}) for m in models)
        errors = [quietly(m.bootstrap, 2000).standard_errors for m in (exact, default)]
        errors.append(quietly(default.summary).columns["std_error"])
        for j, parameter in enumerate(("intercept", "ell", "meals")):
            estimates = f"{exact.params_[j]:.6f}", f"{theirs[0, j]:.6f}"
            rows.append([name, parameter, *estimates, theirs[1, j], *(each[j] for each in errors)])
    header = ["sample", "parameter", "exact fit", "R's", "R's std. error"]
    header += ["exact fit's bootstrap", "default fit's bootstrap", "summary()"]
    table("Standard errors beside R's survey, from 2,000 replicates", header, rows)


if __name__ == "__main__":
    parts = {"surveys": surveys, "series": time_series, "levels": levels, "api": api}
    args = options(__doc__, list(parts), samples=1000)
    for part in args.parts:
        parts[part](args.samples)
