"""The test of over-identifying restrictions, with Bravo's efficient local bootstrap."""

import numpy as np

from .._numerics.corrections import Correction, mixture_from_draws
from .._numerics.divergences import EL
from ..exceptions import InferenceError
from .local import LocalFitted
from .references import ChiSquare, Draws, Reference
from .resampling import Sampler, count_failed
from .results import HypothesisTest

CALIBRATIONS = ("chi2", "bootstrap", "bartlett", "bartlett-type")


def specification_test(fitted: LocalFitted, calibration: str, sampler: Sampler) -> HypothesisTest:
    """Refer the statistic at the estimate to chi-square, or to resamples that obey the null."""
    df = fitted.overidentification
    if not df:
        raise InferenceError(
            "The model is exactly identified here, so there is nothing to test: a specification "
            "test needs more independent instruments than regressors."
        )
    name = "bootstrap" if calibration == "auto" else calibration
    reference: Reference = ChiSquare(df)
    failed, factor = 0, None
    if name != "chi2":
        usable, draws = sampler.bootstrap(fitted, fitted.least_statistics, 1)
        if name != "bootstrap":
            usable &= np.isfinite(draws)  # an infinite draw has no moments
        failed, draws = count_failed(usable), draws[usable]
        reference = Draws(draws)
        if name != "bootstrap":
            factor = float(draws.mean() / df)
            correction = Correction(factor - 1)
            if name == "bartlett-type" or fitted.divergence != EL:
                correction = Correction.from_mixture(mixture_from_draws(draws, df), df)
            reference = ChiSquare(df, correction)
    return HypothesisTest(
        statistic=fitted.statistic,
        pvalue=reference.pvalue(fitted.statistic),
        df=df,
        calibration=name,
        null="all the moment conditions hold",
        working_statistic=fitted.statistic,
        bartlett_factor=factor,
        n_failed=failed,
    )
