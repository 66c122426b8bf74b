"""The estimators: they validate, call down, and store plain results."""
