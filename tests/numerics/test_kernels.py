import numpy as np
import pytest
from numpy.testing import assert_allclose

from skel._numerics.kernels import gaussian_polynomials, get_kernel, horner
from tests.oracles import horowitz_cdf, horowitz_kernel

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
GRID = np.linspace(-1.45, 1.45, 30)


@pytest.mark.parametrize("family", ["epanechnikov", "biweight", "triweight", "uniform"])
@pytest.mark.parametrize("order", [2, 4, 8])
def test_moments_vanish_below_the_order(family, order):
    mass = WEIGHTS * get_kernel(f"{family}{order}").density(NODES)
    moments = [mass @ NODES**j for j in range(order + 1)]
    assert_allclose(moments[:-1], np.eye(order)[0], atol=1e-11)
    assert abs(moments[-1]) > 1e-4


@pytest.mark.parametrize("name", ["epanechnikov", "biweight4", "triweight6", "uniform", "uniform4"])
@pytest.mark.parametrize("for_loss", [False, True])
def test_derivatives_and_integrals_agree_with_differences(name, for_loss):
    kernel = get_kernel(name).horowitz() if for_loss else get_kernel(name)
    above, at, below = (np.array(kernel.derivatives(GRID + s)) for s in (1e-6, 0, -1e-6))
    assert_allclose((above - below)[:2] / 2e-6, at[1:], atol=1e-6)
    rise = kernel.integrals(GRID + 1e-6)[0] - kernel.integrals(GRID - 1e-6)[0]
    assert_allclose(rise / 2e-6, GRID * at[1], atol=1e-6)


@pytest.mark.parametrize("name", ["epanechnikov", "biweight4", "uniform", "uniform4"])
def test_the_loss_is_horowitzs_even_where_the_kernel_jumps(name):
    kernel = get_kernel(name)
    partial, score, _ = kernel.horowitz().integrals(GRID, 0.3)
    assert_allclose(GRID * score - partial, GRID * (kernel.cdf(GRID) - 0.3), atol=1e-13)
    expected = kernel.cdf(GRID) + GRID * kernel.density(GRID)
    assert_allclose(kernel.horowitz().cdf(GRID), expected, atol=1e-13)


def test_the_uniform_kernel_is_zero_outside_its_support():
    kernel, inside = get_kernel("uniform"), np.abs(GRID) < 1
    assert_allclose(kernel.density(GRID), inside / 2)
    assert_allclose(kernel.derivatives(GRID), [(GRID.clip(-1, 1) + 1) / 2, inside / 2, 0 * GRID])
    assert_allclose([kernel.variance, kernel.roughness], [1 / 3, 1 / 2])


def test_the_fourth_order_biweight_is_horowitzs_kernel():
    assert_allclose(get_kernel("biweight4").density(GRID), horowitz_kernel(GRID), atol=1e-13)
    assert_allclose(get_kernel("biweight4").cdf(GRID), horowitz_cdf(GRID), atol=1e-13)


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_gaussian_kernels(order):
    density, slope = gaussian_polynomials(order)
    u, weights = np.polynomial.hermite_e.hermegauss(30)
    moments = [(weights * horner(density, u * u)) @ u**j for j in range(order)]
    assert_allclose(moments, np.eye(order)[0], atol=1e-10)
    above, below = (horner(density, v * v) * np.exp(-v * v / 2) for v in (GRID + 1e-6, GRID - 1e-6))
    expected = GRID * horner(slope, GRID**2) * np.exp(-(GRID**2) / 2)
    assert_allclose((below - above) / 2e-6, expected, atol=1e-7)


@pytest.mark.parametrize("name", ["gaussian", "biweight3", "biweight40", 4])
def test_unknown_kernel(name):
    with pytest.raises(ValueError, match="kernel must be"):
        get_kernel(name)
