"""BLAS stays on one thread wherever we compute, and gets its threads back."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from concurrent.futures import ThreadPoolExecutor
import scipy.linalg
from gnuradio.mmgamp.dsp.threads import single_threaded_blas
from threadpoolctl import threadpool_info

def blas_threads():
    return max((each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"),
               default=1)

def while_limited():
    with single_threaded_blas():
        return blas_threads()

before = blas_threads()
with ThreadPoolExecutor(1) as other:
    print(while_limited(), other.submit(while_limited).result(), while_limited())
print(blas_threads(), before)
"""


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="BLAS has one thread anyway")
def test_any_thread_can_set_the_limit_after_another_has():
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], env=env, text=True)
    assert printed.split()[:3] == ["1", "1", "1"]
    after, before = printed.split()[3:]
    assert after == before
    if before != "2":
        pytest.skip("this BLAS has no threads")
