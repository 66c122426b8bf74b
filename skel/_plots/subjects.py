"""Finding the estimator to draw, inside any Pipelines and searches."""

from typing import Any

from .._input.pipelines import final_step, transform


def subject(estimator: Any, needs: str, X: Any = None) -> tuple[Any, Any]:
    """The estimator that answers the verbs, which must have the method `needs`, and its X."""
    while True:
        X, step = (None if X is None else transform(estimator, X)), final_step(estimator)[0]
        estimator = getattr(step, "inference_estimator_", getattr(step, "best_estimator_", None))
        if estimator is None:
            break
    if not hasattr(step, needs):
        hint = " Draw one of its estimators_." if hasattr(step, "estimators_") else ""
        raise ValueError(
            f"This display needs a fitted estimator with {needs}, which this "
            f"{type(step).__name__} does not have.{hint}"
        )
    return step, X
