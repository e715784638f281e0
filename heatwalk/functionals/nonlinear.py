"""The heat that flows in through a face whose law is not linear."""

import copy

import numpy as np

from heatwalk.functionals.contract import Guess
from heatwalk.functionals.flows import FreeFlow
from heatwalk.functionals.integrals import Integral, Sites
from heatwalk.geometry.wall.quadrature import REPLICAS, Quadrature
from heatwalk.geometry.wall.sampled import Size
from heatwalk.physics.equation import Equation
from heatwalk.physics.exchange import black_power_seen, trace
from heatwalk.physics.walls import WallData
from heatwalk.support.arrays import Array


class NonlinearFlow(FreeFlow):
    """The law is linearised about a guess. With exchange, each point sends one ray."""

    def __init__(
        self, equation: Equation, found: Quadrature, condition: WallData, size: Size, seed: int
    ) -> None:
        super().__init__(equation.geometry, found, condition, size)
        assert condition.law
        self.equation, self.found, self.law = equation, found, condition.law
        self.guess: Guess | None = None
        self.absorbed = None
        if self.law.emitter and self.law.emitter.exchanges:
            self.absorbed = trace(equation, found.point, found.normal, np.random.default_rng(seed))

    def about(self, guess: Guess) -> Integral:
        other = copy.copy(self)
        other.guess = guess
        return other

    def _linearised(self, t: float) -> tuple[Sites, Array]:
        """Return the part of the law's flow that follows u, and by replica the rest."""
        guess = self.guess or (lambda _, x: self.equation.initial_at(x))
        when, emitter, glow = np.full(len(self.area), t), self.law.emitter, None
        u, parts = guess(when, self.inner), []
        if self.absorbed and emitter:
            glow, there = black_power_seen(self.equation, when, self.found, self.absorbed, guess)
            ray, (point, normal, _) = self.absorbed
            weight = self.area[ray] * emitter.emissivity * emitter.black_slope(there)
            inner = point - 2 * self.equation.geometry.clearance * normal
            parts.append(Sites(inner, weight, self.replica[ray], weight))
            u = np.r_[there, u]
        flux, h = self.law.inflow(when, self.point, u[len(u) - len(when) :], glow)
        sites = Sites.join(
            [*parts, Sites(self.inner, -h * self.area, self.replica, np.abs(h) * self.area)]
        )
        known = np.bincount(self.replica, self.area * flux, REPLICAS)
        return sites, REPLICAS * (known - np.bincount(sites.replica, sites.weight * u, REPLICAS))

    def sites(self, t: float, share: float) -> Sites:
        linear = super().sites(t, share)
        if self.guess is None and (t > 0 or self.equation.initial is None):
            return linear
        return Sites.join([self._linearised(t)[0], *[linear] * bool(self.condition.h)])

    def known(self, t: float) -> Array:
        return np.asarray(super().known(t) + self._linearised(t)[1])
