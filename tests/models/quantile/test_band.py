"""The moments that keep only the band's derivatives, against those that keep them all."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skel._inference.adjusted import AdjustedMoments
from skel._models.moments import ScoreModel
from skel._models.quantile.band import BandMoments
from tests.cases import SEL


@pytest.mark.parametrize("wrap", [lambda moments: moments, AdjustedMoments])
@pytest.mark.parametrize("shift", [0.05, 100.0])
def test_every_product_agrees(wrap, shift):
    model, rng = (
        SEL.make().fit(*SEL.data(4_000))._inference().fitted.model,
        np.random.default_rng(0),
    )
    theta, multiplier = rng.normal(0, 0.02, (2, 5, 3))
    theta[:, 0] += shift
    assert isinstance(model.at(theta), BandMoments)

    def products(moments):
        c = np.cos(np.arange(5 * moments.rows.shape[0])).reshape(5, -1)
        slopes = moments.slopes(multiplier)
        grams = moments.rows.gram(c, slopes), slopes.gram(c), moments.curvature(c, multiplier)
        return *grams, moments.jacobian(c), moments.rows.dense(), slopes.dense(), slopes.dot(theta)

    both = wrap(model.at(theta)), wrap(ScoreModel.at(model, theta))
    for ours, theirs in zip(*map(products, both), strict=True):
        assert_allclose(ours, theirs, atol=1e-8)
