"""What several benchmarks need around their runs: an earlier commit, processes, a time limit."""

import os
import signal
import subprocess
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import get_context
from pathlib import Path

ROOT = Path(__file__).parents[1]
BASELINE = "7b4b81f"  # It has no sketch, and its steps are mirrored in the nearest wall.


def unpack_baseline(folder):
    """Put the package of the baseline commit into a folder."""
    archive = subprocess.check_output(["git", "archive", BASELINE, "heatwalk"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def one_process_per_core():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Its threads would spin on the busy cores.
    return ProcessPoolExecutor(mp_context=get_context("spawn"))


@contextmanager
def at_most(seconds):
    """Leave a block quietly once it has run for so many whole seconds."""

    def give_up(*_):
        raise TimeoutError

    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(seconds)
    try:
        with suppress(TimeoutError):
            yield
    finally:
        signal.alarm(0)
