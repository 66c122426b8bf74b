"""Time and memory on one thread, as ratios to peers in the same run. Sizes are rows x slopes."""

import numpy as np
from sklearn.linear_model import QuantileRegressor
from sklearn.utils.validation import validate_data

from skel import (
    AverageDerivativeRegressor,
    LocalGELRegressor,
    SELQuantileRegressor,
    SmoothedLADRegressor,
)
from skel.datasets import make_censored, make_tobit

from .common import linear_data, options, peak_megabytes, seconds, table
from .peers import python_peer, r_seconds

QUANTILES = (0.5, 0.9)


def ms(time: float) -> str:
    """Milliseconds, to three figures."""
    return f"{float(f'{1e3 * time:.3g}'):,g}"


def ratio(peer: float, ours: float) -> str:
    """How many times faster we are; blank if the peer was not run."""
    return "" if np.isnan(peer) else f"{peer / ours:.1f}"


def python_peers(X: np.ndarray, y: np.ndarray, q: float) -> dict:
    """The fits of the Python peers, with None for one that is missing or takes minutes."""
    Z = np.column_stack([np.ones(len(y)), X])
    statsmodels, pyqreg, pinball = map(python_peer, ("statsmodels.api", "pyqreg", "pinball"))
    return {
        "lstsq": lambda: np.linalg.lstsq(Z, y, rcond=None),
        "scikit-learn": len(y) <= 10_000
        and (lambda: QuantileRegressor(quantile=q, alpha=0).fit(X, y)),
        "statsmodels": statsmodels
        and len(y) <= 100_000
        and (lambda: statsmodels.QuantReg(y, Z).fit(q)),
        "pinball": pinball
        and len(y) <= 100_000
        and (lambda: pinball.QuantileRegressor(tau=q).fit(X, y)),
        "pyqreg2": pyqreg and (lambda: pyqreg.QuantReg(y, Z).fit(q)),
    }


def fit_row(n: int, width: int, q: float) -> list:
    """One size and quantile: the default fit against every peer, and the exact one."""
    X, y = linear_data(n, width)
    peers = python_peers(X, y, q)
    present = {name: call for name, call in peers.items() if call}
    default, exact = SELQuantileRegressor(q), SELQuantileRegressor(q, bandwidth=0)
    calls = (lambda: default.fit(X, y), lambda: exact.fit(X, y), *present.values())
    rounds = [  # R cannot take turns call by call, so it does so round by round
        [
            *seconds(*calls, repeats=100 if n < 10_000 else 6, budget=1.0),
            r_seconds("conquer", f"conquer(X, y, tau = {q})", X=X, y=y),
        ]
        for _ in range(3)
    ]
    ours, ours_exact, *others = np.min(rounds, axis=0)
    times = dict.fromkeys(peers, np.nan) | dict(zip([*present, "conquer"], others, strict=True))
    memory = peak_megabytes(lambda: default.fit(X, y)) * 1e6 / X.nbytes if n >= 100_000 else ""
    versus_exact = ratio(times["pyqreg2"], ours_exact)
    return [
        f"{n:,} x {width}",
        str(q),
        ms(ours),
        *(ratio(t, ours) for t in times.values()),
        memory,
        ms(ours_exact),
        versus_exact,
    ]


def fit() -> None:
    """The default and exact fits."""
    sizes = ((50, 1), (10_000, 10), (100_000, 20), (1_000_000, 20))
    header = [
        "size",
        "q",
        "ms",
        "lstsq",
        "scikit-learn",
        "statsmodels",
        "pinball",
        "pyqreg2",
        "conquer",
    ]
    header += ["extra memory / X", "exact, ms", "exact against pyqreg2"]
    table(
        "The fit: how many times faster than each peer",
        header,
        [fit_row(*s, q) for s in sizes for q in QUANTILES],
    )
    X, y = linear_data(50, 1)
    model = SELQuantileRegressor()
    checks, *whole = seconds(
        lambda: validate_data(model, X, y),
        *(lambda q=q: SELQuantileRegressor(q).fit(X, y) for q in QUANTILES),
        repeats=300,
    )
    own = ", ".join(ms(time - checks) for time in whole)
    print(f"\nAt 50 x 1, less scikit-learn's validation: {own} ms.")


