"""Penalised quantile regression, and inference after selection."""
