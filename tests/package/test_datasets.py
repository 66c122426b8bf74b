import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skel import datasets


def test_engel_in_each_form():
    bunch, (X, y) = datasets.load_engel(), datasets.load_engel(return_X_y=True, as_frame=True)
    assert (bunch.data.shape, list(X.columns), y.name) == ((235, 1), ["income"], "foodexp")
    assert_array_equal(X, bunch.data)
    assert_allclose([X["income"].mean(), y.mean()], [982.473, 624.150], atol=1e-3)


@pytest.mark.parametrize("name", [name for name in datasets.__all__ if name.startswith("make")])
def test_generators_are_seeded(name):
    first, again, other = (getattr(datasets, name)(random_state=s)[1] for s in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("errors", ["t3", "heteroskedastic", "chi2", "normal"])
@pytest.mark.parametrize("make", [datasets.make_whang, datasets.make_censored])
def test_the_true_parameters_are_one_at_the_quantile(make, errors):
    X, y = make(60_000, errors=errors, quantile=0.8, n_features=2, random_state=0)
    truth = 1 + X.sum(axis=1)
    assert np.mean((y <= truth)[truth > 0]) == pytest.approx(0.8, abs=0.007)


def test_clusters_have_the_stated_correlation():
    X, y, _ = datasets.make_clustered(20_000, cluster_size=2, random_state=0)
    for values in (X[:, 0], y - X[:, 0]):
        assert np.corrcoef(values[::2], values[1::2])[0, 1] == pytest.approx(0.5, abs=0.02)