def intervals_row(n: int, width: int, q: float) -> list:
    """Default intervals for all the coefficients, with the fit."""
    X, y = linear_data(n, width)
    (ours,) = seconds(lambda: SELQuantileRegressor(q).fit(X, y).conf_int())  # a new seed each time
    rank = r_seconds(
        "quantreg", f"rq.fit.br(cbind(1, X), y, {q}, alpha = 0.05, ci = TRUE)", X=X, y=y
    )
    conquer = r_seconds("conquer", f'conquer(X, y, tau = {q}, ci = "bootstrap")', X=X, y=y)
    return [f"{n:,} x {width}", str(q), ms(ours), ratio(rank, ours), ratio(conquer, ours)]


def intervals() -> None:
    """Default intervals."""
    rows = [intervals_row(*s, q) for s in ((200, 3), (1000, 5), (10_000, 10)) for q in QUANTILES]
    table(
        "Intervals: how many times faster",
        ["size", "q", "ms", "rank inversion", "conquer bootstrap"],
        rows,
    )


def bootstrap() -> None:
    """999 bootstrap-t draws of smoothed LAD."""
    rows = []
    for n, width, peer_draws in ((1000, 5, 999), (10_000, 10, 100)):
        X, y = linear_data(n, width)
        one, two = (SmoothedLADRegressor(n_jobs=jobs, random_state=0) for jobs in (1, 2))
        (ours,) = seconds(lambda one=one, X=X, y=y: one.fit(X, y).conf_int(), budget=5.0)
        call = f"boot.rq(cbind(1, X), y, R = {peer_draws})"
        peer = r_seconds("quantreg", call, X=X, y=y) * 999 / peer_draws
        memory = [
            f"{peak_megabytes(lambda b=b, m=one: m.conf_int(n_resamples=b)):.0f}"
            for b in (500, 2000)
        ]
        rows.append([f"{n:,} x {width}", ms(ours), ratio(peer, ours), " / ".join(memory)])
    table("999 draws", ["size", "ms", "times faster than boot.rq", "MB at 500 / 2,000 draws"], rows)
    two.fit(X, y).conf_int(n_resamples=50)  # start the workers
    serial, parallel = seconds(
        *(lambda m=m: m.conf_int(n_resamples=4999) for m in (one, two)), repeats=8, budget=60
    )
    print(f"\nWith n_jobs=2, a job of {serial:.1f} s is {serial / parallel:.2f} times faster.")


def scaling() -> None:
    """Ten times the rows, and 200 columns."""
    tasks = {
        "fit": (100_000, 10, lambda X, y: SELQuantileRegressor().fit(X, y)),
        "fit and intervals": (10_000, 10, lambda X, y: SELQuantileRegressor().fit(X, y).conf_int()),
        "smoothed LAD, 199 draws": (
            10_000,
            5,
            lambda X, y: SmoothedLADRegressor().fit(X, y).bootstrap(199),
        ),
        "local fit and 20 intervals": (
            100_000,
            1,
            lambda X, y: LocalGELRegressor().fit(X, y).conf_int(at=X[:20]),
        ),
    }
    rows = []
    for name, (n, width, task) in tasks.items():
        calls = [lambda d=linear_data(size, width), t=task: t(*d) for size in (n, 10 * n)]  # noqa: B008
        (small, large), (less, more) = seconds(*calls, repeats=3), map(peak_megabytes, calls)
        rows.append([name, f"{n:,} x {width}", ms(small), ratio(large, small), ratio(more, less)])
    table("Growth at ten times the rows", ["task", "from", "ms", "time", "memory"], rows)
    X, y = linear_data(20_000, 200)
    model, exact = SELQuantileRegressor().fit(X, y), SELQuantileRegressor(bandwidth=0)
    times = seconds(
        lambda: model.fit(X, y),
        lambda: exact.fit(X, y),
        lambda: model.conf_int(params=[1]),
        repeats=2,
    )
    peer = r_seconds("conquer", "conquer(X, y)", X=X, y=y)
    header = ["fit, ms", "times faster than conquer", "exact fit, ms", "one interval, ms"]
    table("20,000 x 200", header, [[ms(times[0]), ratio(peer, times[0]), *map(ms, times[1:])]])


