"""Coverage of every coefficient on ordinary data, beside quantreg's two intervals.

`designs` has skewed, heavy-tailed and unequally spread errors. `populations` treats real data as
the population, whose own exact fit is the truth, and samples from it with replacement. The
defaults were chosen on those two, and on two cells of `fresh-designs` and `fresh-populations`:
gamma(0.5) at 100 rows, and hprice2's median. Nothing was chosen on `unseen`.

skel's coverage is that of its tests, which agree with its intervals. A refusal does not cover.
"censored" is SEL under a top code, and "unsmoothed" is SEL at `bandwidth=0`. They and smoothed LAD
get half the samples. Beyond 1,000 rows only SEL is run, on half the samples. Lengths come from
the first samples of each cell, on which the peers are run too.
"""

import numpy as np

from skel import InferenceError, SELQuantileRegressor, SmoothedLADRegressor

from .boards import BOARDS, Design, Population
from .common import each_pvalue, options, spread, table
from .peers import has_r, run_r

DRAWS = 199
QUANTREG = """
k <- dim(X)[3] + 1
ends <- function(call) tryCatch(call, error = function(e) rep(NA, 2 * k))
out <- sapply(seq_len(nrow(y)), function(s) {
  Z <- cbind(1, X[s, , ]); ys <- y[s, ]
  c(ends(t(rq.fit.br(Z, ys, tau = q, alpha = 0.05, ci = TRUE)$coefficients[, 2:3])),
    ends(apply(boot.rq(Z, ys, tau = q, R = 199)$B, 2, quantile, c(0.025, 0.975), type = 6)))
})"""
METHODS = ("SEL", "LAD", "censored", "unsmoothed")


def ours(cell: Design | Population, method: str, seeds: range, measured: int) -> np.ndarray:
    """(seeds, 2, k): whether each test accepts the truth, and each length where it is measured."""
    limit = cell.limit() if method == "censored" else None
    truth = cell.truth(limit)
    out = np.full((len(seeds), 2, len(truth)), np.nan)
    kind = SmoothedLADRegressor if method == "LAD" else SELQuantileRegressor
    settings = {} if limit is None else {"censoring": "right", "censor_at": limit}
    settings |= {"bandwidth": 0} if method == "unsmoothed" else {}
    for row, seed in zip(out, seeds, strict=True):
        X, y = cell.sample(seed)
        model = kind(cell.q, random_state=seed, **settings)
        try:
            model.fit(X, y if limit is None else np.minimum(y, limit))
            row[0] = each_pvalue(model, truth, DRAWS if method == "LAD" else 999) > 0.05
            if seed < measured:
                row[1] = np.ptp(
                    model.conf_int(n_resamples=DRAWS if method == "LAD" else 999), axis=1
                )
        except InferenceError:
            row[0], row[1] = 0.0, np.inf if seed < measured else np.nan
    return out


def peers(cell: Design | Population, samples: int) -> np.ndarray:
    """The intervals (samples, method, k, 2) of rank inversion and of the pairs bootstrap."""
    X, y = map(np.array, zip(*map(cell.sample, range(samples)), strict=True))
    ends = run_r("quantreg", QUANTREG, X=X, y=y, q=np.array([cell.q])).reshape(samples, 2, -1, 2)
    return np.where(np.abs(ends) > 1e300, np.copysign(np.inf, ends), ends)


def median_lengths(lengths: np.ndarray) -> np.ndarray:
    """Each coefficient's median length, where a failed interval is infinite."""
    return np.quantile(np.nan_to_num(lengths, nan=np.inf, posinf=np.inf), 0.5, 0, method="lower")


def scoreboard(title: str, cells: list, methods: list[str], samples: int, use_r: bool) -> None:
    """Print each method's figures, cell by cell and overall."""
    rows, pooled = [], {}
    for cell in cells:
        count = samples if cell.n <= 1_000 else samples // 2
        measured, figures = max(count // 24, 8), {}
        for method in methods if cell.n <= 1_000 else methods[:1]:
            used = count if method == "SEL" else count // 2
            parts = [(cell, method, range(j, used, 4), measured) for j in range(4)]
            covered, lengths = np.concatenate(spread(ours, parts)).swapaxes(0, 1)
            lengths = median_lengths(lengths[~np.isnan(lengths[:, 0])])
            figures[method] = covered.mean(axis=0), lengths, used
        if use_r and cell.n <= 1_000:  # rank inversion is quadratic in n
            used, truth = count // (2 if cell.n < 1_000 else 8), cell.truth()
            for name, ends in zip(("rank", "pairs"), peers(cell, used).swapaxes(0, 1), strict=True):
                covered = (ends[..., 0] <= truth) & (truth <= ends[..., 1])
                lengths = median_lengths(np.diff(ends[:measured])[..., 0])
                figures[name] = covered.mean(axis=0), lengths, used
        base, texts = (
            figures.get("rank", figures[methods[0]])[1],
            dict.fromkeys([*methods, "rank", "pairs"], ""),
        )
        for name, (coverage, lengths, used) in figures.items():
            usable = np.isfinite(base) & (base > 0)
            ratios = lengths[usable] / base[usable]
            relative = f"{np.median(ratios):.2f}" if usable.any() else "-"
            texts[name] = (
                f"{coverage[0]:.3f} / {coverage.mean():.3f} / {coverage.min():.3f} / {relative}"
            )
            errors = np.full(len(coverage), np.sqrt(0.95 * 0.05 / used))
            pooled.setdefault(name, []).append(
                (coverage, errors, ratios if "rank" in figures else [])
            )
        rows.append([cell, *texts.values()])
    legend = "coverage of the intercept / mean coverage / least coverage / relative length"
    table(f"{title}, {samples} samples: {legend}", ["cell", *texts], rows)
    rows = []
    for name, parts in pooled.items():
        coverage, errors, ratios = (np.concatenate(part) for part in zip(*parts, strict=True))
        short = np.sum(coverage < 0.93 - 2 * errors)
        figures = (
            np.abs(coverage - 0.95).mean(),
            0.8 * errors.mean(),
            coverage.mean(),
            coverage.min(),
        )
        rows.append(
            [
                name,
                *figures,
                f"{short} of {len(coverage)}",
                np.median(ratios) if len(ratios) else "",
            ]
        )
    header = [
        "method",
        "mean error",
        "from noise alone",
        "mean",
        "least",
        "clearly below 0.93",
        "median length / rank's",
    ]
    table(f"{title}: overall", header, rows)


if __name__ == "__main__":
    args = options(
        __doc__, list(BOARDS), samples=240, methods=",".join(METHODS), peers=1, rows=10_000
    )
    for part in args.parts:
        cells = [cell for cell in BOARDS[part] if cell.n <= args.rows]
        scoreboard(
            part, cells, args.methods.split(","), args.samples, args.peers and has_r("quantreg")
        )
