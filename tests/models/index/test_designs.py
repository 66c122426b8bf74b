"""Single-index models under sampling weights, clusters, strata and time order."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from skel import AverageDerivativeRegressor as Model
from skel import InferenceWarning
from skel.datasets import make_tobit

CALIBRATIONS = ("normal", "bootstrap", "edgeworth")


def intervals(model):
    """Those of the derivatives under each calibration, of the index, and of the mean."""
    ends = [model.conf_int(calibration=name, n_resamples=399) for name in CALIBRATIONS]
    return np.vstack([*ends, model.coef_conf_int(), model.confidence_band([[0.3, 0.3]])])


def test_copies_in_a_cluster_add_no_information():
    X, y = make_tobit(200, random_state=0)
    model, rows = Model(bandwidth=0.6, refine=True, random_state=0), np.arange(200).repeat(5)
    single, estimate = intervals(model.fit(X, y)), model.params_
    copied = intervals(model.fit(X[rows], y[rows], clusters=rows))
    assert_allclose(model.params_, estimate)
    assert_allclose(np.ptp(copied, axis=1), np.ptp(single, axis=1), rtol=0.3)
    details = model.summary().details
    assert (details["design"], details["clusters"]) == ("clustered", 200)
    assert details["effective n"] == pytest.approx(200, rel=0.02)


@settings(max_examples=3)
@given(seed=st.integers(0, 10_000), power=st.floats(-6, 6))
def test_the_scale_of_sampling_weights_and_the_labels_change_nothing(seed, power):
    (X, y), rng = make_tobit(160, random_state=seed), np.random.default_rng(seed)
    y, weights, labels = y + X[:, 0], rng.uniform(1, 3, 160), np.arange(160) // 4
    model = Model(weight_type="sampling", random_state=0)
    base = intervals(model.fit(X, y, weights, clusters=labels, strata=labels % 2))
    model.fit(X, y, weights * 10**power, clusters=-labels, strata=np.array(["b", "a"])[labels % 2])
    assert_allclose(intervals(model), base, rtol=1e-4)


@pytest.mark.parametrize("kind", ["clusters", "strata", "series"])
def test_the_claimed_variance_is_the_true_one(kind):
    estimates, claimed, naive = [], [], []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        rows, labels, options, arguments = rng.normal(size=(240, 2)), np.arange(240) // 6, {}, {}
        if kind == "clusters":
            rows, arguments = 0.6 * rows + 0.8 * rng.normal(size=(40, 2))[labels], {kind: labels}
        elif kind == "strata":  # by the sign of x times the error, which drives the estimate
            signs = np.where(labels < 20, 1, -1)
            rows[:, 1], arguments = abs(rows[:, 1]) * np.sign(rows[:, 0]) * signs, {kind: signs}
        else:
            rows, options = lfilter([0.7], [1, -0.7], rows, axis=0), {"block_length": 12}
        data, pinned = (rows[:, :1], rows[:, 1]), {"bandwidth": 1.0, "kernel_order": 2}
        model = Model(**pinned, **options).fit(*data, **arguments)
        estimates.append(model.params_[0])
        claimed.append(model.covariance_[0, 0])
        if seed < 15:
            naive.append(Model(**pinned).fit(*data).covariance_[0, 0])
    assert np.mean(claimed) == pytest.approx(np.var(estimates), rel=0.3)
    assert abs(np.log(np.mean(naive) / np.var(estimates))) > np.log(1.5)
    with pytest.warns(InferenceWarning, match="only 10 clusters"):
        few = Model(**pinned).fit(*data, clusters=labels // 4)
        half = np.ptp(few.conf_int(calibration="normal")) / 2
    assert half / np.sqrt(few.covariance_[0, 0]) == pytest.approx(2.262, abs=1e-3)  # Student's
    error = np.sqrt(claimed[-1])
    assert model.summary().columns["std_error"][0] == pytest.approx(error)
    assert model.bootstrap(999).standard_errors[0] == pytest.approx(error, rel=0.3)


def test_a_block_length_is_chosen_and_widens_every_interval():
    rows = lfilter([0.5], [1, -0.85], np.random.default_rng(0).normal(size=(600, 3)), axis=0)
    X, y = rows[:, :2], rows.sum(axis=1)
    series, plain = (Model(block_length=b, random_state=0).fit(X, y) for b in ("auto", None))
    assert series.block_length_ > 8 and plain.block_length_ is None
    assert series.summary().details["block length"] == series.block_length_
    assert np.all(np.ptp(intervals(series), axis=1) > 1.1 * np.ptp(intervals(plain), axis=1))
