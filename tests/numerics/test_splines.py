import numpy as np
from numpy.testing import assert_allclose

from skel._numerics.splines import NaturalSpline

KNOTS, POINTS = np.array([-1.0, 0.0, 0.5, 2.0]), np.linspace(-3.05, 4.05, 30)


def test_the_basis_reproduces_a_line_beyond_its_knots_too():
    assert_allclose(NaturalSpline(KNOTS)(POINTS) @ (2 - 3 * KNOTS), 2 - 3 * POINTS, atol=1e-12)


def test_derivatives_agree_with_differences():
    spline = NaturalSpline(KNOTS, np.array([1.0, -1.0, 0.5, 3.0]))
    for order in (0, 1):
        change = (spline(POINTS + 1e-6, order) - spline(POINTS - 1e-6, order)) / 2e-6
        assert_allclose(spline(POINTS, order + 1), change, atol=1e-6)
