"""Simulations and timings, each run as `python -m benchmarks.<name>`.

Every process uses one BLAS thread; simulations use one process per core.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
