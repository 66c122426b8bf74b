"""`python -m skel`: quantile regressions on Engel's data, with Bartlett-corrected intervals."""

from . import SELQuantileRegressor
from .datasets import load_engel


def main() -> None:
    """Print the analysis at three quantiles."""
    engel = load_engel()
    print("Engel (1857): food expenditure against income, in 235 Belgian households\n")
    for quantile in (0.1, 0.5, 0.9):
        model = SELQuantileRegressor(quantile).fit(engel.data, engel.target)
        summary = model.summary(calibration="bartlett")
        summary.names[1:] = engel.feature_names
        print(summary, end="\n\n")
    print(
        "The income slope rises with the quantile: richer households vary more in their spending."
    )


if __name__ == "__main__":
    main()
