"""Scoring a final step, with its weights and censoring limits."""

from dataclasses import dataclass
from inspect import signature
from typing import Any

from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, is_classifier
from sklearn.metrics import check_scoring

from .._numerics import Array


class _Observed(RegressorMixin, BaseEstimator):
    """A censored model that predicts what is observed, for scorers that know no limits."""

    def __init__(self, model: Any, censor_at: Any) -> None:
        self.model = model
        self.censor_at = censor_at

    def predict(self, X: Any) -> Array:
        return self.model.predict_censored(X, censor_at=self.censor_at)


@dataclass(frozen=True)
class Scorer:
    """Applies `scoring`, or with None the criterion that suits the estimator."""

    scoring: Any

    def __call__(self, step: Any, X: Any, y: Any, arguments: dict[str, Any]) -> float:
        given = {k: v for k, v in arguments.items() if k != "clusters" and v is not None}
        if self.scoring is None:
            return float(step.score(X, y, **given))
        if self.scoring == "reduced_form":
            return step.reduced_form_score(X, y, **given)
        if isinstance(self.scoring, list | tuple | set | dict):
            raise ValueError("scoring must be a single metric: a name or a callable.")
        scorer = check_scoring(step, self.scoring)
        accepted = signature(scorer).parameters
        if "clusters" in accepted and "clusters" in arguments:
            given["clusters"] = arguments["clusters"]
        if "censor_at" not in accepted and getattr(step, "censoring", None):
            step = _Observed(step, given.pop("censor_at", None))
        with config_context(enable_metadata_routing=False):
            return float(scorer(step, X, y, **given))


def search_scoring(step: Any, scoring: Any) -> Any:
    """The criterion to compare bandwidths by, when the user names none."""
    if scoring is not None:
        return scoring
    if is_classifier(step):
        return "neg_log_loss"  # accuracy is a step function of the bandwidth
    return "reduced_form" if is_endogenous(step) else None


def is_endogenous(step: Any) -> bool:
    """Whether some regressor is not among the instruments."""
    instruments, regressors = getattr(step, "instruments", None), getattr(step, "regressors", None)
    if instruments is None or regressors is None:
        return False
    return not _as_set(regressors) <= _as_set(instruments)


def _as_set(columns: Any) -> set:
    return {columns} if isinstance(columns, str | int) else set(columns)
