"""The speed-up on two worker processes, and what a chunk costs to hand out."""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from unittest.mock import patch

import dask
from distributed import Client, LocalCluster

import heatwalk as hw
from benchmarks.timing import race, row, table
from heatwalk.estimate import run
from heatwalk.physics.problem import equation_of

solve = partial(hw.solve, hw.paper.cube(), [0.5] * 3, 0.05, control_variates=False, rng=0)


def measure(name, executor):
    rivals = {
        "alone": partial(solve, n=1e7, workers=1),
        "two": partial(solve, n=1e7, executor=executor),
    }
    (alone, here), (two, there) = race(rivals, 2).values()
    assert here.mean == there.mean
    chunk = alone / 1e7 * run.most_walks(equation_of(hw.paper.cube()), 1)
    # With tiny chunks, this process does nothing but hand them out and take them back.
    with patch.object(run, "most_walks", lambda *_: 10):
        began = time.process_time()
        solve(n=4000, executor=executor)
        handling = (time.process_time() - began) / 400
    row(name, alone / two, 1e3 * chunk, 1e3 * handling, round(chunk / handling))


def main():
    heads = "speed-up", "chunk, ms", "overhead per chunk, ms", "workers to saturate (estimate)"
    table("10,000,000 walks on two workers against one thread", "executor", *heads)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        measure("process pool", pool)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    # By default Dask makes its workers hand every freed array back to the system, which is slow.
    keep = dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    with keep, LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        measure("Dask", client.get_executor())


if __name__ == "__main__":
    main()
