"""Bandwidth searches, which work on any estimator through its public methods."""
