"""IVQuantileRegressor: coverage, the specification test's size, the JTPA effects, and speed.

The parts `jtpa` and `speed` need `--jtpa`, a CSV file of the 5,102 men of the National JTPA Study
with the columns earnings, treatment and assignment, and the 13 controls.
"""

from functools import partial
from itertools import product

import numpy as np
from scipy import stats

from skel import IVQuantileRegressor

from .common import accepted, each_pvalue, options, quietly, replicate, seconds, table
from .peers import r_seconds

QUANTILES = (0.25, 0.5, 0.9)
SIZES = (200, 2_000)
# The share of the treatment's variance that the instruments explain, times n if they are weak.
STRENGTHS = {"strong": lambda n: 0.5, "weak": lambda n: 4 / n, "useless": lambda n: 0.0}
ERRORS = stats.chi2(3, loc=-3 / 6**0.5, scale=1 / 6**0.5)


def sample(seed, n, q, strength, n_instruments):
    """Skewed errors, whose normal scores have a correlation of 0.7 with the first stage's."""
    rng = np.random.default_rng([seed, n, round(100 * q), n_instruments])
    Z, (w, e, v) = rng.standard_normal((n, n_instruments)), rng.standard_normal((3, n))
    share = STRENGTHS[strength](n)
    d = (share / n_instruments) ** 0.5 * Z.sum(axis=1) + (1 - share) ** 0.5 * v + 0.3 * w
    u = ERRORS.ppf(stats.norm.cdf(0.7 * v + 0.51**0.5 * e))
    excluded = range(2, 2 + n_instruments)
    model = IVQuantileRegressor(q, regressors=[0, 1], instruments=[1, *excluded], random_state=seed)
    model.fit(np.column_stack([d, w, Z]), 1 + d + w + u)
    return model, np.array([1 + ERRORS.ppf(q), 1.0, 1.0])


def one_coverage(seed, n, q, strength, n_instruments):
    model, truth = sample(seed, n, q, strength, n_instruments)
    length = np.ptp(model.conf_int(params=[1])) if seed % 20 == 0 else np.nan
    robust = model._record.instruments.weak
    return [*each_pvalue(model, truth), robust, model.converged_, length]


def coverage_rows(given):
    for strength, n, count, q in product(given.strengths.split(","), SIZES, (1, 3), QUANTILES):
        samples = given.samples // (1 if strength == "strong" else 2) // (1 if n == 200 else 2)
        found = replicate(one_coverage, samples, n, q, strength, count)
        shares, length = found[:, 3:5].mean(axis=0), np.nanmedian(found[:, 5])
        yield [strength, n, count, str(q), samples, *accepted(found[:, :3]), length, *shares]


def coverage(given):
    header = ["instruments", "n", "excluded", "q", "samples", "intercept", "effect", "control"]
    header += ["effect's median length", "weak-robust", "solved"]
    table("Coverage of the default 95% intervals", header, coverage_rows(given))


def one_specification(seed, n, q):
    return sample(seed, n, q, "strong", 3)[0].specification_test().pvalue


def specification(given):
    rows = (
        [n, *(1 - accepted(replicate(one_specification, given.samples, n, q)) for q in QUANTILES)]
        for n in SIZES
    )
    title = f"Size of the 5% specification test: 3 strong instruments, {given.samples} samples"
    table(title, ["n", *(f"q = {q}" for q in QUANTILES)], rows)


def read_jtpa(path):
    """The columns (treatment, assignment, controls), and the earnings."""
    data = np.genfromtxt(path, delimiter=",", names=True)
    first = ["treatment", "assignment"]
    names = first + [name for name in data.dtype.names if name not in [*first, "earnings"]]
    return np.column_stack([data[name] for name in names]), data["earnings"]


def fit_jtpa(X, y, q, **settings):
    controls = range(2, X.shape[1])
    roles = {"regressors": [0, *controls], "instruments": [1, *controls]}
    return IVQuantileRegressor(q, **roles, **settings).fit(X, y)


def effect_interval(X, y, q):
    return fit_jtpa(X, y, q).conf_int(params=[1])[0]


def jtpa(given):
    X, y = read_jtpa(given.jtpa)
    printed = {0.15: -200, 0.25: 500, 0.5: 300, 0.75: 2_700, 0.85: 3_200}
    settings = [{"kernel": "uniform", "bandwidth": 400}, {"bandwidth": 2_000}, {}]
    rows = []
    for q, effect in printed.items():
        ours = [fit_jtpa(X, y, q, **each).coef_[0] for each in settings]
        low, high = quietly(effect_interval, X, y, q)
        rows.append([str(q), effect, *ours, f"{low:.0f} to {high:.0f}"])
    header = ["q", "Chernozhukov and Hansen (2008)", "uniform, h = 400", "Epanechnikov, h = 2,000"]
    table("The effect of JTPA training on earnings", [*header, "default", "95% interval"], rows)


def speed(given):
    X, y = read_jtpa(given.jtpa)
    rows = []
    for q in (0.15, 0.25, 0.5, 0.75, 0.85):
        (ours,) = seconds(partial(effect_interval, X, y, q))
        grid = f"for (a in seq(-2500, 7500, length = {given.grid}))"
        call = f'{grid} rq.fit(A, y - a * d, tau = {q}, method = "%s")'
        arrays = {"A": np.column_stack([np.ones(len(y)), X[:, 1:]]), "d": X[:, 0], "y": y}
        peers = [r_seconds("quantreg", call % method, **arrays) for method in ("br", "fn")]
        rows.append([str(q), ours, *peers, *(peer / ours for peer in peers)])
    header = ["q", "skel", "quantreg, br", "quantreg, fn", "br / skel", "fn / skel"]
    table(f"Seconds for the JTPA fit and interval, and for a grid of {given.grid}", header, rows)


if __name__ == "__main__":
    PARTS = {"coverage": coverage, "specification": specification, "jtpa": jtpa, "speed": speed}
    GIVEN = options(
        __doc__, list(PARTS), samples=400, strengths=",".join(STRENGTHS), jtpa="", grid=200
    )
    for part in GIVEN.parts:
        if part in ("jtpa", "speed") and not GIVEN.jtpa:
            print(f"Skipping {part}: it needs --jtpa.")
        else:
            PARTS[part](GIVEN)
