"""Run chunks on this thread, on threads, or on a caller's executor, and return them in order."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import chain, islice
from typing import Any, TypeAlias, TypeVar

from heatwalk._checks import brief, count
from heatwalk.estimate.remote import Missing, Parcel, call

Pulse: TypeAlias = Callable[[], None]
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_PATIENCE = 0.1  # Seconds between looks at the progress bar and at Ctrl-C.


class _Cancelled(Exception):
    """Unwinds a thread whose run has ended."""


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Pool:
    """Calls `work(*shared, job, pulse)` for many jobs, with a bounded number in flight."""

    def __init__(self, workers: int | None, executor: Executor | None) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, got {brief(executor)}"
            )
        if hasattr(executor, "get_executor"):
            raise TypeError("executor must be an Executor; for Dask, give client.get_executor()")
        self.executor = executor
        self.remote = executor is not None and not isinstance(executor, ThreadPoolExecutor)
        default = getattr(executor, "_max_workers", None) or usable_cores()
        self.workers = default if workers is None else count(workers, "workers")
        self.parcels: dict[int, tuple[object, Parcel]] = {}

    def pack(self, shared: object) -> Parcel:
        """Pickle an object, once a run."""
        if id(shared) not in self.parcels:
            self.parcels[id(shared)] = shared, Parcel.of(shared, self.executor)
        return self.parcels[id(shared)][1]

    def map(
        self,
        work: Callable[..., _Result],
        shared: tuple[object, ...],
        jobs: Iterable[_Job],
        pulse: Pulse,
        *,
        local: bool = False,
    ) -> Generator[tuple[_Job, _Result], None, None]:
        """Yield each job with its result. Close the iterator to stop the work.

        `local` keeps the work in this process, for results that are too large to send.
        """
        jobs = iter(jobs)
        head = list(islice(jobs, 2))
        jobs = chain(head, jobs)
        executor = None if local else self.executor
        if executor is None and (self.workers == 1 or len(head) < 2):
            yield from ((job, work(*shared, job, pulse)) for job in jobs)
            return
        stop, remote = threading.Event(), executor is not None and self.remote
        flight: deque[tuple[_Job, Future[Any]]] = deque()

        def heed() -> None:
            if stop.is_set():
                raise _Cancelled

        def submit(job: _Job, whole: bool = False) -> Future[Any]:
            assert executor is not None
            if not remote:
                return executor.submit(work, *shared, job, heed)
            parcels = [self.pack(each) for each in shared]
            return executor.submit(
                call, work, parcels if whole else [p.light() for p in parcels], job
            )

        with ExitStack() as stack:
            if executor is None:
                threads = min(self.workers, usable_cores()) if self.executor else self.workers
                executor = stack.enter_context(ThreadPoolExecutor(threads, "heatwalk"))
            try:
                while True:
                    for job in islice(jobs, 2 * self.workers - len(flight)):
                        flight.append((job, submit(job)))
                    if not flight:
                        return
                    waiting = [future for _, future in flight if not future.done()]
                    if not flight[0][1].done():
                        wait(waiting, _PATIENCE, return_when="FIRST_COMPLETED")
                    pulse()
                    for i, (job, future) in enumerate(list(flight)):
                        # Asking for the result raises a worker's error at once, and only once.
                        if future.done() and isinstance(future.result(), Missing):
                            flight[i] = job, submit(job, whole=True)
                    job, future = flight[0]
                    if future.done() and not isinstance(future.result(), Missing):
                        flight.popleft()
                        yield job, future.result()
            finally:
                stop.set()
                running = [future for _, future in flight if not future.cancel()]
                if not remote:
                    wait(running)
