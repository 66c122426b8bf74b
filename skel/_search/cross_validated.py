"""Choosing a bandwidth by cross-validation."""

import time
from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold, ParameterGrid, StratifiedKFold, check_cv

from .._input.pipelines import final_step, transform, with_final_step
from .._numerics.parallel import Workers
from ..exceptions import BandwidthWarning, _collected, _warn
from .base import BandwidthSearch
from .sample import Sample
from .scoring import Scorer, is_endogenous, search_scoring

_DEFAULT_GRID = 2.0 ** np.arange(-2, 3.1, 0.5)
_CANDIDATES_PER_TASK = 6


class BandwidthSearchCV(BandwidthSearch):
    """Choose a bandwidth by cross-validation, and undersmooth it for inference.

    The bandwidth that predicts best is too wide for valid intervals. So `predict` and
    `score` use `best_estimator_`, while the verbs use `inference_estimator_`, whose bandwidth
    is the best one times n^(1/(d+4) - 1/(d+2)) and never wider than the estimator's own rule.

    Parameters
    ----------
    estimator : a skel estimator, or a Pipeline that ends in one
    param_grid : sequence, dict or list of dicts, optional
        Values of `bandwidth_adjust`, or a grid over any parameters of the skel step, with or
        without its `step__` prefix. By default, 1/4 to 8 times the estimator's own bandwidth.
    scoring : str or callable, optional
        Applied to the skel step and the transformed X. By default the estimator's `score`;
        the log loss for a classifier; and `reduced_form_score` (also available as
        "reduced_form") if a regressor is endogenous.
    cv : int, splitter or iterable, optional
        As in `GridSearchCV`, except that the default five folds are shuffled, with a fixed
        seed. The default, or a number of folds, keeps any `groups` or `clusters` together.
    n_jobs : int, optional
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    cv_results_, best_index_, best_params_, best_score_, best_estimator_, n_splits_
        As in `GridSearchCV`. `cv_results_["n_warnings"]` counts each candidate's warnings.
    scoring_ : str, callable or None
        The criterion used; None is the estimator's `score`.
    inference_estimator_ : estimator
    best_bandwidth_, inference_bandwidth_ : float or ndarray
        The bandwidths of the two estimators.

    Examples
    --------
    >>> from skel import BandwidthSearchCV, LocalGELClassifier
    >>> from skel.datasets import make_binary_choice
    >>> search = BandwidthSearchCV(LocalGELClassifier()).fit(*make_binary_choice(random_state=0))
    >>> bool(search.inference_bandwidth_ < search.best_bandwidth_)
    True
    """

    __metadata_request__fit: ClassVar = {"groups": True, "censor_at": True, "clusters": True}
    __metadata_request__score: ClassVar = {"censor_at": True}

    def __init__(
        self,
        estimator: Any,
        param_grid: Any = None,
        *,
        scoring: Any = None,
        cv: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.scoring = scoring
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        censor_at: Any = None,
        clusters: Any = None,
        **fit_params: Any,
    ) -> Self:
        """Run the search.

        `sample_weight`, `censor_at` and `clusters` are split with the rows and reach the skel
        step's fitting and scoring, whether metadata routing is on or off. `groups` goes to the
        splitter. Other steps take their arguments as `step__name`.
        """
        named = {"sample_weight": sample_weight, "censor_at": censor_at, "clusters": clusters}
        with self._fitting():
            return self._search(Sample.of(self.estimator, X, y, named | fit_params), groups)

    def _search(self, sample: Sample, groups: Any) -> Self:
        step, prefix = final_step(self.estimator)
        fitted, whole = sample.fit_transformers(self.estimator)
        with _collected():  # this fit also checks the data, before any splitting
            default = whole.fit(step, bandwidth="auto", bandwidth_adjust=1.0).bandwidth_
        if not np.size(default):
            raise ValueError("There is no bandwidth to search: the estimator smooths no variable.")
        self.scoring_ = search_scoring(step, self.scoring)
        if is_endogenous(step) and self.scoring_ != "reduced_form":
            _warn(
                "With endogenous regressors, prediction error favours biased coefficients. "
                "scoring='reduced_form', a regressor's default, does not.",
                BandwidthWarning,
            )
        candidates = self._candidates(step, prefix)
        best = self._cross_validate(sample, self._splits(sample, groups), candidates, prefix)
        self.best_params_ = {prefix + name: value for name, value in best.items()}
        for name in ("bandwidth", "bandwidth_adjust"):
            if isinstance(best.get(name), Real):
                grid = [each[name] for each in candidates if isinstance(each.get(name), Real)]
                self._warn_at_edge(name, grid, best[name])

        chosen = whole.fit(step, **best)
        factor = _undersmoothing(chosen, default, whole.weights.sum())
        narrow = whole.fit(chosen, bandwidth_adjust=chosen.bandwidth_adjust * factor)
        self._finish(with_final_step(fitted, chosen), with_final_step(fitted, narrow))
        return self

    def _candidates(self, step: Any, prefix: str) -> list[dict[str, Any]]:
        grid = self.param_grid
        if grid is None:
            if np.array_equal(step.bandwidth, 0):
                raise ValueError("There is no bandwidth to search: every multiple of 0 is 0.")
            grid = step.bandwidth_adjust * _DEFAULT_GRID
        if not isinstance(grid, Mapping):
            if np.ndim(grid) != 1 or not len(grid):
                raise ValueError(
                    f"param_grid must be a non-empty sequence or a dict; got {grid!r}."
                )
            if not isinstance(grid[0], Mapping):
                grid = {"bandwidth_adjust": np.asarray(grid).tolist()}
        candidates = [
            {k.removeprefix(prefix): v for k, v in each.items()} for each in ParameterGrid(grid)
        ]
        if stray := {name for each in candidates for name in each} - set(step.get_params()):
            raise ValueError(
                f"param_grid names {sorted(stray)}, which {type(step).__name__} does not have. "
                "To search other steps too, put this search inside a GridSearchCV."
            )
        return candidates

    def _splits(self, sample: Sample, groups: Any) -> list[tuple[Any, Any]]:
        cv = self.cv
        if groups is None and "clusters" in sample.own:
            groups = np.asarray(sample.own["clusters"])
        if groups is not None and (cv is None or isinstance(cv, Integral)):
            cv = GroupKFold(5 if cv is None else cv)
        y, classifier = np.asarray(sample.y), is_classifier(self.estimator)
        if cv is None:  # rows sorted by a smoothing variable would make each fold a gap
            cv = (StratifiedKFold if classifier else KFold)(5, shuffle=True, random_state=0)
        splits = check_cv(cv, y, classifier=classifier).split(np.zeros((len(y), 1)), y, groups)
        # A fold of rows that all have weight zero is as if it were not there.
        splits = [(train, test) for train, test in splits if sample.weights[test].any()]
        if not splits:
            raise ValueError("cv gave no splits.")
        return splits

    def _cross_validate(
        self, sample: Sample, splits: list, candidates: list[dict[str, Any]], prefix: str
    ) -> dict[str, Any]:
        starts = range(0, len(candidates), _CANDIDATES_PER_TASK)
        tasks = [
            (split, candidates[j : j + _CANDIDATES_PER_TASK]) for split in splits for j in starts
        ]
        run = partial(_score_candidates, self.estimator, sample, Scorer(self.scoring_))
        results = Workers(self.n_jobs, self.verbose).map(run, tasks, "Cross-validating")
        table = np.concatenate(results).reshape(len(splits), len(candidates), -1)
        scores, fit_times, score_times, warnings, unconverged = table.T
        if not np.isfinite(scores).all(axis=1).any():
            raise ValueError(
                "No candidate has a finite score on every split. If the folds are tiny, score by "
                "an error, as with scoring='neg_mean_absolute_error'."
            )
        if unconverged.any():
            _warn(
                f"{unconverged.sum():g} of the {scores.size} fits did not converge.",
                ConvergenceWarning,
            )
        named = [{prefix + name: value for name, value in each.items()} for each in candidates]
        best = candidates[self._tabulate(named, scores)]
        for name, times in (("fit_time", fit_times), ("score_time", score_times)):
            self.cv_results_ |= {
                f"mean_{name}": times.mean(axis=1),
                f"std_{name}": times.std(axis=1),
            }
        self.cv_results_["n_warnings"] = warnings.sum(axis=1).astype(int)
        return best

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, censor_at: Any = None) -> float:
        """`scoring` applied to `best_estimator_`, or else its own `score`."""
        best, arguments = self._best(), {"sample_weight": sample_weight, "censor_at": censor_at}
        return Scorer(self.scoring)(final_step(best)[0], transform(best, X), y, arguments)


