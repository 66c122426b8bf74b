import numpy as np
import pytest
from numpy.testing import assert_allclose

from skel._numerics.divergences import Divergence, get_divergence
from skel._numerics.gel import Status, adjust, solve_dual
from skel._numerics.rows import Rows
from tests.oracles import criterion, gel_statistic, primal_likelihood

POWERS = [-2.0, -1.0, -0.5, 0.0, 1.0]
MOMENTS = np.random.default_rng(0).standard_normal((3, 30, 2)) + 0.15


def solve(moments, weights=None, power=-1.0, **options):
    weights = np.ones(moments.shape[1]) if weights is None else weights
    start = np.zeros((len(moments), moments.shape[2]))
    return solve_dual(Rows(moments), weights, start, Divergence(power), **options)


@pytest.mark.parametrize("power", POWERS)
def test_a_weighted_batch_matches_the_simplex_method(power):
    weights = np.random.default_rng(1).integers(1, 4, (3, 30)).astype(float)
    found = solve(MOMENTS, weights, power)
    assert (found.status == Status.CONVERGED).all()
    expected = [gel_statistic(*pair, power) for pair in zip(MOMENTS, weights, strict=True)]
    assert_allclose(found.statistic, expected, rtol=1e-7)


def test_el_matches_the_primal_problem():
    assert_allclose(solve(MOMENTS).statistic, [primal_likelihood(z) for z in MOMENTS], rtol=1e-6)


def test_cue_is_the_uncentred_quadratic_form():
    expected = [z.sum(axis=0) @ np.linalg.solve(z.T @ z, z.sum(axis=0)) for z in MOMENTS]
    assert_allclose(solve(MOMENTS, power=1.0).statistic, expected)


def test_outside_the_hull_is_a_result_and_running_out_of_steps_is_not():
    mixed = np.stack([MOMENTS[0], np.abs(MOMENTS[1])])
    found = solve(mixed)
    assert found.status.tolist() == [Status.CONVERGED, Status.OUTSIDE_HULL]
    assert np.isinf(found.statistic).tolist() == [False, True]
    assert solve(mixed, max_iter=1).status[0] == Status.NOT_CONVERGED


def test_a_row_of_zero_weight_does_not_widen_the_hull():
    moments = np.array([[[1.0], [2.0], [3.0], [-1.0]]])
    assert np.isfinite(solve(moments).statistic[0])
    assert np.isinf(solve(moments, np.array([1.0, 1.0, 1.0, 0.0])).statistic[0])


def test_adjusted_el_is_finite_outside_the_hull():
    moments = np.abs(MOMENTS[0])
    found = solve_dual(*adjust(Rows(moments[None]), np.ones((1, 30))), np.zeros((1, 2)))
    extended = np.vstack([moments, -np.log(30) / 2 * moments.mean(axis=0)])
    assert_allclose(found.statistic[0], gel_statistic(extended), rtol=1e-6)


@pytest.mark.parametrize("power", POWERS)
def test_higher_derivatives_of_the_criterion(power):
    v = np.linspace(-0.02, 0.02, 41)
    series = np.polynomial.polynomial.polyfit(v, criterion(power)(v), 6)
    divergence = Divergence(power)
    assert_allclose(series[1:5] * [1, 2, 6, 24], [-1, -1, divergence.g3, divergence.g4], atol=1e-3)


@pytest.mark.parametrize("name", ["kl", None, np.nan, True])
def test_unknown_divergence(name):
    with pytest.raises(ValueError, match="divergence must be"):
        get_divergence(name)
