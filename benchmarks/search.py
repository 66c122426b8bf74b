"""Coverage after a bandwidth search, beside that of the bandwidth that predicts best."""

import numpy as np

from skel import (
    BandwidthSearchCV,
    LocalGELRegressor,
    SampleSplitBandwidthSearch,
    SELQuantileRegressor,
)
from skel.datasets import make_smooth_coefficients, make_whang

from .common import accepted, options, pvalue, replicate, table

GRID = [0.5, 1.0, 2.0, 4.0, 8.0]


def peak(seed: int):
    """A sine at its peak."""
    rng = np.random.default_rng(seed)
    z = rng.random((400, 1))
    y = np.sin(2 * np.pi * z[:, 0]) + 0.5 * rng.standard_normal(400)
    return LocalGELRegressor(), (z, y), {"value": 1.0, "at": [0.25]}


def endogenous(seed: int):
    """Bravo's smooth coefficients, exactly identified."""
    model = LocalGELRegressor(
        smooth=[0], regressors=[1, 2], instruments=[0, 2], fit_intercept=False
    )
    data = make_smooth_coefficients(400, random_state=seed)
    return model, data, {"value": np.exp(0.5), "at": [-1.0], "params": [0]}


def quantile(seed: int):
    """A heteroskedastic upper quartile."""
    data = make_whang(200, errors="heteroskedastic", quantile=0.75, random_state=seed)
    return SELQuantileRegressor(0.75, random_state=seed), data, {"value": 1.0, "params": [1]}


def sample(seed: int, design) -> list[float]:
    """The p-value of the truth after each search, and at the best predictor's bandwidth."""
    model, data, question = design(seed)
    search = BandwidthSearchCV(model, GRID, cv=3).fit(*data)
    found = [pvalue(each.hypothesis_test, **question) for each in (search, search.best_estimator_)]
    if "at" not in question:
        return [*found, np.nan]
    split = SampleSplitBandwidthSearch(model, at=[question["at"]], random_state=seed).fit(*data)
    return [*found, pvalue(split.hypothesis_test, **question)]


if __name__ == "__main__":
    samples = options(__doc__, samples=1000).samples
    rows = (
        [
            design.__doc__[:-1],
            *(share or "" for share in accepted(replicate(sample, samples, design))),
        ]
        for design in (peak, endogenous, quantile)
    )
    header = ["design", "BandwidthSearchCV", "its best predictor", "SampleSplitBandwidthSearch"]
    table(f"Coverage of 95% intervals, {samples} samples", header, rows)
