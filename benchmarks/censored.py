"""Censored quantiles: Powell's global minimum, default coverage, and Moon's (2013) tables."""

from itertools import product

import numpy as np

from skel import SELQuantileRegressor, SmoothedLADRegressor
from skel.datasets import make_censored

from .common import accepted, options, printed, pvalue, replicate, table, versus
from .peers import has_r, run_r

DESIGNS = {"1": "t3", "2": "heteroskedastic", "3": "chi2"}
GAMMAS = (0.32, 0.8)
COLUMNS = ("CQR", "BCQR", "SCQR", "EL", "SEL", "SEL1", "SEL2")
CRQ = """out <- sapply(seq_len(nrow(y)), function(s) tryCatch(
  coef(crq(Curv(y[s, ], rep(0, ncol(y)), ctype = "left") ~ x[s, ], tau = 0.5, method = "Powell")),
  error = function(e) c(NA, NA)))"""


def powell_loss(x: np.ndarray, y: np.ndarray, params: np.ndarray) -> np.ndarray:
    """Powell's objective at the median, for each row of `params`."""
    return 0.5 * np.abs(y - np.maximum(params[..., :1] + params[..., 1:] * x, 0)).sum(axis=-1)


def minimum_sample(seed: int, n: int) -> list[float]:
    """Our objective, the least over all lines through two rows, and the share censored."""
    X, y = make_censored(n, x_range=(-2.5, 3.0), random_state=[n, seed])
    x, (i, j) = X[:, 0], np.triu_indices(n, 1)
    slopes = (y[i] - y[j]) / (x[i] - x[j])
    least = powell_loss(x, y, np.column_stack([y[i] - slopes * x[i], slopes])).min()
    ours = SELQuantileRegressor(bandwidth=0, censoring="left").fit(X, y).params_
    return [powell_loss(x, y, ours), least, np.mean(y == 0)]


def minimum(samples: int) -> None:
    """Print how often the global minimum is found."""
    rows = []
    for n in (30, 50):
        ours, least, share = replicate(minimum_sample, samples, n).T
        rows.append([n, share.mean(), np.mean(ours <= least + 1e-8), ""])
        if has_r("quantreg"):
            data = [
                make_censored(n, x_range=(-2.5, 3.0), random_state=[n, s]) for s in range(samples)
            ]
            x, y = np.array([X[:, 0] for X, _ in data]), np.array([y for _, y in data])
            rows[-1][3] = np.mean(
                powell_loss(x, y, run_r("quantreg", CRQ, x=x, y=y).reshape(-1, 2)) <= least + 1e-8
            )
    table(
        f"Share of {samples} samples at the global minimum", ["n", "censored", "skel", "crq"], rows
    )


def coverage_sample(seed: int, n: int, q: float, errors: str, with_lad: bool) -> list[float]:
    """The default p-values of the true slope and of the whole vector, and the share censored."""
    x_range = (-3.0, 3.0) if q == 0.5 else (-3.0, 4.0)
    X, y = make_censored(n, errors=errors, quantile=q, x_range=x_range, random_state=[n, seed])
    found = [np.mean(y == 0)]
    for kind in (SELQuantileRegressor, SmoothedLADRegressor)[: 1 + with_lad]:
        model = kind(q, censoring="left", random_state=seed).fit(X, y)
        found += [pvalue(model.hypothesis_test, 1.0, params=p, n_resamples=99) for p in ([1], None)]
    return found + [np.nan] * (5 - len(found))


def coverage(samples: int) -> None:
    """Print the coverage of default intervals and regions."""
    rows = []
    for n, q, errors in product((200, 2000), (0.5, 0.75), DESIGNS.values()):
        found = replicate(coverage_sample, samples, n, q, errors, errors == "t3")
        shares = [value or "" for value in accepted(found[:, 1:])]
        rows.append(
            [n, str(q), errors, found[:, 0].mean(), *shares, int(np.isnan(found[:, 1]).sum())]
        )
    header = [
        "n",
        "q",
        "errors",
        "censored",
        "SEL slope",
        "SEL joint",
        "LAD slope",
        "LAD joint",
        "SEL refused",
    ]
    table(f"Default 95% coverage under censoring, {samples} samples a cell", header, rows)


def moon_sample(seed: int, number: str, n: int) -> list[list[float]]:
    """The p-value at the truth of each column, for each exponent."""
    X, y = make_censored(n, errors=DESIGNS[number], x_range=(1.0, 5.0), random_state=[n, seed])
    shared = {"censoring": "left", "random_state": seed}

    def test(model, calibration):
        return pvalue(model.hypothesis_test, 1.0, calibration=calibration, n_resamples=99)

    rows, fixed = [], None
    for gamma in GAMMAS:
        h = n**-gamma
        exact = SELQuantileRegressor(
            bandwidth=0, wald_bandwidth=0.06 * h, wald_kernel="biweight", **shared
        ).fit(X, y)
        fixed = fixed or (test(exact, "bootstrap-wald"), test(exact, "chi2"))
        lad = test(SmoothedLADRegressor(bandwidth=h, **shared).fit(X, y), "bootstrap")
        sel = SELQuantileRegressor(bandwidth=3.5 * h, **shared).fit(X, y)
        smoothed = [test(sel, name) for name in ("chi2", "bartlett-simple", "bartlett")]
        rows.append([test(exact, "wald"), fixed[0], lad, fixed[1], *smoothed])
    return rows


def moon(samples: int) -> None:
    """Print our coverage beside Moon's, reading that design as left censoring at 0."""
    cells = product(DESIGNS, (20, 40, 60))
    results = {cell: accepted(replicate(moon_sample, samples, *cell)) for cell in cells}
    rows = []
    for line in printed("moon"):
        if (gamma := float(line["gamma"])) in GAMMAS:
            ours = zip(
                results[line["table"], int(line["n"])][GAMMAS.index(gamma)], COLUMNS, strict=True
            )
            rows.append(
                [
                    line["table"],
                    line["n"],
                    line["gamma"],
                    *(versus(a, float(line[b])) for a, b in ours),
                ]
            )
    table(
        f"Moon's Tables 1-3 at 95%, {samples} samples a cell",
        ["table", "n", "-gamma", *COLUMNS],
        rows,
    )


if __name__ == "__main__":
    parts = {"minimum": minimum, "coverage": coverage, "moon": moon}
    args = options(__doc__, list(parts), samples=1000)
    for part in args.parts:
        parts[part](args.samples // (3 if part == "moon" else 1))
