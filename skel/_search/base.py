"""What the searches share: predictions from one fit, and inference from an undersmoothed one."""

from copy import deepcopy
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.base import MetaEstimatorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._inference.summary import Summary, describe
from .._input.pipelines import final_step, transform
from .._numerics import Array
from .._storage import StoredEstimator
from ..exceptions import BandwidthWarning, _warn


def _step_has(method: str) -> Any:
    return available_if(lambda search: hasattr(final_step(search.estimator)[0], method))


class BandwidthSearch(MetaEstimatorMixin, StoredEstimator):
    """Subclasses set `best_estimator_` and `inference_estimator_`."""

    estimator: Any
    best_estimator_: Any
    inference_estimator_: Any

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), deepcopy(get_tags(self.estimator))
        tags.estimator_type, tags.target_tags = inner.estimator_type, inner.target_tags
        tags.classifier_tags, tags.regressor_tags = inner.classifier_tags, inner.regressor_tags
        tags.input_tags.sparse, tags.target_tags.required = inner.input_tags.sparse, True
        return tags

    def _tabulate(self, candidates: list[dict[str, Any]], scores: Array) -> int:
        """Fill `cv_results_` from scores (candidates, splits); return the best's position."""
        finite = np.asarray(np.isfinite(scores).all(axis=1))
        safe = np.where(finite[:, None], scores, 0.0)
        means = np.where(finite, safe.mean(axis=1), -np.inf)
        results: dict[str, Any] = {"params": candidates}
        for name in dict.fromkeys(name for candidate in candidates for name in candidate):
            values = [candidate.get(name) for candidate in candidates]
            column = np.fromiter(values, dtype=object)
            numeric = all(isinstance(value, int | float | np.number) for value in values)
            results[f"param_{name}"] = column.astype(float) if numeric else column
        results |= {f"split{j}_test_score": column for j, column in enumerate(scores.T)}
        results["mean_test_score"], results["std_test_score"] = means, safe.std(axis=1)
        results["rank_test_score"] = rankdata(-means, method="min").astype(np.int32)
        self.cv_results_, self.best_index_ = results, int(np.argmax(means))
        self.best_score_, self.n_splits_ = float(means[self.best_index_]), scores.shape[1]
        return self.best_index_

    @staticmethod
    def _warn_at_edge(name: str, grid: list[float], best: float) -> None:
        if len(set(grid)) > 1 and best in (min(grid), max(grid)):
            side = "lower" if best == min(grid) else "upper"
            _warn(
                f"The best {name}, {best:.4g}, is at the {side} edge of the grid; a better one "
                "may lie beyond it.",
                BandwidthWarning,
            )

    def _finish(self, best: Any, inference: Any) -> None:
        self.best_estimator_, self.inference_estimator_ = best, inference
        self.best_bandwidth_ = final_step(best)[0].bandwidth_
        self.inference_bandwidth_ = final_step(inference)[0].bandwidth_
        for name in ("n_features_in_", "feature_names_in_", "classes_"):
            if hasattr(best, name):
                setattr(self, name, getattr(best, name))

    def _best(self) -> Any:
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_

    def _step(self) -> Any:
        check_is_fitted(self, "inference_estimator_")
        return final_step(self.inference_estimator_)[0]

    def predict(self, X: Any) -> Array:
        """Predict with `best_estimator_`."""
        return self._best().predict(X)

    @_step_has("predict_proba")
    def predict_proba(self, X: Any) -> Array:
        """Class probabilities from `best_estimator_`."""
        return self._best().predict_proba(X)

    @_step_has("decision_function")
    def decision_function(self, X: Any) -> Array:
        """The index of `best_estimator_`."""
        return self._best().decision_function(X)

    @_step_has("predict_censored")
    def predict_censored(self, X: Any, *, censor_at: Any = None) -> Array:
        """The quantile of the observed y, from `best_estimator_`."""
        best = self._best()
        return final_step(best)[0].predict_censored(transform(best, X), censor_at=censor_at)

    @_step_has("local_params")
    def local_params(self, at: Any = None) -> Array:
        """The local estimates of `inference_estimator_`, which the verbs refer to."""
        return self._step().local_params(at)

    @property
    def params_(self) -> Array:
        """The estimate of `inference_estimator_`, which the verbs refer to."""
        return self._step().params_

    @property
    def param_names_(self) -> list[str]:
        """The names of `params_`."""
        return self._step().param_names_

    @property
    def calibrations(self) -> tuple[str, ...]:
        """The names that the verbs accept as `calibration`, besides "auto"."""
        return final_step(self.estimator)[0].calibrations

    def conf_int(self, *args: Any, **options: Any) -> Array:
        """Intervals from `inference_estimator_`."""
        return self._step().conf_int(*args, **options)

    def hypothesis_test(self, *args: Any, **options: Any) -> Any:
        """A test from `inference_estimator_`."""
        return self._step().hypothesis_test(*args, **options)

    def confidence_region(self, *args: Any, **options: Any) -> Any:
        """A region from `inference_estimator_`."""
        return self._step().confidence_region(*args, **options)

    def confidence_band(self, X: Any, *args: Any, **options: Any) -> Array:
        """A band from `inference_estimator_`; X passes through the Pipeline first."""
        return self._step().confidence_band(
            transform(self.inference_estimator_, X), *args, **options
        )

    def bootstrap(self, *args: Any, **options: Any) -> Any:
        """Draws from `inference_estimator_`."""
        return self._step().bootstrap(*args, **options)

    @_step_has("specification_test")
    def specification_test(self, *args: Any, **options: Any) -> Any:
        """A specification test from `inference_estimator_`."""
        return self._step().specification_test(*args, **options)

    def summary(self, **options: Any) -> Summary:
        """The summary of `inference_estimator_`, with a note on which bandwidth it uses."""
        summary = self._step().summary(**options)
        narrower = np.all(self.inference_bandwidth_ < self.best_bandwidth_)
        summary.notes.append(
            f"Inference uses the {'undersmoothed ' * int(narrower)}bandwidth "
            f"{describe(self.inference_bandwidth_)}; "
            f"predictions use {describe(self.best_bandwidth_)}."
        )
        return summary
