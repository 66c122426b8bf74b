import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler

from skel import AverageDerivativeRegressor, BandwidthSearchCV, IndexLinkDisplay
from tests.cases import DERIVATIVE, SEL, quiet

matplotlib.use("Agg")
X, Y = DERIVATIVE.data()


@pytest.fixture(autouse=True)
def close_figures():
    with quiet():
        yield
    pyplot.close("all")


def test_the_display_draws_the_link_its_band_and_the_rows():
    model = AverageDerivativeRegressor().fit(X, Y)
    target = pd.Series(Y, name="$cost_{$")
    display = IndexLinkDisplay.from_estimator(model, X, target, level=0.8, n_points=7)
    rows, curve = display.ax_.lines
    assert_allclose(rows.get_xydata(), np.column_stack([X @ model.coef_, Y]))
    assert_allclose(curve.get_ydata(), model.predict(np.outer(display.grid, model.coef_)))
    assert_allclose(display.band, model.link_band(display.grid, 0.8))
    display.figure_.canvas.draw()
    assert display.ax_.get_ylabel() == "$cost_{$"


def test_it_takes_a_search_over_a_pipeline_and_sparse_rows():
    pipeline = make_pipeline(MaxAbsScaler(), AverageDerivativeRegressor())
    search = BandwidthSearchCV(pipeline, [0.5, 1.0], cv=2).fit(sparse.csr_array(X), Y)
    display = IndexLinkDisplay.from_estimator(search, sparse.csr_array(X), n_points=5)
    assert np.corrcoef(display.index, X @ [1, 0.5])[0, 1] > 0.98


def test_what_it_refuses():
    with pytest.raises(ValueError, match="needs a fitted estimator with link_band"):
        IndexLinkDisplay.from_estimator(SEL.fitted(), X)
    with pytest.raises(ValueError, match="160 rows, but y has 5"):
        IndexLinkDisplay.from_estimator(DERIVATIVE.fitted(), X, Y[:5])
