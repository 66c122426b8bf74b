"""Slow, plain versions of what skel computes. They share no code with it."""

import numpy as np
from scipy import optimize


def criterion(power):
    """g(v) - g(0) for a Cressie-Read power."""
    if power == -1:
        return lambda v: np.log(1 - v)
    if power == 0:
        return lambda v: 1 - np.exp(v)
    return lambda v: (1 - (1 + power * v) ** ((power + 1) / power)) / (power + 1)


def gel_statistic(moments, weights=None, power=-1):
    """2 max sum w (g(lambda'Z) - g(0)), by the simplex method."""
    weights = np.ones(len(moments)) if weights is None else weights
    g, scaled = criterion(power), moments / moments.std(axis=0)

    def loss(multiplier):
        v = scaled @ multiplier
        return np.inf if power < 0 and np.any(1 + power * v <= 0) else -weights @ g(v)

    width = moments.shape[1]
    options = {"xatol": 1e-8, "fatol": 1e-12, "maxiter": 20_000, "maxfev": 20_000}
    options["initial_simplex"] = np.vstack([np.zeros(width), 0.02 * np.eye(width)])
    return -2 * optimize.minimize(loss, np.zeros(width), method="Nelder-Mead", options=options).fun


def primal_likelihood(moments):
    """-2 max sum log(n p) over probabilities under which the moments have mean zero."""
    n = len(moments)
    system, target = np.vstack([np.ones(n), moments.T]), np.eye(1 + moments.shape[1])[0] * n
    found = optimize.minimize(
        lambda p: (-np.log(p).sum(), -1 / p),
        np.ones(n),
        jac=True,
        method="SLSQP",
        bounds=[(1e-6, n)] * n,
        constraints=optimize.LinearConstraint(system, target, target),
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return 2 * found.fun


def with_constant(X):
    return np.column_stack([np.ones(len(X)), X])


def epanechnikov_cdf(u):
    u = np.clip(u, -1, 1)
    return 0.5 + 0.75 * u - 0.25 * u**3


def horowitz_kernel(u):
    """Equation (40) of Whang (2006)."""
    return 105 / 64 * (1 - 5 * u**2 + 7 * u**4 - 3 * u**6) * (np.abs(u) < 1)


def horowitz_cdf(u):
    u = np.clip(u, -1, 1)
    return 0.5 + 105 / 64 * (u - 5 * u**3 / 3 + 7 * u**5 / 5 - 3 * u**7 / 7)


def biweight(u):
    return 15 / 16 * np.maximum(1 - u**2, 0) ** 2


def quantile_moments(X, y, params, q, h, limit=None):
    """Whang's moments, or with a limit Moon's, for left censoring."""
    design = with_constant(X)
    fit = design @ params
    score = epanechnikov_cdf((fit - y) / h) - q
    if limit is not None:
        score = score * epanechnikov_cdf((fit - limit) / h - 1)
    return score[:, None] * design


def check_loss(residuals, q):
    return np.sum(residuals * (q - (residuals < 0)), axis=-1)


def linear_program(X, y, q, weights=None):
    """The exact quantile regression, from the dual linear program."""
    design = with_constant(X)
    weights = np.ones(len(y)) if weights is None else weights
    bounds = np.column_stack([(q - 1) * weights, q * weights])
    found = optimize.linprog(-y, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=bounds)
    return -found.eqlin.marginals


def derivative(function, point, step=1e-6):
    """Central differences; the last axis is the coordinate."""
    shifts = step * np.eye(len(point))
    return np.stack([(function(point + s) - function(point - s)) / (2 * step) for s in shifts], -1)
