"""The density-weighted average derivative, a U-statistic."""
