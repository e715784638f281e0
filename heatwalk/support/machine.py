"""What the machine, or the container that we run in, can spare: cores and memory."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_UNKNOWN_MEMORY = 64e9  # bytes, where the system does not tell
_USABLE = 0.8  # of the memory
_GB = 1e9
_ROOT = Path("/")


def _limits(controller: str, *names: str) -> Iterator[list[str]]:
    """Yield the words of some files, in this process's control group and each one above it.

    `controller` is the folder of version 1 of the groups; version 2 has all in one.
    """
    try:
        lines = (_ROOT / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controller not in controllers.split(","):
            continue
        # A container may see its own group as the top one.
        for folder in (Path(group), *Path(group).parents):
            place = _ROOT / "sys/fs/cgroup" / controller / str(folder).lstrip("/")
            with suppress(OSError):
                yield [word for name in names for word in (place / name).read_text().split()]


def usable_cores() -> int:
    """Return the number of cores that this process may keep busy."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    shares = [
        int(words[0]) / int(words[1]) for words in quotas if len(words) == 2 and words[0].isdigit()
    ]
    return max(1, math.ceil(min([cores, *shares])))


def usable_memory() -> float:
    """Return the bytes that this process may take."""
    whole = _UNKNOWN_MEMORY
    if hasattr(os, "sysconf"):
        whole = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return _USABLE * min(
        [whole, *(int(words[0]) for words in limits if words and words[0].isdigit())]
    )


def check_memory(needed: float, what: str, advice: str) -> None:
    """Refuse a request for more bytes than can be spared."""
    if needed > (limit := usable_memory()):
        raise ValueError(
            f"{what} would need {needed / _GB:,.1f} GB of memory, and {limit / _GB:,.1f} GB can be "
            f"spared; {advice}"
        )
