"""Cut work into chunks whose sizes and seeds do not depend on who runs them."""

import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from heatwalk._checks import Array, brief
from heatwalk.problem import Problem

RngLike: TypeAlias = (
    int
    | np.integer
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)


class Chunk(NamedTuple):
    """`counts[i]` walks from the start `rows[i]`, with a stream of random numbers of their own."""

    rows: Array
    counts: Array
    seed: np.random.SeedSequence

    def bits(self) -> np.random.BitGenerator:
        """Return the chunk's generator, at its beginning."""
        return np.random.SFC64(self.seed)


def root_seed(rng: RngLike) -> np.random.SeedSequence:
    """Draw the seed of one run, as Scientific Python's SPEC 7 asks."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a numpy Generator, got {brief(rng)}"
        ) from None
    return np.random.SeedSequence(generator.integers(2**32, size=4).tolist())


def most_walks(problem: Problem, times: int) -> int:
    """Return the size of a full chunk, of 60 to 120 MB, for walks that land at so many `times`."""
    # A walk keeps its last state, and a note of each step that passes a wanted time.
    # Walks that bounce take small steps and live long, so they may pass each time apart.
    dim, bouncing = problem.domain.dim, not problem._fixed.all()
    notes = times if bouncing else min(times, (times + 7) / 8, 6)
    rows = dim + 5 + (dim + 6) * bouncing
    floats = rows + 4 + 2 * (rows + dim + 2) * notes + times // 8
    # Quick walks need large chunks to pay for their slow ends; slow ones are better shared out.
    most = 500_000 if problem.domain._cost <= 1 and not problem._extras() else 280_000
    # The last bouncing walkers of a chunk take thousands of steps, which is worth more memory.
    return max(256, min(most, int((16_000_000 if bouncing else 8_000_000) / floats)))


def split(counts: Array, most: int, seed: np.random.SeedSequence) -> Iterator[Chunk]:
    """Yield equal chunks of at most `most` walks that add up to `counts`."""
    index = np.flatnonzero(counts)
    ends = np.cumsum(counts[index])
    total = int(ends[-1]) if len(ends) else 0
    # Each chunk ends with a dwindling population, which is slow, so small chunks do not pay.
    pieces = max(-(-total // most), min(total // 30_000, 2))
    pieces += pieces % 2 * (pieces > 1)
    for piece in range(pieces):
        first, last = total * piece // pieces, total * (piece + 1) // pieces
        rows = slice(np.searchsorted(ends, first, "right"), np.searchsorted(ends, last) + 1)
        share = np.diff(np.minimum(ends[rows], last), prepend=first)
        yield Chunk(index[rows], share, seed.spawn(1)[0])


def check_memory(needed: float, what: str, advice: str) -> None:
    """Refuse a request for more bytes than the machine, or its container, can spare."""
    limit = 64e9  # Where the system does not tell.
    if hasattr(os, "sysconf"):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        with open("/sys/fs/cgroup/memory.max") as file:
            limit = min(limit, int(file.read()))
    except (OSError, ValueError):
        pass
    if needed > 0.8 * limit:
        raise ValueError(
            f"{what} would need {needed / 1e9:,.1f} GB of memory, and there are "
            f"{limit / 1e9:,.1f} GB; {advice}"
        )
