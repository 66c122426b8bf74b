"""Data for the tests of the penalised estimators."""

import numpy as np


def sparse_model(n=80, width=120, seed=0):
    """Three slopes that matter, on columns of unequal spread and centre, with t(3) errors."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, width)) * rng.uniform(0.5, 2, width) + rng.uniform(-1, 1, width)
    return X, 1 + X[:, :3] @ [2.0, -1.5, 1.0] + rng.standard_t(3, n)


def confounded(n=200, width=60, seed=0):
    """The first column has slope 0.5. The next four predict it well, and y only a little."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, width))
    X[:, 0] += X[:, 1:5].sum(axis=1)
    errors = rng.exponential(size=n) - np.log(2)
    return X, 1 + 0.5 * X[:, 0] + 0.15 * X[:, 1:5].sum(axis=1) + 2 * X[:, 5] + errors
