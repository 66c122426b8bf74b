"""Intervals of a local model at many points, spread over the workers."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._inference import calibrations
from ..._inference.procedures import Procedure
from ..._inference.references import ScaledF
from ..._inference.verbs import Inference, Options
from ..._input.checks import check_level
from ..._numerics import Array
from ..._numerics.parallel import Workers
from ...exceptions import IdentificationWarning, InferenceWarning, _Caught, _collected, _warn
from .estimates import WEAK_STRENGTH
from .fitted import LocalFitted, NoInference
from .sample import LocalSample


def bartlett_f(question: calibrations.Question[LocalFitted]) -> Procedure:
    """The Bartlett correction, referred to F on the window's effective size.

    In a window of a few dozen rows the estimated factor is too small, since the sample's
    kurtosis is. The difference from "bartlett" vanishes as the window fills.
    """
    fitted = question.fitted
    residual_df = float(fitted.fit.effective_size[0]) - fitted.model.n_moments
    return calibrations.bartlett(question, partial(ScaledF, residual_df=residual_df))


CALIBRATIONS: dict[str, calibrations.Calibration] = {
    "chi2": calibrations.chi2,
    "bartlett": calibrations.bartlett,
    "bartlett-f": bartlett_f,
    "bootstrap": calibrations.bootstrap,
    "wald": calibrations.wald,
}


@dataclass(frozen=True)
class Pointwise:
    """The inference of a local model, point by point."""

    sample: LocalSample
    names: list[str]
    seed: int
    workers: Workers

    def at(self, point: Array, workers: Workers | None = None) -> Inference:
        """The verbs at one point, with warnings about what limits them there."""
        fitted = LocalFitted(self.sample, point, self.names)
        if fitted.fit.weak[0]:
            _warn(
                f"The instruments are weak (first-stage F below {WEAK_STRENGTH:g}), so intervals "
                "may be very wide or unbounded.",
                IdentificationWarning,
            )
        if not fitted.fit.converged[0]:
            _warn("The local fit did not converge, so this is unreliable.", ConvergenceWarning)
        return Inference(fitted, CALIBRATIONS, "bartlett-f", self.seed, workers or self.workers)

    def intervals(
        self, tasks: list[tuple[Array, Array]], level: float, options: Options
    ) -> list[Array]:
        """For each (point, contrasts), an interval per contrast; infinite where there is none."""
        level = check_level(level)
        options.check_calibration(CALIBRATIONS)
        inner = self.workers if len(tasks) == 1 else Workers(1)
        outer = Workers(1) if len(tasks) == 1 else self.workers
        results = outer.map(_PointTask(self, level, options, inner), tasks, "Points")
        counts = Counter(warning for _, caught in results for warning in set(caught))
        for (message, category), count in counts.items():
            _warn(
                message if len(tasks) == 1 else f"At {count} of {len(tasks)} points: {message}",
                category,
            )
        return [ends for ends, _ in results]


@dataclass(frozen=True)
class _PointTask:
    pointwise: Pointwise
    level: float
    options: Options
    workers: Workers

    def __call__(self, task: tuple[Array, Array]) -> tuple[Array, _Caught]:
        point, contrasts = task
        with _collected() as caught:
            try:
                inference = self.pointwise.at(point, self.workers)
                return inference.intervals(contrasts, self.level, self.options), caught
            except NoInference as error:
                caught.append((f"{error} Its intervals are infinite.", InferenceWarning))
                return np.tile([-np.inf, np.inf], (len(contrasts), 1)), caught
