"""The data of a search, with its per-row arguments kept aligned."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._input.pipelines import final_step
from .._input.rows import count_rows, take_rows


@dataclass(frozen=True)
class Sample:
    """X and y, with the fit arguments of the final step and those of the transformers."""

    X: Any
    y: Any
    own: dict[str, Any]
    others: dict[str, Any]

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any, arguments: dict[str, Any]) -> "Sample":
        """Sort arguments given by their plain names, or as `step__name`."""
        step, prefix = final_step(estimator)
        if "bandwidth_adjust" not in step.get_params(deep=False):
            raise ValueError(
                "estimator must be a skel estimator with a bandwidth, or a Pipeline that ends in "
                f"one; got {type(step).__name__}."
            )
        if y is None:
            raise ValueError("The search requires y to be passed, but the target y is None.")
        given = {name.removeprefix(prefix): v for name, v in arguments.items() if v is not None}
        own = {name: value for name, value in given.items() if has_fit_parameter(step, name)}
        others = {name: value for name, value in given.items() if name not in own}
        if stray := [name for name in others if not prefix or name in ("clusters", "censor_at")]:
            raise ValueError(f"{type(step).__name__}.fit does not take {stray}.")
        n = count_rows(X)
        for name, value in {"y": y, **own}.items():
            if count_rows(value) not in (n, 0):
                raise ValueError(f"{name} must have one entry for each of the {n} rows of X.")
        return cls(X, y, own, others)

    def rows(self, rows: Any) -> "Sample":
        """Some rows of everything that has one entry per row."""
        n = count_rows(self.X)
        own, others = (
            {key: take_rows(v, rows) if count_rows(v) == n else v for key, v in group.items()}
            for group in (self.own, self.others)
        )
        return Sample(take_rows(self.X, rows), take_rows(self.y, rows), own, others)

    def fit_transformers(self, estimator: Any) -> tuple[Any, "Sample"]:
        """A clone of the estimator with all but its final step fitted, and what that step sees."""
        fitted = level = clone(estimator)
        X, others = self.X, dict(self.others)
        while isinstance(level, Pipeline):
            name, last = level.steps[-1]
            inner = {key: others.pop(key) for key in list(others) if key.startswith(f"{name}__")}
            if len(level) > 1:
                head = level[:-1]
                if get_config()["enable_metadata_routing"]:
                    wanted = head.get_metadata_routing().consumes("fit_transform", list(self.own))
                    others |= {key: self.own[key] for key in wanted}
                X, others = head.fit_transform(X, self.y, **others), {}
                level.steps[:-1] = head.steps
            others |= {key.removeprefix(f"{name}__"): value for key, value in inner.items()}
            level = last
        if others:
            raise ValueError(f"No step takes the fit arguments {list(others)}.")
        return fitted, Sample(X, self.y, self.own, {})

    def fit(self, step: Any, **params: Any) -> Any:
        """A clone of a final step, with some parameters changed, fitted to this sample."""
        return clone(step).set_params(**params).fit(self.X, self.y, **self.own)

    @property
    def weights(self) -> Any:
        """The frequency of each row."""
        weights = np.asarray(self.own.get("sample_weight", 1.0), dtype=float)
        return np.broadcast_to(weights, count_rows(self.X))
