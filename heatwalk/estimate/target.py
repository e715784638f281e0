"""When a run has done what the user asked for."""

from dataclasses import dataclass

import numpy as np

from heatwalk.stats.budget import Budget
from heatwalk.stats.student import quantile
from heatwalk.support.arrays import Array
from heatwalk.support.checks import count, number

LEVEL = 0.95  # of the intervals that tolerances refer to
# With no spread in the walks or in the samples of the data, only this many walks can persuade.
_PERSUASIVE = 10_000


@dataclass(frozen=True)
class Target:
    """What the user asked for."""

    n: int | None
    atol: float | None
    rtol: float | None
    whole: bool  # whether the user waits for the last estimate, and sees none before

    @classmethod
    def of(cls, n: object, atol: object, rtol: object, *, whole: bool) -> "Target":
        """Check the user's arguments."""
        target = cls(
            None if n is None else count(n, "n"),
            None if atol is None else number(atol, "atol", sign="non-negative"),
            None if rtol is None else number(rtol, "rtol", sign="non-negative"),
            whole,
        )
        if target.tolerant and not (atol or rtol):
            raise ValueError(f"atol or rtol must be positive, got atol={atol} and rtol={rtol}")
        return target

    @property
    def tolerant(self) -> bool:
        """Whether a tolerance decides when to stop."""
        return self.atol is not None or self.rtol is not None

    @property
    def default(self) -> bool:
        """Whether the user left the effort to us."""
        return self.n is None and not self.tolerant

    def allowed(self, mean: Array) -> Array:
        """Return the half-widths that the tolerance allows around these means."""
        return np.asarray(np.maximum(self.atol or 0, (self.rtol or 0) * np.abs(mean)))

    def deviation(self, budget: Budget) -> Array:
        """Return the standard error that each entry may have.

        Without a tolerance it is that of as many plain walks, which span a third of the range.
        """
        if not self.tolerant:
            return np.asarray(budget.scale / 3 / np.sqrt(self.n or budget.walks))
        return np.asarray(self.allowed(budget.mean * budget.known) / quantile(LEVEL, budget.walks))

    def excess(self, budget: Budget) -> Array:
        """Return each entry's standard error over what the tolerance allows."""
        allowed, stderr = self.deviation(budget), budget.stderr
        excess = np.where(allowed > 0, stderr / np.where(allowed > 0, allowed, 1), np.inf)
        too_few = budget.walks < min(self.n or _PERSUASIVE, _PERSUASIVE)
        excess[~budget.known & (stderr == 0) & too_few] = np.inf
        return np.where(budget.exact & (stderr == 0), 0, excess)
