"""The verbs of the average derivative, and the band of the curve along its index."""

import numpy as np

from ..._inference import calibrations
from ..._inference.verbs import Inference, Options
from ..._numerics import Array
from ..._numerics.parallel import Workers
from ...exceptions import InferenceWarning, _warn
from ..local.pointwise import Pointwise
from ..local.sample import LocalSample
from .bandwidth import crowded
from .fitted import DerivativeFitted
from .record import IndexRecord

CALIBRATIONS: dict[str, calibrations.Calibration] = {
    "normal": calibrations.wald,
    "edgeworth": calibrations.edgeworth,
    "bootstrap": calibrations.bootstrap_t,
}


def derivative_inference(record: IndexRecord, workers: Workers) -> Inference:
    """The verbs, with a warning if the columns are too many for them."""
    fitted = DerivativeFitted(record)
    if crowded(record.data.design.size, record.data.x.shape[1]):
        _warn(
            "With this many columns for the sample, intervals are biased and will undercover.",
            InferenceWarning,
        )
    return Inference(fitted, CALIBRATIONS, "bootstrap", record.seed, workers)


def curve_band(
    record: IndexRecord, index: Array, level: float, options: Options, workers: Workers
) -> Array:
    """Pointwise intervals for the curve at values (rows, 1) of the index, taken as known."""
    curve = Pointwise(LocalSample(record.curve), ["curve"], record.seed, workers)
    tasks = [(point, np.ones((1, 1))) for point in index]
    return np.concatenate(curve.intervals(tasks, level, options))
