"""The speed benchmarks of docs/performance.md: `python -m benchmarks.speed --help`."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[2]

# Before anything loads liblsl or a BLAS, here or in a peer: loopback only, and one thread each.
os.environ["LSLAPICFG"] = str(ROOT / "tests" / "lsl_api.cfg")
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
