"""Models: moment functions, the solvers that fit them, and what inference asks of a fit."""
