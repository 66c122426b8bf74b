"""Local GEL: the tables of Bravo (2026), with the paper's figures in brackets.

The tables use the ordinary biweight kernel with half-width 2 n^-a; the paper multiplies that
by a constant from its sample split. `wage` is the model of its section 5, at the pilot bandwidth
without the undersmoothing, which would leave windows too thin to test. It needs `--griliches`:
the data of Griliches (1976) as a CSV file with the columns LW80, S80, EXPR80, IQ and AGE80.
"""

from fractions import Fraction
from itertools import product

import numpy as np
from scipy.stats import chi2

from skel import InferenceError, LocalGELClassifier, LocalGELRegressor
from skel.datasets import make_binary_choice, make_smooth_coefficients

from .common import accepted, options, printed, pvalue, quietly, replicate, table, versus

SIZES, DIVERGENCES = (100, 400, 1000), ("el", "et", "cue")
EXPONENTS = ("1/4", "1/3", "3/7")
SETTINGS = list(product(EXPONENTS, DIVERGENCES))
ROLES = {"smooth": [0], "regressors": [1, 2], "instruments": [0, 2, 3, 4], "fit_intercept": False}


def width(n: int, exponent: str) -> float:
    """The bandwidth of the tables."""
    return 2 * n ** -float(Fraction(exponent))


def both_pvalues(test, **keywords) -> list[float]:
    """A test's chi-square p-value, and its calibrated one."""
    try:
        result = test(**keywords)
    except InferenceError:
        return [np.nan, np.nan]
    return [chi2.sf(result.statistic, result.df), result.pvalue]


def interval_sample(seed: int, n: int) -> list:
    """(settings, points, 2): the p-values of the true log-odds, 0, at z = 0 and 1."""
    X, y = make_binary_choice(n, random_state=[n, seed])
    models = (
        LocalGELClassifier(divergence=d, bandwidth=width(n, a)).fit(X, y) for a, d in SETTINGS
    )
    return [
        [both_pvalues(m.hypothesis_test, at=[z], calibration="bartlett") for z in (0.0, 1.0)]
        for m in models
    ]


def specification_sample(seed: int, n: int, settings: list, invalid: float = 0.0) -> list:
    """(settings, points, 3): at z = -0.5 and 1, the chi-square, default and single-bootstrap p."""
    X, y = make_smooth_coefficients(n, invalid=invalid, random_state=[n, seed])
    models = (
        LocalGELRegressor(divergence=d, bandwidth=width(n, a), random_state=seed, **ROLES).fit(X, y)
        for a, d in settings
    )

    def at(model, z):
        test, shared = model.specification_test, {"at": [z], "n_resamples": 99}
        compare = model.divergence == "el" and model.bandwidth == width(n, "3/7") and not invalid
        single = pvalue(test, calibration="bootstrap", **shared) if compare else np.nan
        return [*both_pvalues(test, **shared), single]

    return [[at(model, z) for z in (-0.5, 1.0)] for model in models]


def beside_paper(title: str, tables: tuple[str, str], shares: dict, refused: dict) -> None:
    """Print shares[n, exponent, divergence][point, corrected] in the paper's layout."""
    paper = {
        (r["table"], r["exponent"], r["divergence"], int(r["corrected"])): r
        for r in printed("bravo")
    }
    rows = []
    for (point, number), setting in product(enumerate(tables), SETTINGS):
        cells = [
            versus(shares[n, *setting][point, c], float(paper[number, *setting, c][f"n{n}"]))
            for n, c in product(SIZES, (0, 1))
        ]
        rows.append([number, *setting, *cells])
    header = [f"n={n}, {kind}" for n, kind in product(SIZES, ("chi2", "corrected"))]
    table(title, ["table", "a", "divergence", *header], rows)
    print(
        "\nLargest share of samples refused:", {n: round(float(v), 3) for n, v in refused.items()}
    )


