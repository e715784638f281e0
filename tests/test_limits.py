"""Containers, and shapes with very many parts or dimensions."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import heatwalk as hw
from heatwalk.support import machine
from tests.helpers import agrees

GROUPS = {
    "version 2": {
        "proc/self/cgroup": "0::/jobs/ours\n",
        "sys/fs/cgroup/jobs/ours/cpu.max": "max 100000",
        "sys/fs/cgroup/jobs/ours/memory.max": "1000000000",
        "sys/fs/cgroup/jobs/cpu.max": "250000 100000",
        "sys/fs/cgroup/jobs/memory.max": "max",
    },
    "version 1": {
        "proc/self/cgroup": "5:memory:/docker/a\n4:cpu,cpuacct:/docker/a\n",
        "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "250000",
        "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000000000",
    },
}


@pytest.mark.parametrize("version", GROUPS)
def test_a_container_is_heeded(version, tmp_path, monkeypatch):
    for name, text in GROUPS[version].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.usable_cores() == 3
    with pytest.raises(ValueError, match=r"0\.8 GB can be spared"):
        hw.walk(hw.Hypercube(2), [0.5, 0.5], n=1e8)


@pytest.mark.slow
def test_a_program_with_a_mesh_and_no_progress_bar_is_silent():
    program = """
import numpy as np, heatwalk as hw
mesh = hw.Mesh(np.eye(4, 3), [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
problem = hw.Problem(mesh, boundary=hw.Convection(1, "x"), initial=0)
u = hw.solve(problem, [0.2] * 3, 0.1, n=100, progress=True, rng=0)
"""
    settings = os.environ | {"TQDM_DISABLE": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=settings, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


@pytest.mark.slow
def test_four_hundred_tags():
    board, walls = hw.Box([0, 0, 0], [20, 20, 1]), {"*": "x"}
    for i, j in np.ndindex(20, 20):
        board = board.tag(f"chip {i} {j}", hw.Box([i + 0.2, j + 0.2, 1], [i + 0.8, j + 0.8, 2]))
        walls[f"chip {i} {j}"] = "x"
    board = pickle.loads(pickle.dumps(board))
    assert board.faces[board.closest([7.5, 3.5, 0.9]).face] == "chip 7 3"
    u = hw.solve(hw.Problem(board, boundary=walls), [7.5, 3.5, 0.5], np.inf, n=500, rng=0)
    agrees(u, 7.5, within=0.05)


@pytest.mark.slow
def test_two_thousand_moves():
    shape = hw.Hypercube(2)
    for _ in range(1000):
        shape = shape.translate([1, 0]).rotate(2 * np.pi / 1000, center=[0, 0])
    assert pickle.loads(pickle.dumps(shape)).distance([0.5, 0.4]) == pytest.approx(-0.4)


def test_what_is_beyond_the_limits_is_refused_at_once():
    for make in (hw.Hypercube, hw.HalfBall, lambda d: hw.Ball(np.zeros(d), 1)):
        with pytest.raises(ValueError, match="10,000"):
            make(10**6)
    with pytest.raises(ValueError, match="nested more than 120 deep"):
        shape = hw.Hypercube(1)
        for i in range(200):
            shape = (shape | hw.Box([i + 0.5], [i + 2])) - hw.Box([i + 0.6], [i + 0.7])


def run_alone(program, **settings):
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | settings
    done = subprocess.run([sys.executable, "-c", program], env=settings, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().splitlines()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_formulas_wake_none_of_numexprs_threads():
    program = """
import os, re, pathlib, numexpr, numpy as np, heatwalk as hw
others = set(os.listdir("/proc/self/task")) - {str(os.getpid())}
def naps():
    texts = (pathlib.Path(f"/proc/self/task/{each}/status").read_text() for each in others)
    return sum(int(re.search(r"\\svoluntary_ctxt_switches:\\s+(\\d+)", text)[1]) for text in texts)
problem = hw.Problem(hw.Implicit("r - 1", ([-1, -1], [1, 1])), boundary="x > t", initial="sin(y)")
before = naps()
for workers in (1, 2):
    hw.solve(problem, [0, 0], [0.1, 0.2], n=60_000, workers=workers, control_variates=False)
print(len(others), numexpr.get_num_threads(), naps() - before, sep="\\n")
"""
    threads, setting, naps = map(int, run_alone(program, NUMEXPR_NUM_THREADS="3"))
    assert threads == setting == 3 and naps < 20  # They may still be settling after their start.


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("kind", "field", "option"), [("AS", "Size", "v"), ("DATA", "Data", "d")])
def test_a_limit_on_the_process_is_heeded(kind, field, option):
    program = f"""
import resource, warnings, heatwalk as hw
def leave(room):
    words = open("/proc/self/status").read().split()
    taken = 1024 * int(words[words.index("Vm{field}:") + 1])
    _, hard = resource.getrlimit(resource.RLIMIT_{kind})
    resource.setrlimit(resource.RLIMIT_{kind}, (taken + room, hard))
def solve():
    return hw.solve(hw.paper.cube(), [0.5] * 3, 0.002, n=2e6, workers=16, control_variates=False)
def tell(call):
    try:
        print(call())
    except (ValueError, MemoryError) as error:
        print(type(error).__name__, error)
leave(10**7)
with warnings.catch_warnings(record=True) as seen:
    tell(solve)
print(seen[0].message)
leave(25 * 10**7)
tell(lambda: hw.walk(hw.Hypercube(2), [0.5, 0.5], n=1e7))
tell(lambda: solve().n)
"""
    starved, warning, refused, walks = run_alone(program)
    assert f"only 0.01 GB of memory can be spared under ulimit -{option}" in warning
    assert starved.startswith(f"MemoryError memory ran out under ulimit -{option}")
    assert refused.startswith("ValueError")
    assert f"0.6 GB of memory, and 0.20 GB can be spared under ulimit -{option}" in refused
    assert walks == "2000000"
