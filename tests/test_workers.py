"""Threads, processes, clusters, progress and interruption."""

import _thread
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import trimesh
from distributed import Client, LocalCluster

import heatwalk as hw
from heatwalk.estimate import run
from heatwalk.geometry.shapes.mesh import tree
from heatwalk.work import progress, remote
from tests.helpers import CENTER

HALF = hw.paper.half_ball(2)
ASK = {"x": [[0.5, 0], [0.2, 0.3]], "t": [0.02, 0.05], "n": 120_000, "rng": 7}
COOLED = hw.Problem(hw.HalfBall(2), boundary={"flat": "t", "*": hw.Convection(1, "y")}, initial=0)


def bits(u):
    return b"".join(np.asarray(a).tobytes() for a in (u.mean, u.stderr, u.n, u.mean_steps))


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(run, "most_walks", lambda *_: 6000)


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize(
    ("problem", "change"),
    [(HALF, {"n": 4e4}), (HALF, {"n": None, "atol": 5e-4}), (COOLED, {"n": 1e4})],
)
@pytest.mark.slow
def test_one_seed_gives_the_same_bits(problem, change, processes):
    ask = ASK | change
    alone = bits(hw.solve(problem, workers=1, **ask))
    with ThreadPoolExecutor(2) as threads:
        for how in ({"workers": 3}, {"executor": threads}, {"executor": processes}):
            assert bits(hw.solve(problem, **ask | how)) == alone
        assert threads.submit(int).result() == processes.submit(int).result() == 0


def test_walks_and_seeds():
    def exits(**options):
        return hw.walk(hw.Hypercube(2), [0.5, 0.5], 0.02, n=70_000, **options).position

    assert np.array_equal(exits(rng=1, workers=1), exits(rng=np.random.default_rng(1), workers=2))
    shared = np.random.default_rng(1)
    assert not np.array_equal(exits(rng=shared), exits(rng=shared))
    assert len(np.unique(exits(rng=2), axis=0)) > 69_990


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.slow
def test_dask_gives_the_same_bits_when_a_worker_ends():
    alone = bits(hw.solve(HALF, workers=1, **ASK))
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=50,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    )
    with cluster, Client(cluster) as client:
        inner, pids = client.get_executor(), client.run(os.getpid)

        class Saboteur(Executor):
            submitted = 0

            def submit(self, *args):
                self.submitted += 1
                future = inner.submit(*args)
                if self.submitted == 12:
                    os.kill(next(iter(pids.values())), 9)
                return future

        assert bits(hw.solve(HALF, executor=inner, **ASK)) == alone
        assert bits(hw.solve(HALF, executor=Saboteur(), **ASK)) == alone
        assert set(client.run(os.getpid).values()) != set(pids.values())
        local = hw.Problem(HALF.domain, boundary=lambda t, x: x[:, 0])
        assert hw.solve(local, [0.5, 0], np.inf, n=500, rng=0, executor=inner).mean > 0.4
        with pytest.raises(TypeError, match="get_executor"):
            hw.solve(HALF, executor=client, **ASK)


class Courier(Executor):
    """Runs jobs here, through pickles, and notes their sizes."""

    def __init__(self):
        self.sent, self.returned = [], []

    def submit(self, *call):
        self.sent.append(len(message := pickle.dumps(call)))
        function, *args = pickle.loads(message)
        future = Future()
        future.set_result(function(*args))
        self.returned.append(len(pickle.dumps(future.result())))
        return future


def test_a_mesh_travels_once_and_only_sums_return(monkeypatch):
    ball = trimesh.creation.icosphere(4)
    problem = hw.Problem(hw.Mesh(ball.vertices, ball.faces), boundary=0, initial="x")
    problem.domain.distance(CENTER)
    trees, build = [], tree.Tree.__init__
    monkeypatch.setattr(tree.Tree, "__init__", lambda *a: trees.append(build(*a)))
    monkeypatch.setattr(run, "most_walks", lambda *_: 100)
    monkeypatch.setattr(remote, "_unpacked", type(remote._unpacked)())
    courier = Courier()
    hw.solve(
        problem, CENTER, 1e-3, n=1800, control_variates=False, executor=courier, workers=1, rng=0
    )
    assert len(trees) == 1 and len(courier.sent) >= 18
    assert sum(size > 10_000 for size in courier.sent) <= 2 and max(courier.returned) < 1000


@pytest.mark.slow
@pytest.mark.usefixtures("small_chunks")
def test_few_chunks_are_in_flight():
    class Counting(ThreadPoolExecutor):
        most = 0

        def submit(self, *args):
            self.most = max(self.most, self._work_queue.qsize())
            return super().submit(*args)

    with Counting(2) as pool:
        hw.solve(HALF, executor=pool, workers=2, **ASK)
    assert 1 <= pool.most <= 4


@pytest.mark.slow
def test_a_lambda_for_processes_points_to_formulas(processes):
    with pytest.raises(TypeError, match=r"pickled.*formula"):
        hw.solve(
            hw.Problem(HALF.domain, boundary=lambda t, x: 1, initial=0), executor=processes, **ASK
        )


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("workers", [1, 2])
def test_a_users_error_comes_back_with_its_traceback(workers, capsys):
    def broken(t, x):
        raise KeyError("mine")

    before = threading.active_count()
    with pytest.raises(KeyError, match="mine") as caught:
        hw.solve(
            hw.Problem(HALF.domain, boundary=broken, initial=0),
            workers=workers,
            control_variates=False,
            **ASK,
        )
    assert traceback.extract_tb(caught.tb)[-1].name == "broken" and caught.value.__context__ is None
    assert threading.active_count() <= before and capsys.readouterr().err == ""


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt_stops_every_thread(workers, request):
    """Counted in slowed steps: a thread that went on would take over a hundred more."""
    # A background job inherits an ignored SIGINT, and would walk on for hours.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    once = threading.Lock()

    class Tripwire(hw.Domain):
        dim, bounds = 1, ([0], [1])
        late = None

        def distance(self, x):
            if self.late is not None:
                self.late += 1
                time.sleep(0.1)
            elif len(x) > 50_000 and once.acquire(blocking=False):
                self.late = 0
                _thread.interrupt_main()
            return np.abs(x[:, 0] - 0.5) - 0.5

    domain, last = Tripwire(), None
    with pytest.raises(KeyboardInterrupt):
        for estimate in hw.refine(
            hw.Problem(domain, boundary="x"),
            [0.5],
            np.inf,
            n=1e12,
            workers=workers,
            control_variates=False,
            rng=0,
        ):
            last = estimate
    # A pool cannot wait for a thread that it was just starting, though that stops too.
    ours = [t for t in threading.enumerate() if t.name.startswith("heatwalk")]
    for thread in ours:
        thread.join(5)
    assert len(ours) <= 1 and not any(thread.is_alive() for thread in ours)
    assert domain.late <= 10 * workers and last.mean == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("terminal", "choice", "delay", "shown"),
    [
        (True, None, 0, True),
        (True, None, 99, False),
        (False, None, 0, False),
        (True, False, 0, False),
        (False, True, 99, True),
    ],
)
def test_progress(terminal, choice, delay, shown, capsys, monkeypatch):
    monkeypatch.setattr(progress.waiting, "DELAY", delay)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    hw.solve(HALF, [0.5, 0], 0.1, n=3000, progress=choice, rng=0)
    out, err = capsys.readouterr()
    assert out == "" and (("100%" in err and "error ± 0.00" in err) if shown else err == "")
