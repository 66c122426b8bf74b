"""One small, well-behaved problem for each estimator, so that a test can run on them all."""

import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pytest

from skel import (
    AverageDerivativeRegressor,
    LocalGELClassifier,
    LocalGELRegressor,
    SELQuantileRegressor,
    SmoothedLADRegressor,
)

DRAWS = {"n_resamples": 59}


@dataclass(frozen=True)
class Case:
    name: str
    kind: type
    options: dict = field(default_factory=dict)

    def make(self, **options):
        return self.kind(**{"random_state": 0} | self.options | options)

    def data(self, n=160, seed=0):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((n, 2))
        y = 1 + X[:, 0] + 0.5 * X[:, 1] + rng.standard_normal(n)
        if self.kind is LocalGELClassifier:
            return X, (y + 2 * rng.standard_normal(n) > 1).astype(int)
        return X, (np.maximum(y, 0) if self.options.get("censoring") else y)

    def fitted(self, **options):
        return self.make(**options).fit(*self.data())


SEL = Case("sel", SELQuantileRegressor)
LAD = Case("lad", SmoothedLADRegressor)
CENSORED = [Case(f"censored-{c.name}", c.kind, {"censoring": "left"}) for c in (SEL, LAD)]
LOCAL = Case("local", LocalGELRegressor, {"smooth": [0], "regressors": [1]})
CLASSIFIER = Case("classifier", LocalGELClassifier, LOCAL.options)
DERIVATIVE = Case("derivative", AverageDerivativeRegressor)
REGRESSORS = [SEL, LAD, LOCAL, DERIVATIVE]
PLAIN = [*REGRESSORS, CLASSIFIER]
ALL = [*PLAIN, *CENSORED]


def each(cases):
    """Run a test once for each case."""
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


@contextmanager
def quiet():
    """Hide skel's warnings, but not numpy's."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield
