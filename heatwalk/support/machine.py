"""What the machine can spare: cores and memory."""

import os

_UNKNOWN_MEMORY = 64e9  # bytes, where the system does not tell
_USABLE = 0.8  # of the memory
_GB = 1e9


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_memory(needed: float, what: str, advice: str) -> None:
    """Refuse a request for more bytes than the machine, or its container, can spare."""
    limit = _UNKNOWN_MEMORY
    if hasattr(os, "sysconf"):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        with open("/sys/fs/cgroup/memory.max") as file:
            limit = min(limit, int(file.read()))
    except (OSError, ValueError):
        pass
    if needed > _USABLE * limit:
        raise ValueError(
            f"{what} would need {needed / _GB:,.1f} GB of memory, and there are "
            f"{limit / _GB:,.1f} GB; {advice}"
        )
