"""The verbs of the average derivative, and the intervals of the index and of its link."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit
from sklearn.exceptions import ConvergenceWarning

from ..._inference import calibrations
from ..._inference.contracts import Fitted
from ..._inference.procedures import Procedure, Signed
from ..._inference.references import ScaledF, Student
from ..._inference.verbs import Inference, Options
from ..._input.checks import check_level
from ..._numerics import Array
from ..._numerics.corrections import Correction
from ..._numerics.parallel import Workers
from ..._numerics.rows import rowdot
from ..._numerics.splines import NaturalSpline
from ...exceptions import IdentificationWarning, InferenceError, InferenceWarning, _warn
from ..local.estimates import estimate_at, warn_about
from ..local.pointwise import Pointwise
from ..local.sample import LocalSample
from .bandwidth import crowded
from .direction import unit_intervals
from .fitted import LinearisedFitted, PairsFitted
from .record import IndexRecord


def normal(question: calibrations.Question[Fitted]) -> Procedure:
    """The normal law; or Student's on the design's degrees of freedom, if it has its own."""
    procedure, design = calibrations.wald(question), question.fitted.design
    if design.plain or design.dependent:
        return procedure
    df, restrictions = design.degrees_of_freedom, question.restrictions
    signed = isinstance(procedure, Signed)
    law = Student(df, 1.0) if signed else ScaledF(restrictions.df, Correction(), df)
    return replace(procedure, references=[law] * restrictions.count)  # type: ignore[call-arg]


CALIBRATIONS: dict[str, calibrations.Calibration] = {
    "normal": normal,
    "edgeworth": calibrations.edgeworth,
    "bootstrap": calibrations.bootstrap_t,
}


def derivative_inference(record: IndexRecord, workers: Workers) -> Inference:
    """The verbs, with warnings about what limits them."""
    data = record.data
    fitted = (LinearisedFitted if data.linearised else PairsFitted)(record)
    data.design.warn()
    if crowded(data.paired_size, data.x.shape[1]):
        _warn(
            "With this many columns for the sample, intervals are biased and will undercover.",
            InferenceWarning,
        )
    for doubt in record.doubts:
        _warn(doubt, InferenceWarning)
    return Inference(fitted, CALIBRATIONS, record.calibration, record.seed, workers)


def coef_intervals(record: IndexRecord, level: float) -> Array:
    """Intervals (n_features, 2) for the entries of the least-squares index."""
    level, refined = check_level(level), record.refined
    if refined is None:
        raise InferenceError(
            "coef_conf_int is for the least-squares index; fit with refine=True. For the "
            "average derivative itself, use conf_int."
        )
    if refined.refusal:
        raise InferenceError(refined.refusal)
    record.data.design.warn()
    if not refined.converged:
        _warn("The index did not converge, so this is unreliable.", ConvergenceWarning)
    ends = unit_intervals(record.coef, refined.covariance, refined.df, level)
    if not refined.known.all():
        ends[~refined.known] = -1.0, 1.0
        _warn(
            f"The data do not identify the coefficients of "
            f"{np.array(record.names)[~refined.known].tolist()}, which are collinear or constant, "
            "or single out one row or cluster. Their intervals are [-1, 1], and the others are "
            "on the scale of coef_ as it stands.",
            IdentificationWarning,
        )
    return ends


def link_values(record: IndexRecord, index: Array, workers: Workers) -> Array:
    """The local linear link at some values of the index."""
    warn_about(fit := estimate_at(LocalSample(record.curve), index[:, None], workers))
    return fit.params[:, 0]


def link_band(
    record: IndexRecord, index: Array, level: float, options: Options, workers: Workers
) -> Array:
    """Pointwise intervals for the link at some values of the index, which is taken as known."""
    curve = Pointwise(LocalSample(record.curve), ["curve"], record.seed, workers)
    points, places = np.unique(index, return_inverse=True)
    tasks = [(point, np.ones((1, 1))) for point in points[:, None]]
    return np.concatenate(curve.intervals(tasks, level, options))[places]


def mean_band(
    record: IndexRecord, X: Array, level: float, options: Options, workers: Workers
) -> Array:
    """Intervals for E[y | x]: the link's, widened by the error of a refined index.

    That error moves the fit at x by R'(x'b) (x - E[x | x'b]) for each unit of b. To first order
    it is uncorrelated with the link's own, so the two half-lengths add in squares.
    """
    band, refined = link_band(record, X @ record.coef, level, options, workers), record.refined
    if refined is None:
        return band
    finite = np.isfinite(band).all(axis=1)
    centred = X[finite] - refined.centre
    index = centred @ record.coef
    effects = NaturalSpline(refined.knots, refined.values)(index, 1)[:, None] * centred
    effects -= NaturalSpline(refined.knots, refined.absorbed)(index)
    variances = np.maximum(rowdot(effects @ refined.covariance, effects), 0.0)
    shares = effects**2 * refined.covariance.diagonal() + 1e-300
    df = shares.sum(axis=1) / (shares @ (1 / refined.df))
    margin = stdtrit(df, (1 + level) / 2) * np.sqrt(variances)
    half = np.ptp(band[finite], axis=1) / 2
    band[finite] += np.outer(np.hypot(half, margin) - half, [-1.0, 1.0])
    return band
