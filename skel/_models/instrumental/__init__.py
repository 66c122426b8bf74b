"""Quantile regression with endogenous regressors and instruments."""
