"""scikit-learn estimators whose confidence intervals can be trusted in small samples."""

from . import datasets
from ._estimators.lad import SmoothedLADRegressor
from ._estimators.local_classifier import LocalGELClassifier
from ._estimators.local_regressor import LocalGELRegressor
from ._estimators.sel import SELQuantileRegressor

from .exceptions import InferenceError

__version__ = "0.1.0"

__all__ = [
    "LocalGELRegressor",
    "LocalGELClassifier",
    "SELQuantileRegressor",
    "SmoothedLADRegressor",
    "datasets",
]
