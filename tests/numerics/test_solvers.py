import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from skel._numerics.crossings import find_crossings
from skel._numerics.newton import minimise
from skel._numerics.order import quantiles
from skel._numerics.rows import Rows
from skel._numerics.vertices import descend_vertices
from skel._numerics.whitening import whiten
from tests.oracles import linear_program, with_constant


def rosenbrock(points, index):
    parts = (optimize.rosen, optimize.rosen_der, optimize.rosen_hess)
    return tuple(np.array([part(point) for point in points]) for part in parts)


def test_newton_crosses_regions_of_negative_curvature():
    starts = np.array([[-1.2, 1.0], [0.0, 3.0], [1.0, 1.0]])
    found = minimise(rosenbrock, starts)
    assert found.converged.all()
    assert_allclose(found.point, 1.0, atol=1e-6)
    assert minimise(rosenbrock, starts, max_iter=2).converged.tolist() == [False, False, True]


def test_crossings_are_roots_jumps_or_infinite():
    shapes = [lambda t: t**4, lambda t: 9.0 * (t > 3), lambda t: t / (1 + t), np.expm1]

    def statistic(distances, rays):
        return np.array([shapes[ray](t) for t, ray in zip(distances, rays, strict=True)])

    found = find_crossings(statistic, np.array([16.0, 4.0, 2.0, 1.0]), np.ones(4))
    assert_allclose(found, [2, 3, np.inf, np.log(2)], rtol=1e-6)


def test_a_batch_of_vertex_walks_matches_highs():
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(60, 3)), rng.normal(size=60), rng.exponential(size=(5, 60))
    found = descend_vertices(with_constant(X), y, weights, 0.3, np.zeros((5, 4)))
    assert_allclose(found.point, [linear_program(X, y, 0.3, w) for w in weights], atol=1e-8)


@pytest.mark.parametrize("n", [7, 8, 20_000])
def test_quantiles_with_and_without_weights(n):
    rng = np.random.default_rng(n)
    values, counts, levels = rng.normal(size=n), rng.integers(1, 4, n), [0.25, 0.5, 0.9]
    for weights, repeated in ((None, values), (counts * 1.0, values.repeat(counts))):
        expected = np.quantile(repeated, levels, method="averaged_inverted_cdf")
        assert_allclose(quantiles(values, levels, weights), expected)


@pytest.mark.parametrize("n", [30, 20_000])
def test_whitening_finds_the_rank(n):
    X = np.random.default_rng(0).normal(size=(n, 3)) * [1e-6, 1, 1e6] + [0, 1e5, 0]
    X = np.column_stack([X, X[:, 2] - 1e12 * X[:, 0]])
    design = whiten(X, None, True)
    assert_allclose(design.matrix.T @ design.matrix / n, np.eye(4), atol=1e-8)
    assert_allclose(with_constant(X) @ design.to_params, design.matrix, atol=1e-8)
    assert (design.null[:, 0] != 0).tolist() == [False, True, False, True, True]


@pytest.mark.parametrize(("batch", "n"), [(1, 20), (6, 20), (1, 9_000), (3, 40_000)])
def test_every_route_to_a_gram_matrix(batch, n):
    rng = np.random.default_rng(0)
    matrix, weights = rng.normal(size=(n, 4)), rng.poisson(1.0, (batch, n)) * 1.0
    expected = np.einsum("bi,ij,ik->bjk", weights, matrix, matrix)
    assert_allclose(Rows(matrix).gram(weights), expected, atol=1e-8)
