"""The optimiser, on functions whose maxima are known."""

import numpy as np
import pytest
from scipy import optimize

from bayes_panels.kernels.newton import Slope, definite_root, difference_hessian, maximise

START = np.array([-1.2, 1.0])


def valley(point):
    return Slope(-optimize.rosen(point), -optimize.rosen_der(point))


@pytest.mark.parametrize("hessian", [None, lambda point: -optimize.rosen_hess(point)], ids=["BFGS", "exact"])
def test_it_follows_a_curved_valley(hessian):
    found = maximise(valley, START, hessian)
    assert found.failure is None
    np.testing.assert_allclose(found.point, 1, atol=1e-4)


def test_it_climbs_where_the_curvature_has_the_wrong_sign():
    found = maximise(lambda p: Slope(np.cos(p).sum(), -np.sin(p)), np.array([3.0]))
    assert found.value == pytest.approx(1)


def test_it_stops_on_a_limit_and_maximises_the_rest():
    found = maximise(valley, START, limits=(-5.0, np.array([0.5, 5.0])))
    assert found.failure is None
    np.testing.assert_allclose(found.point, [0.5, 0.25], atol=1e-5)


def test_it_steps_back_from_where_the_function_is_undefined():
    def function(point):
        return Slope(np.log(point[0]) - 5 * point[0], 1 / point - 5) if point[0] > 0 else Slope(np.nan, point * np.nan)

    assert maximise(function, np.array([2.0])).point == pytest.approx([0.2], abs=1e-5)


def test_each_failure_is_named():
    assert "limit of 2 iterations" in maximise(valley, START, max_iterations=2).failure
    assert "not finite at the start" in maximise(lambda p: Slope(np.nan, p), START).failure
    assert "no step raises" in maximise(lambda p: Slope(-p @ p, 2 * p), START).failure


def test_the_hessian_by_differences():
    expected = -optimize.rosen_hess(START)
    np.testing.assert_allclose(difference_hessian(valley, START), expected, rtol=1e-6)
    np.testing.assert_allclose(difference_hessian(valley, START, valley(START)[1]), expected, rtol=1e-3)


def test_the_root_inverts_a_badly_scaled_matrix():
    scales = np.outer([1e-4, 1e5], [1e-4, 1e5])
    root = definite_root(-np.array([[2.0, 1.0], [1.0, 3.0]]) * scales)
    np.testing.assert_allclose(root @ root.T * scales, np.linalg.inv([[2.0, 1.0], [1.0, 3.0]]))
