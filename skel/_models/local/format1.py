"""The records of local estimators that were pickled in format 1."""

from typing import Any

from ..._inference.design import SamplingDesign
from .record import LocalData, LocalRecord, Smoother, Specification, Table


def smoother_from_format_1(
    state: dict[str, Any], function: Any = None, jacobian: Any = None
) -> Smoother:
    """The smoother that a format 1 dictionary describes."""

    def table(role: str) -> Table:
        return Table(state[f"{role}s"], state[f"{role}_basis"], state[f"{role}_null"])

    weights = state["weights"]
    data = LocalData(
        design=SamplingDesign(len(weights), None if (weights == 1).all() else weights),
        regressors=table("regressor"),
        instruments=None if state["instruments"] is None else table("instrument"),
        **{name: state[name] for name in ("z", "y", "median", "row_places", "row_shares")},
    )
    options = ("family", "kernel", "divergence", "degree", "max_iter", "initial_params")
    specification = Specification(
        function=function, jacobian=jacobian, **{name: state[name] for name in options}
    )
    return Smoother(data, specification, state["bandwidths"])


def from_format_1(attributes: dict[str, Any]) -> LocalRecord:
    """The record of an estimator with these attributes."""
    state = attributes["_state"]
    functions = () if state["family"] else (attributes["model"], attributes["jacobian"])
    same = ("seed", "intercept", "regressor_columns", "instrument_columns", "n_rows", "kept_rows")
    return LocalRecord(
        names=attributes["param_names_"],
        estimate=attributes["params_"],
        smoother=smoother_from_format_1(state, *functions),
        smooth_columns=state["smooth"],
        **{name: state[name] for name in same},
    )
