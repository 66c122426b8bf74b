"""Inference: a statistic, a calibration, and the results that they give."""
