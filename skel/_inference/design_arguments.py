"""From the arguments of `fit` to a sampling design."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._input.checks import check_choice
from .._input.rows import cluster_codes, frequency_weights
from .._numerics import Array
from .design import SamplingDesign, renumbered

_LARGE_COUNT = 10  # a median weight beyond this more often expands a survey than counts rows
_FRACTION = 0.5  # a typical weight below this is a share, and would leave hardly any rows


def read_design(
    n: int,
    sample_weight: Any = None,
    clusters: Any = None,
    strata: Any = None,
    *,
    weight_type: Any = "frequency",
    block_length: Any = None,
) -> tuple[SamplingDesign, Array | slice]:
    """The design that `fit`'s arguments describe, and which of the n rows it keeps.

    Under `block_length="auto"`, call the design's `with_blocks` once the fit has scores.
    """
    sampling = check_choice("weight_type", weight_type, ("frequency", "sampling")) == "sampling"
    weights, kept = frequency_weights(sample_weight, n)
    design = _weighted(n if isinstance(kept, slice) else len(kept), weights, sampling)
    if block_length is not None:
        if clusters is not None or strata is not None:
            raise ValueError(
                "block_length cannot be used with clusters or strata: it takes the rows as one "
                "series. For a panel, drop block_length and give each series as a cluster."
            )
        length = _checked_length(block_length, n)
        return replace(design, times=np.arange(n)[kept], n_times=n, block_length=length), kept
    layers = None if strata is None else cluster_codes(strata, n, "strata")[kept]
    if clusters is not None:
        codes = cluster_codes(clusters, n)[kept]
        nested = codes if layers is None else layers * (codes.max() + 1) + codes
        design = replace(design, clusters=renumbered(nested))
    if layers is None:
        return design, kept
    design = replace(design, strata=renumbered(layers))
    sizes = np.bincount(design.unit_strata, design.frequencies)
    if (lone := sizes < 2).any():
        first = np.unique(layers, return_index=True)[1]
        labels = np.asarray(strata, dtype=object).ravel()[kept][first[lone]].tolist()
        raise ValueError(
            f"The strata {labels[:10]} hold only one {'row' if clusters is None else 'cluster'} "
            "each, which says nothing about their variance. Merge each with a similar stratum."
        )
    return replace(design, stratum_sizes=sizes), kept


def _weighted(n: int, weights: Array | None, sampling: bool) -> SamplingDesign:
    if weights is None:
        return SamplingDesign(n)
    relative = weights / weights.max()
    kish = None if relative.min() == 1 else relative * (relative.sum() / (relative @ relative))
    if sampling:
        return SamplingDesign(n, kish, sampling=kish is not None)
    whole = np.abs(weights - np.rint(weights)).max() <= 1e-9 and weights.min() > 0.5
    doubtful = not whole or bool(np.median(weights) > _LARGE_COUNT)
    shares = np.average(weights, weights=relative) < _FRACTION
    return SamplingDesign(n, kish if shares else weights, doubtful=doubtful)


def _checked_length(block_length: Any, n: int) -> int | None:
    if isinstance(block_length, str) and block_length == "auto":
        return None
    whole = isinstance(block_length, Integral) and not isinstance(block_length, bool)
    if not whole or not 1 <= block_length <= max(n // 2, 1):
        raise ValueError(
            f"block_length must be None, 'auto', or a whole number from 1 to half the {n} rows; "
            f"got {block_length!r}."
        )
    return int(block_length)
