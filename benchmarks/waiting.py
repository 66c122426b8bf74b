"""How long a user waits for the defaults, fit included, on one thread. Sizes are rows x slopes.

Each time stands beside a peer's, or that of skel's first release, from the same run.
"""

import subprocess
import sys
from collections.abc import Callable

import numpy as np

from skel import QuantileProcess, SELQuantileRegressor

from .common import linear_data, options, peak_megabytes, seconds, table
from .peers import has_r, r_seconds, run_r
from .released import RELEASE, released_seconds
from .speed import ms, ratio

HEADER = ["work", "ms", "peer", "times faster"]
QUANTREG = "quantreg", 'summary(rq(y ~ X, tau = {q}), se = "boot", R = 999)'
CONQUER = "conquer", 'conquer(X, y, tau = {q}, ci = "bootstrap", B = 999)'
CONQUER_FIT = "conquer", "conquer(X, y, tau = {q})"
WIDE = """
import resource, time, warnings
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
from benchmarks.common import linear_data
from skel import SELQuantileRegressor
warnings.simplefilter("ignore")
X, y = linear_data(8_000, 800)
model = SELQuantileRegressor()
for call in ("fit(X, y)", "summary(calibration='wald')", "conf_int(params=[1])"):
    start = time.perf_counter()
    eval("model." + call)
    print(time.perf_counter() - start)
"""


