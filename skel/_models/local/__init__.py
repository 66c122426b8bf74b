"""Moment conditions that hold at a point, weighted by a kernel around it."""
