import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skel import BandwidthWarning, LocalGELRegressor, SampleSplitBandwidthSearch
from skel._search.sample import Sample
from skel.datasets import make_smooth_coefficients
from tests.cases import CLASSIFIER, LOCAL, SEL, each
from tests.oracles import biweight, gel_statistic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_criterion_is_the_validation_statistic_of_the_pilot_estimate():
    X, y = LOCAL.data(500)
    z, grid = X[:, :1], np.array([0.7, 1.0, 1.4])
    search = SampleSplitBandwidthSearch(
        LocalGELRegressor(), grid, at=[[0.3]], exponent=0.25, random_state=0
    ).fit(z, y)
    train, test = search._split(Sample(z, y, {}, {}), z)
    assert (len(train), len(test)) == (400, 100)
    pilot = np.average(y[train], weights=biweight((z[train, 0] - 0.3) / z.std()))
    moments = (biweight((z[test] - 0.3) / (m * z.std())) * (y[test, None] - pilot) for m in grid)
    expected = np.array([gel_statistic(each) for each in moments]) / (100 * grid)
    assert_allclose(-search.cv_results_["mean_test_score"], expected, rtol=1e-6)
    assert_allclose(search.inference_bandwidth_, grid[expected.argmin()] * z.std() * 500**-0.25)


def test_the_pilot_is_the_first_principal_component_in_each_variables_units():
    X, y = LOCAL.data(400)
    X = X @ [[1.0, 50.0], [0.0, 80.0]]
    search = SampleSplitBandwidthSearch(LocalGELRegressor(), random_state=0).fit(X, y)
    component = PCA(1).fit_transform(StandardScaler().fit_transform(X))
    assert_allclose(search.pilot_bandwidth_, X.std(axis=0) * component.std())


@each([LOCAL, CLASSIFIER])
def test_pipelines_and_workers(case):
    pipeline, (X, y) = make_pipeline(StandardScaler(), case.make()), case.data(600)
    one, two = (
        SampleSplitBandwidthSearch(pipeline, n_jobs=n, random_state=0).fit(X, y) for n in (1, 2)
    )
    assert one.best_params_ == two.best_params_
    pipeline.set_params(**one.best_params_).fit(X, y)
    assert one.score(X, y) == pipeline.score(X, y)
    assert_allclose(one.conf_int(), pipeline[-1].conf_int())


def test_it_serves_an_overidentified_model():
    model = LocalGELRegressor(
        smooth=[0], regressors=[1, 2], instruments=[0, 2, 4], fit_intercept=False
    )
    search = SampleSplitBandwidthSearch(model, exponent=3 / 7, random_state=0)
    search.fit(*make_smooth_coefficients(3_000, random_state=0))
    assert search.confidence_region(at=[1.0], level=0.99).contains([np.exp(-0.5), 0])
    assert search.specification_test([1.0], n_resamples=99).df == 1


def test_the_edge_of_the_grid_warns():
    with pytest.warns(BandwidthWarning, match="edge of the grid"):
        SampleSplitBandwidthSearch(LOCAL.make(), [1.0, 2.0]).fit(*LOCAL.data(400))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": SEL.make()}, "is for the local GEL estimators"),
        ({"train_size": 80}, "train_size must be"),
        ({"exponent": "small"}, "exponent must be"),
        ({"param_grid": [0.0]}, "param_grid must"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        SampleSplitBandwidthSearch(**{"estimator": LOCAL.make()} | options).fit(*LOCAL.data())


def test_labelled_points_and_a_named_grid():
    X, y = LOCAL.data(600)
    X, grid = pd.DataFrame(X + np.array([0, 1]), columns=["a", "b"]), [1.0, 1.5]
    plain, labelled = (
        SampleSplitBandwidthSearch(LocalGELRegressor(), given, at=at, random_state=0).fit(X, y)
        for given, at in (
            (grid, [[0.0, 1.0]]),
            ({"bandwidth_adjust": grid}, pd.DataFrame({"b": [1.0], "a": [0.0]})),
        )
    )
    assert_allclose(labelled.cv_results_["mean_test_score"], plain.cv_results_["mean_test_score"])