def censored() -> None:
    """Powell's estimator, and the default smoothed fit."""
    rows = []
    for n, width in ((5000, 3), (200_000, 10)):
        X, y = make_censored(n, n_features=width, random_state=0)
        models = (SELQuantileRegressor(bandwidth=h, censoring="left") for h in (0, "auto"))
        exact, smoothed = seconds(*(lambda m=m, X=X, y=y: m.fit(X, y) for m in models))
        call = 'crq(Curv(y, 0 * y, ctype = "left") ~ X, tau = 0.5, method = "Powell")'
        peer = r_seconds("quantreg", call, X=X, y=y) if n == 5000 else np.nan
        rows.append([f"{n:,} x {width}", ms(exact), ratio(peer, exact), ms(smoothed)])
    table("Censored fits", ["size", "Powell, ms", "times faster than crq", "smoothed, ms"], rows)


def local() -> None:
    """Local and global GEL."""
    rng = np.random.default_rng(0)
    z = rng.random((1_000_000, 1))
    y = np.sin(6 * z[:, 0]) + rng.standard_normal(len(z))
    model, at = LocalGELRegressor(), np.linspace(0.01, 0.99, 1000)[:, None]
    (ours,) = seconds(lambda: model.fit(z[:100_000], y[:100_000]).predict(at))
    peer = np.nan
    if api := python_peer("statsmodels.api"):
        same = model.bandwidth_ / np.sqrt(7)  # a Gaussian kernel with the biweight's variance
        (peer,) = seconds(
            lambda: api.nonparametric.KernelReg(y[:100_000], z[:100_000], "c", "lc", same).fit(at)
        )
    rows = [["fit 100,000 rows and predict 1,000", ms(ours), "KernelReg", ratio(peer, ours)]]

    A, (u, e) = rng.standard_normal((1000, 3)), rng.standard_normal((2, 1000))
    x = A.sum(axis=1) + u
    X, w = np.column_stack([x, A]), 1 + x + e + u / 2
    gel = LocalGELRegressor(smooth=[], regressors=[0], instruments=[1, 2, 3])
    (ours,) = seconds(lambda: gel.fit(X, w), repeats=30)
    peer = r_seconds("gmm", 'gel(w ~ x, A, tet0 = c(1, 1), type = "EL")', w=w, x=x, A=A)
    rows.append(["global EL, n = 1,000", ms(ours), "gmm::gel", ratio(peer, ours)])
    table("Local GEL", ["task", "ms", "peer", "times faster"], rows)
    memory = peak_megabytes(lambda: model.fit(z, y).conf_int(at=at[::10]))
    print(f"\n1,000,000 rows with intervals at 100 points: {memory:.0f} MB.")


def derivative() -> None:
    """Average derivatives."""
    model, small, large = (
        AverageDerivativeRegressor(),
        make_tobit(1000, random_state=0),
        make_tobit(20_000, n_features=3, random_state=0),
    )
    once, draws = seconds(lambda: model.fit(*small), model.conf_int)
    (time,) = seconds(lambda: model.fit(*large), repeats=1)
    header = ["fit at 1,000 x 2, ms", "999 draws, in fits", "fit at 20,000 x 3, ms", "its MB"]
    table(
        "Average derivatives",
        header,
        [
            [
                ms(once),
                ratio(draws, once),
                ms(time),
                f"{peak_megabytes(lambda: model.fit(*large)):.0f}",
            ]
        ],
    )


if __name__ == "__main__":
    parts = {
        f.__name__: f for f in (fit, intervals, bootstrap, scaling, censored, local, derivative)
    }
    for part in options(__doc__, list(parts)).parts:
        parts[part]()
