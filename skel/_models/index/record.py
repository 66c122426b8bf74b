"""What a fitted single-index estimator keeps."""

from dataclasses import dataclass
from typing import Any

from ..._inference.contracts import Record
from ..._inference.design import SamplingDesign
from ..._numerics import Array
from ..local.format1 import smoother_from_format_1
from ..local.record import Smoother


@dataclass(frozen=True, kw_only=True)
class PairData:
    """The distinct rows in a fixed order, and how their pairs are averaged.

    Attributes
    ----------
    x, y : ndarray
        Centred; x is in units of the bandwidths, and y of its spread.
    design : SamplingDesign
    order : int
        Of the kernel.
    jackknife, rescale : bool
        Whether the variance is Goh's (6), and whether the estimate is the rescaled form.
    """

    x: Array
    y: Array
    design: SamplingDesign
    order: int
    jackknife: bool
    rescale: bool


@dataclass(frozen=True)
class AverageDerivative:
    """The U-statistic, its rescaled form, and the covariance of whichever is the estimate."""

    mean: Array
    slopes: Array
    covariance: Array


@dataclass(frozen=True, kw_only=True)
class IndexRecord(Record):
    """An average derivative, and the curve of y on its index.

    Attributes
    ----------
    data : PairData
    derivative : AverageDerivative
        In the units of `data`.
    to_params, null : ndarray
        As in `Fitted`.
    curve : Smoother
    """

    data: PairData
    derivative: AverageDerivative
    to_params: Array
    null: Array
    curve: Smoother


def from_format_1(attributes: dict[str, Any]) -> IndexRecord:
    """The record of an estimator that was pickled in format 1."""
    state = attributes["_state"]
    data = PairData(
        design=SamplingDesign(len(state["y"]), state["weights"]),
        **{name: state[name] for name in ("x", "y", "order", "jackknife", "rescale")},
    )
    return IndexRecord(
        seed=state["seed"],
        names=attributes["param_names_"],
        estimate=attributes["params_"],
        data=data,
        derivative=AverageDerivative(state["mean"], state["slopes"], state["covariance"]),
        to_params=state["to_params"],
        null=state["null"],
        curve=smoother_from_format_1(state["curve"]),
    )
