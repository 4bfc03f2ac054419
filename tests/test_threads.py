"""BLAS has one thread during a solve, and as many as before once the last solve has ended."""

import os
import subprocess
import sys

import pytest

# A solve begins while another holds the limit, and outlasts it. scipy loads late, as in some methods.
OVERLAPPING = """\
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from threadpoolctl import threadpool_info
from bsdelab import Problem, solve
from bsdelab.threads import one_blas_thread

def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

def driver(t, x, y, z):
    began.set()
    assert other_ended.wait(60)
    return -y

began, other_ended = Event(), Event()
problem = Problem(T=1, x0=0, terminal="cos(x)", driver=driver)
with ThreadPoolExecutor() as pool:
    with one_blas_thread():
        run = pool.submit(solve, problem, "heun", n=2, diagnostics=False)
        assert began.wait(60)
        import scipy.linalg
        during = threads()
    other_ended.set()
    run.result()
print(during, threads())
"""


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_solves_that_overlap_limit_every_library_and_then_restore_it():
    environment = os.environ | {f"{library}_NUM_THREADS": "2" for library in ("OPENBLAS", "OMP", "MKL")}
    command = [sys.executable, "-c", OVERLAPPING]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout == "{1} {2}\n", done.stderr
