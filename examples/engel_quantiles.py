"""SELQuantileRegressor and QuantileProcess: food expenditure against income."""

import numpy as np
from matplotlib import pyplot

import skel

X, y = skel.datasets.load_engel(return_X_y=True, as_frame=True)
_, (curves, region, path) = pyplot.subplots(1, 3, figsize=(12, 3.7), layout="constrained")

for quantile in (0.1, 0.5, 0.9):
    model = skel.SELQuantileRegressor(quantile, random_state=0).fit(X, y)
    skel.FittedCurveDisplay.from_estimator(model, X, y, calibration="bartlett", ax=curves)
print(model.summary())
skel.ConfidenceRegionDisplay.from_estimator(model, ax=region)

estimator = skel.SELQuantileRegressor(random_state=0)
process = skel.QuantileProcess(estimator, np.linspace(0.1, 0.9, 17)).fit(X, y)
print(process.equal_slopes_test())
skel.QuantileProcessDisplay.from_estimator(process, ["income"], calibration="bartlett", ax=path)

curves.set_title("Three quantiles")
region.set_title("Joint regions at quantile 0.9")
path.set_title("The income slope")
pyplot.show()
