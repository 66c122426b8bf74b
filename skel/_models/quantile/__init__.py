"""Smoothed and exact quantile regression, with or without censoring."""