def r_table(package: str, expression: str, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """X and y of one of R's data frames, whose first column is y."""
    values = run_r(package, f"data(barro); out <- as.matrix({expression})").reshape(-1, rows).T
    return values[:, 1:], values[:, 0]


def beside(name: str, data: tuple, q: float, work: Callable, peer: tuple[str, str]) -> list[str]:
    """The best of two alternating rounds."""
    (X, y), (package, call) = data, peer
    rounds = [
        (
            seconds(lambda: work(SELQuantileRegressor(q).fit(X, y)), repeats=10, budget=1.5)[0],
            r_seconds(package, call.format(q=q), X=X, y=y),
        )
        for _ in range(2)
    ]
    ours, theirs = np.min(rounds, axis=0)
    label = f"{name}, {len(y):,} x {X.shape[1]}, q = {q}"
    return [label, ms(ours), package + " bootstrap" * ("boot" in call), ratio(theirs, ours)]


def peers() -> None:
    """Summaries and a band beside 999 bootstrap draws, and fits beside conquer's."""
    summary, small = SELQuantileRegressor.summary, linear_data(200, 3)
    tasks = [
        ("summary", linear_data(50, 1), 0.9, summary, QUANTREG),
        ("summary", small, 0.5, summary, QUANTREG),
        ("summary", small, 0.9, summary, QUANTREG),
    ]
    if has_r("quantreg") and has_r("MASS"):
        boston = 'Boston[c("medv", "crim", "nox", "rm", "age", "dis", "tax", "ptratio", "lstat")]'
        tasks.append(
            ("summary of barro", r_table("quantreg", "barro", 161), 0.5, summary, QUANTREG)
        )
        tasks.append(("summary of Boston", r_table("MASS", boston, 506), 0.1, summary, QUANTREG))
    tasks += [
        ("summary", linear_data(10_000, 10), 0.5, summary, CONQUER),
        ("conf_int", linear_data(10_000, 10), 0.5, SELQuantileRegressor.conf_int, CONQUER),
        ("summary", linear_data(2_000, 50), 0.5, summary, CONQUER),
        ("band at every row", small, 0.9, lambda model: model.confidence_band(small[0]), QUANTREG),
        ("fit", linear_data(20_000, 200), 0.5, id, CONQUER_FIT),
        ("fit", linear_data(1_000_000, 20), 0.5, id, CONQUER_FIT),
    ]
    table("Beside R", HEADER, (beside(*task) for task in tasks))


def release() -> None:
    """Bands, a process and unsmoothed intervals, beside the first release."""
    process = "QuantileProcess(quantiles=np.arange(1, 20) / 20).fit(X, y).conf_int()"
    tasks = [
        ("band at every row", 5_000, 1, "SELQuantileRegressor().fit(X, y).confidence_band(X)"),
        ("band at every row", 5_000, 3, "SELQuantileRegressor().fit(X, y).confidence_band(X)"),
        ("intervals at 19 quantiles", 500, 5, process),
        (
            "intervals at bandwidth=0",
            200,
            5,
            "SELQuantileRegressor(bandwidth=0).fit(X, y).conf_int()",
        ),
    ]
    rows = []
    for name, n, width, statement in tasks:
        X, y = linear_data(n, width)
        scope = {"X": X, "y": y, "np": np, "QuantileProcess": QuantileProcess}
        scope["SELQuantileRegressor"] = SELQuantileRegressor
        (ours,) = seconds(lambda s=statement, scope=scope: eval(s, scope))
        setup = "import numpy as np; from skel import *; from benchmarks.common import linear_data"
        theirs = released_seconds(f"{setup}; X, y = linear_data({n}, {width})", statement)
        rows.append([f"{name}, {n:,} x {width}", ms(ours), RELEASE, ratio(theirs, ours)])
    table("Beside the first release", HEADER, rows)


def narrowed() -> None:
    """Intervals where the guard has cut the bandwidth, against the same data at the full one."""
    rng, rows = np.random.default_rng(0), []
    X, wide = rng.normal(size=(1_000, 3)), np.arange(1_000) % 4 > 0
    for name, data, q in (
        ("lognormal(0, 2)", (X, rng.lognormal(0, 2, 1_000)), 0.1),
        ("a tight group", (np.c_[wide, X[:, 1:]], rng.normal(size=1_000) * (1 + 19 * wide)), 0.9),
    ):
        cut, full = (
            SELQuantileRegressor(q, bandwidth=h).fit(*data) for h in ("auto", "normal-reference")
        )
        times = seconds(
            lambda m=cut, d=data: m.fit(*d).conf_int(),
            lambda m=full, d=data: m.fit(*d).conf_int(),
            repeats=10,
        )
        rows.append(
            [name, f"1/{full.bandwidth_ / cut.bandwidth_:.0f}", ms(times[0]), ratio(*times)]
        )
    table("At 1,000 x 3", ["y", "bandwidth", "ms", "times the full bandwidth's time"], rows)


def growth() -> None:
    """Each verb at ten times the rows and the columns, and 800 columns under a cap of 4 GB."""
    verbs = {
        "summary": lambda model, X: model.summary(),
        "a joint test": lambda model, X: model.hypothesis_test(1.0),
        "a region's 20 points": lambda model, X: model.confidence_region([1, 2]).boundary(20),
        "a band at 20 rows": lambda model, X: model.confidence_band(X[:20]),
        "99 draws": lambda model, X: model.bootstrap(99),
    }
    samples, rows = [linear_data(*size) for size in ((4_000, 5), (40_000, 5), (4_000, 50))], []
    for name, verb in verbs.items():
        calls = [lambda d=d, v=verb: v(SELQuantileRegressor().fit(*d), d[0]) for d in samples]
        (base, *times), (least, *peaks) = seconds(*calls, repeats=2), map(peak_megabytes, calls)
        factors = (f"{t / base:.1f} / {m / least:.1f}" for t, m in zip(times, peaks, strict=True))
        rows.append([name, f"{ms(base)} / {least:.0f}", *factors])
    header = ["verb", "ms / MB at 4,000 x 5", "ten times the rows", "ten times the columns"]
    table("Growth of time / memory", header, rows)
    done = subprocess.run([sys.executable, "-c", WIDE], capture_output=True, text=True, check=True)
    fit, wald, interval = map(float, done.stdout.split())
    header = ["fit, ms", "a Wald summary, in fits", "one default interval, in fits"]
    table("8,000 x 800, under 4 GB", header, [[ms(fit), ratio(wald, fit), ratio(interval, fit)]])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, release, narrowed, growth)}
    for part in options(__doc__, list(parts)).parts:
        parts[part]()
