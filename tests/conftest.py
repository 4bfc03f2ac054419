import gc
import os

# Before numpy loads: the matrices are small, and two test workers already fill the cores.
for library in ("OPENBLAS", "OMP", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"


def pytest_collection_finish():
    """The libraries and the tests stay to the end, and every full collection would look through them."""
    gc.freeze()
