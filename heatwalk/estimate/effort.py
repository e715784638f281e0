"""How much a run walks: by default, and in each round. Nothing here decides a bias."""

from bisect import bisect

import numpy as np

from heatwalk.engine.lifetime import TRIALS, Lifetime, foretell
from heatwalk.engine.loop import MOST_STEPS
from heatwalk.engine.motion import Motion
from heatwalk.engine.scene import Pace
from heatwalk.estimate import costs
from heatwalk.estimate.batches import walks_of
from heatwalk.estimate.costs import SECOND
from heatwalk.estimate.run import Run
from heatwalk.estimate.target import Target
from heatwalk.estimate.training import PILOT
from heatwalk.work.chunks import Chunk

GROWTH = 10  # of the samples in one round, at most
FEW, _PATIENCE = 32, 80 * SECOND  # A default call takes so many walks, if they cost no more.
_LONGEST_ROUND = 4 * SECOND  # unless it only doubles the samples, so that `refine` yields often
_USUAL_STEPS = 20.0  # of a walk, until some have been walked
_ROUND_NUMBERS = [digit * 10**power for power in range(9) for digit in range(1, 10)]


def try_walks(run: Run) -> Lifetime:
    """Foretell how long a run's walks from the probes last, from the beginnings of a few."""
    if run.tried:
        return run.tried
    rows = np.unique(np.arange(TRIALS) * run.request.size // TRIALS)
    batch = run.batch(Chunk(rows, np.full(len(rows), TRIALS // len(rows))), Pace(), PILOT)
    motion = Motion(run.scene, run.plan(PILOT), np.random.SFC64(run.place.seed.spawn(1)[0]))
    walkers = walks_of(motion, batch, run.functional, {}).template
    run.tried = foretell(motion, walkers, run.place.progress.pulse)
    return run.tried


class Effort:
    """Foresees the cost of a run's walks. It refuses those that would never end.

    Attributes
    ----------
    is_long : bool
        Whether walks bounce for as long as they last, so that only a trial tells their length.
    """

    def __init__(self, run: Run, target: Target) -> None:
        self.run, self.target = run, target
        self.is_long = bool(run.wall_steps) and not run.adapts
        self._tried = try_walks(run) if self.is_long else None
        if self._tried:
            self._refuse_if_endless(self._tried)

    def _refuse_if_endless(self, life: Lifetime) -> None:
        cost = costs.of_tail(self.run.scene, life, FEW)
        is_endless = life.mean > MOST_STEPS / GROWTH
        if is_endless or (self.target.default and cost > _PATIENCE):
            raise ValueError(
                f"walks would take {life.mean:,.0f} steps each or more, and "
                f"{costs.duration(cost / SECOND)} for even a few, as heat leaves so slowly (a tiny "
                "Biot number) and t is so late, and nothing shortens them. The part is then at "
                "nearly one temperature, and a lumped heat balance serves better; or ask for an "
                "earlier t" + ("" if is_endless else "; or give n, to wait for them")
            )

    def lifetime(self, aim: int) -> Lifetime:
        """Return how many rounds walks will last, with a bias that is fit for `aim` walks."""
        if self._tried is None:
            run, own = self.run, self.run.probes.own
            if not own.n.any():
                return Lifetime(_USUAL_STEPS, _USUAL_STEPS, np.inf if run.wall_steps else 0)
            of_probes = own.steps.sum() / own.n.sum()
            return Lifetime(run.steps / run.samples, of_probes, np.inf if run.wall_steps else 0)
        tried, meant = (self.run.plan(n).wall_step for n in (PILOT, aim))
        assert tried and meant
        # Rounds grow as 1/step in a thick part, and as 1/step² in a thin one.
        factor = (tried.largest / meant.largest) ** (3 / 2)
        return Lifetime(*(rounds * factor for rounds in self._tried))

    def cost(self, samples: int, aim: int) -> tuple[float, float]:
        """Return the cost of a round: the part that grows with its samples, and its tail's."""
        life = self.lifetime(aim)
        bulk = samples * self.run.cost(life.mean)
        return float(bulk), costs.of_tail(self.run.scene, life, samples)

    def _cost_of_walks(self, walks: int) -> float:
        """Return the cost of so many walks from each probe. Each other term gets about half."""
        samples = walks * self.run.request.size * (1 + len(self.run.terms)) // 2
        return sum(self.cost(samples, walks))

    def is_quick(self, walks: int) -> bool:
        """Tell whether so many walks from each probe are too few to be worth a pilot."""
        bulk, tail = self.cost(walks * self.run.request.size, walks)
        return bulk < min(max(SECOND / GROWTH, GROWTH * tail), _LONGEST_ROUND)

    @property
    def may_grow(self) -> bool:
        """Whether the user would wait for much longer walks."""
        return not self.target.default or GROWTH * self._cost_of_walks(FEW) < _PATIENCE

    def walks(self) -> int:
        """Return the walks from each probe if there is no tolerance: n, or a second's worth."""
        if self.target.n:
            return self.target.n
        usual = self._most_walks(SECOND + 2 * self._cost_of_walks(1))
        least = np.clip(self._most_walks(_PATIENCE / 4), FEW // 4, FEW)
        return max(usual, int(least))

    def _most_walks(self, cost: float) -> int:
        affordable = bisect(_ROUND_NUMBERS, cost, key=self._cost_of_walks)
        return int(_ROUND_NUMBERS[max(affordable - 1, 0)])

    def share_of_round(self, samples: int, aim: int) -> float:
        """Return the share of some missing samples that is wise to take before looking again."""
        if samples == 0:
            return 1.0
        bulk, tail = self.cost(samples, aim)
        doubling = self.run.samples / samples
        share = max(max(_LONGEST_ROUND, tail) / (bulk + tail), doubling)
        if doubling:
            # Without a tolerance nothing is learnt from a round, so none is brief or mostly tail.
            least = 0 if self.target.tolerant else max(GROWTH * tail, _LONGEST_ROUND / 2) / bulk
            share = min(share, max(GROWTH * doubling, least))
        # A small remainder is not worth a round of its own.
        return 1.0 if share > 2 / 3 else share
