"""Displays, in scikit-learn's manner. matplotlib is imported only when one is drawn."""
