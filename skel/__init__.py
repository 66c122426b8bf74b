"""scikit-learn estimators whose confidence intervals can be trusted in small samples."""

from . import datasets
from ._estimators.lad import SmoothedLADRegressor
from ._estimators.sel import SELQuantileRegressor

__version__ = "0.1.0"

__all__ = ["SELQuantileRegressor", "SmoothedLADRegressor", "datasets"]
