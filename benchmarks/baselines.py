"""The paper's walk on the unit cube, written three other ways. Each returns (mean, mean steps)."""

import ctypes
import math
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numba
import numpy as np


def plain_numpy(d: int, n: int, t: float, epsilon: float) -> tuple[float, float]:
    """Masked NumPy, as one would first write it: only the moving walkers are worked on."""
    rng = np.random.default_rng(0)
    x, left, steps = np.full((n, d), 0.5), np.full(n, t), 0
    room, moving = np.full(n, math.e / (8 * d)), np.ones(n, bool)
    while count := np.count_nonzero(moving):
        z = rng.standard_normal((count, d))
        square = np.sum(z * z, axis=1)
        energy = square / 2 + rng.standard_exponential(count)
        tau = np.minimum(left[moving], room[moving]) * np.exp(-2 / d * energy)
        moved = x[moving] + (2 * np.sqrt(tau * energy / square))[:, None] * z
        x[moving] = moved
        left[moving] -= tau
        room[moving] = math.e / (2 * d) * np.minimum(moved, 1 - moved).min(axis=1) ** 2
        moving &= np.minimum(left, room) > epsilon
        steps += count
    return float(np.mean((room > epsilon) * np.prod(x * (1 - x), axis=1))), steps / n


@cache
def _library(d: int) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder, f"cube{d}.so"), Path(__file__).with_name("scalar.c")
        flags = ["-O3", "-march=native", "-fno-math-errno", "-shared", "-fPIC", f"-DDIM={d}"]
        subprocess.run(["cc", *flags, source, "-o", built, "-lm"], check=True)
        return ctypes.CDLL(str(built))


def scalar_c(d: int, n: int, t: float, epsilon: float) -> tuple[float, float]:
    """The loop in scalar.c."""
    out, real = (ctypes.c_double * 2)(), ctypes.c_double
    _library(d).cube(ctypes.c_int64(n), real(t), real(epsilon), ctypes.c_uint64(1), out)
    return out[0], out[1]


@numba.njit(fastmath=True)
def _numba_loop(rng, d, n, t, epsilon):
    x, z, total, steps = np.empty(d), np.empty(d), 0.0, 0
    for _ in range(n):
        x[:], left = 0.5, t
        while True:
            off = square = 0.0
            for i in range(d):
                off = max(off, abs(x[i] - 0.5))
            room = math.e / (2 * d) * (0.5 - off) ** 2
            if min(left, room) <= epsilon:
                break
            for i in range(d):
                z[i] = rng.standard_normal()
                square += z[i] * z[i]
            energy = square / 2 + rng.standard_exponential()
            tau = min(left, room) * math.exp(-2 / d * energy)
            stretch = 2 * math.sqrt(tau * energy / square)
            for i in range(d):
                x[i] += stretch * z[i]
            left -= tau
            steps += 1
        if room > epsilon:
            value = 1.0
            for i in range(d):
                value *= x[i] * (1 - x[i])
            total += value
    return total / n, steps / n


def scalar_numba(d: int, n: int, t: float, epsilon: float) -> tuple[float, float]:
    """The same loop in numba, with NumPy's fastest generator."""
    return _numba_loop(np.random.Generator(np.random.SFC64(0)), d, n, t, epsilon)
