"""Time rivals side by side, and print Markdown tables."""

import time
from collections.abc import Callable


def race(rivals: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, tuple]:
    """Return each rival's best time and its result. They take turns, so noise hits all alike."""
    best = {}
    for _ in range(repeats):
        for name, run in rivals.items():
            began = time.perf_counter()
            result = run()
            seconds = time.perf_counter() - began
            if name not in best or seconds < best[name][0]:
                best[name] = seconds, result
    return best


def once(run: Callable[[], object], repeats: int = 3) -> tuple:
    """Return the best time of one function, and its result."""
    return race({"": run}, repeats)[""]


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def table(title: str, *heads: str) -> None:
    print(f"\n{title}\n")
    row(*heads)
    print("|---" * len(heads) + "|")