def intervals(samples: int) -> None:
    """Tables 1 and 2."""
    shares, refused = {}, {}
    for n in SIZES:
        found = replicate(interval_sample, samples, n)
        shares |= {(n, *s): value for s, value in zip(SETTINGS, accepted(found), strict=True)}
        refused[n] = np.isnan(found).mean(axis=0).max()
    beside_paper(
        f"Coverage, {samples} samples; corrected is Bartlett(-type)", ("1", "2"), shares, refused
    )


def specification(samples: int) -> None:
    """Tables 3 and 4, and the power against an invalid instrument."""
    shares, refused = {}, dict.fromkeys(SIZES, 0.0)
    for n, setting in product(SIZES, SETTINGS):
        count = samples // (2 if setting[0] == "3/7" and n > 100 else 20)
        found = replicate(specification_sample, count, n, [setting])[:, 0]
        shares[n, *setting] = 1 - accepted(found)
        refused[n] = max(refused[n], np.isnan(found[..., 0]).mean(axis=0).max())
    counts = f"{samples // 2} samples at a = 3/7 and n > 100, else {samples // 20}"
    beside_paper(f"Size, {counts}; corrected is the default", ("3", "4"), shares, refused)
    rows = []
    for n in SIZES[1:]:
        spoilt = replicate(specification_sample, samples // 10, n, [("3/7", "el")], 1.0)
        rows.append([n, *shares[n, "3/7", "el"][:, 2], *(1 - accepted(spoilt))[0, :, 1]])
    header = [
        f"{kind}, z = {z}" for kind in ("single bootstrap's size", "power") for z in (-0.5, 1)
    ]
    table("EL at a = 3/7; the power is with x2² - 1 added to the error", ["n", *header], rows)


def wage(path: str) -> None:
    """Section 5: returns to schooling that vary with IQ and age."""
    if not path:
        print("\nSkipping the wage application: give --griliches.")
        return
    data = np.genfromtxt(path, delimiter=",", names=True)
    z = np.column_stack([data["IQ"], data["AGE80"]])
    standard = (z - z.mean(axis=0)) / z.std(axis=0)
    X = np.column_stack([z, data["S80"], data["EXPR80"], standard**2, standard**3])
    shared = {
        "smooth": [0, 1],
        "regressors": [2, 3],
        "bandwidth": 2 * 1.026 * z.std(axis=0),
        "random_state": 0,
    }

    def fit(instruments, divergence="el"):
        return quietly(
            LocalGELRegressor(instruments=instruments, divergence=divergence, **shared).fit,
            X,
            data["LW80"],
        )

    exact = fit([0, 1])
    tested = [fit(a, d) for a in ([0, 1, 4, 5], [0, 1, 4, 5, 6, 7]) for d in ("el", "cue")]
    paper = zip(
        (4.64, 4.70, 4.80, 5.01, 6.24, 7.16, 6.39, 6.71, 7.83),
        (13.96, 14.25, 14.54, 14.58, 14.52, 14.71, 14.32, 14.48, 14.82),
        strict=True,
    )
    rows = []
    for point, figures in zip(product((95.25, 104, 113.75), (30, 33, 36)), paper, strict=True):
        low, high = quietly(lambda p=point: exact.conf_int(at=[p], params=[1]))[0, 0]
        tests = [
            quietly(lambda m=m, p=point: m.specification_test([p], n_resamples=499)) for m in tested
        ]
        cells = [f"{t.statistic:.2f}, p = {t.pvalue:.3f}" for t in tests]
        schooling = f"{exact.local_fit([point]).params[0, 1]:.3f} [{low:.3f}, {high:.3f}]"
        rows.append([str(point), schooling, *cells, "{} / {}".format(*figures)])
    header = ["IQ, age", "schooling", "r1 EL", "r1 CUE", "r2 EL", "r2 CUE", "paper's EL, r1 / r2"]
    table("The wage equation, with half-widths of 2.05 standard deviations", header, rows)


if __name__ == "__main__":
    parts = {"intervals": intervals, "specification": specification}
    args = options(__doc__, [*parts, "wage"], samples=2000, griliches="")
    for part in args.parts:
        wage(args.griliches) if part == "wage" else parts[part](args.samples)
