"""Sums over all pairs of rows, tile by tile, in memory that is linear in n.

With x in units of the bandwidths, D_ij = -grad K(x_i - x_j) for a product of Gaussian
kernels, and the pair term of a response y is U_ij = (y_i - y_j) D_ij.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._numerics import Array
from ..._numerics.kernels import gaussian_polynomials, horner
from ..._numerics.linalg import inverse_root
from ..._numerics.parallel import Workers, slices

_TILE_CELLS = 50_000
_TILE_ROWS = 100


@dataclass(frozen=True)
class PairSums:
    """For each of a batch of weight vectors w:

    `rows` (batch, n, responses, d) is sum_j w_j U_ij; `squares` (batch, d, d) is
    sum_ij w_i w_j U_ij U_ij' for the first response; `slopes` (n, d) is sum_j w_j D_ij for
    the first weight vector.
    """

    rows: Array
    squares: Array
    slopes: Array


def _gradients(left: Array, right: Array, order: int) -> Array:
    """D of shape (d, rows, columns), from coordinates of shapes (d, rows) and (d, columns)."""
    own, derivative = gaussian_polynomials(order)
    u = left[:, :, None] - right[:, None, :]
    square = np.minimum(u * u, 1e4)
    common = np.exp(-0.5 * np.minimum(square.sum(axis=0), 600.0))  # denormals are very slow
    common[common < 1e-130] = 0.0
    if order == 2:
        return u * (common * own[0] ** len(u))
    factors = horner(own, square)
    u *= horner(derivative, square)
    # Each coordinate takes the product of the other factors: those before it, then after it.
    for a in range(len(u)):
        u[a] *= common
        common = common * factors[a]
    after = np.ones(())
    for a in range(len(u) - 1, 0, -1):
        after = after * factors[a]
        u[a - 1] *= after
    return u


def _strip(
    x: Array, responses: Array, weights: Array, order: int, rows: slice
) -> tuple[Array, ...]:
    (d, n), count, batch = x.shape, rows.stop - rows.start, len(weights)
    sums = np.zeros((len(responses), batch, d * count))
    squares, slopes = np.zeros((batch, d, d)), np.zeros((d, count))
    for columns in slices(n, max(_TILE_CELLS // (d * count), 100)):
        gradients, w = _gradients(x[:, rows], x[:, columns], order), weights[:, columns]
        slopes += gradients @ w[0]
        for p in reversed(range(len(responses))):
            terms = gradients * (responses[p, rows, None] - responses[p, None, columns])
            sums[p] += w @ terms.reshape(d * count, -1).T
        if batch == 1:
            flat = terms.reshape(d, -1)
            squares[0] += (flat * np.outer(weights[0, rows], w[0]).ravel()) @ flat.T
            continue
        for a in range(d):
            products = w @ (terms[a] * terms[a:]).reshape((d - a) * count, -1).T
            part = np.einsum("bkr,br->bk", products.reshape(batch, d - a, count), weights[:, rows])
            squares[:, a, a:] += part
            squares[:, a + 1 :, a] += part[:, 1:]
    return sums.reshape(-1, batch, d, count).transpose(1, 3, 0, 2), squares, slopes.T


def pair_sums(x: Array, responses: Array, weights: Array, order: int, workers: Workers) -> PairSums:
    """Sum over the pairs of x (n, d), for responses (n, p) and weights (batch, n)."""
    strip = partial(_strip, x.T.copy(), responses.T.copy(), weights, order)
    rows, squares, slopes = zip(
        *workers.map(strip, slices(len(x), _TILE_ROWS), "Pairs"), strict=True
    )
    return PairSums(np.concatenate(rows, axis=1), np.sum(squares, axis=0), np.concatenate(slopes))


def mean_over_pairs(rows: Array, weights: Array) -> Array:
    """The U-statistic, Goh's (3), from row sums (batch, n, ...)."""
    size = weights.sum(axis=1)
    pairs = np.maximum(size * (size - 1), 1e-300)
    return np.einsum("bn,bn...->b...", weights / pairs[:, None], rows)


def pair_covariance(rows: Array, squares: Array, weights: Array, jackknife: bool) -> Array:
    """The covariance of the U-statistic, from row sums (batch, n, d).

    The jackknife, Goh's (6), counts the quadratic term of the variance twice, so unless it is
    asked for that term is taken off once (Cattaneo, Crump and Jansson 2014). The true variance
    is between a half and the whole of the jackknife's mean, and the result is kept there.
    """
    n, mean = weights.sum(axis=1)[:, None, None], mean_over_pairs(rows, weights)
    centred = rows - (n - 1) * mean[:, None, :]
    scatter = (centred * weights[..., None]).swapaxes(1, 2) @ centred
    covariance = 4 * scatter / np.maximum(n * (n - 1) * (n - 2) ** 2, 1e-300)
    if jackknife:
        return covariance
    pairs = np.maximum(n * (n - 1), 1e-100)
    quadratic = 2 * (squares / pairs - mean[:, :, None] * mean[:, None, :]) / pairs
    root = inverse_root(covariance)[0]
    shares, vectors = np.linalg.eigh(root.swapaxes(1, 2) @ quadratic @ root)
    back = covariance @ root @ vectors
    return covariance - (back * shares.clip(0.0, 0.5)[:, None, :]) @ back.swapaxes(1, 2)