def _score_candidates(
    estimator: Any, sample: Sample, scorer: Scorer, task: tuple[Any, list[dict[str, Any]]]
) -> list[list[float]]:
    """Fit the transformers once for a split, then each candidate."""
    (train, test), candidates = task
    fitted, training = sample.rows(train).fit_transformers(estimator)
    held_out, rows = sample.rows(test), []
    X = transform(fitted, held_out.X)
    for params in candidates:
        with _collected() as caught:
            start = time.perf_counter()
            step = training.fit(final_step(fitted)[0], **params)
            middle = time.perf_counter()
            score = scorer(step, X, held_out.y, held_out.own)
        unconverged = any(category is ConvergenceWarning for _, category in caught)
        rows.append([score, middle - start, time.perf_counter() - middle, len(caught), unconverged])
    return rows


def _undersmoothing(best: Any, default: Any, n: float) -> float:
    """The factor that takes the best bandwidth to one that is fit for inference."""
    if not np.all(best.bandwidth_ > 0):
        return 1.0
    d, room = np.size(default), float(np.min(default / best.bandwidth_))
    factor = min(max(n, 1.0) ** (1 / (d + 4) - 1 / (d + 2)), room)
    # A global estimate's prediction error says little about its bias, so a narrow best is noise.
    return factor if hasattr(best, "local_params") else max(factor, room / 2)
