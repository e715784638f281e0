"""What one run of the stepping loop needs to know, and what the terms of the equation add."""

from functools import partial

import numpy as np

from heatwalk.engine.bounce import Bouncer
from heatwalk.engine.drift import SteppedDrift, drift_of
from heatwalk.engine.guide import Guide
from heatwalk.engine.law import bearing, longest_radius
from heatwalk.engine.moving import room_by_mover
from heatwalk.engine.population import Layout, Walkers
from heatwalk.engine.reach import Reach, ZonedReach, fixed_wall
from heatwalk.engine.readings import source_of
from heatwalk.engine.refraction import Refractor
from heatwalk.engine.roulette import roulette
from heatwalk.engine.scene import Pace, Plan, Scene
from heatwalk.engine.starts import Starts
from heatwalk.geometry.sampling import step_inside
from heatwalk.physics.equation import Equation
from heatwalk.physics.zones import ByZone
from heatwalk.support.arrays import Array

# The flight to where a source is read ends after this many walls. Only a ray that grazes a round
# wall hits more, and it then hugs the wall within a step of where it would have ended.
_MOST_SOURCE_BOUNCES = 48
_AS_PLANNED = Pace()
_FIRST_SHELLS, _OF_SPREAD, _OF_FRAME = 100, 2.0, 0.2  # These govern only noise.
_LONGEST_LOG_TIME = 690  # A sum of a few such times is still finite.


class Motion:
    """Moves walkers by one equation."""

    def __init__(self, scene: Scene, plan: Plan, bits: np.random.BitGenerator) -> None:
        equation = self.equation = scene.equation
        self.stepper, self.times = plan.stepper, plan.times
        self.bits, self.rng = bits, np.random.Generator(bits)
        self.columns = 1 if plan.times is None else len(plan.times)
        self.guide = Guide(equation, scene.control, plan.lag) if scene.control else None
        self.longest = plan.scales[1]
        self.reach: Reach | None = None
        self.bouncer = self.part_bouncer = self.source_bouncer = refractor = None
        if plan.wall_step and equation.zones:
            self.reach = ZonedReach(scene, plan.wall_step, plan.scales)
            refractor = Refractor(equation, self.reach, self.rng, self.time_left, self.guide)
        elif plan.wall_step:
            self.reach = Reach(scene, plan.wall_step, plan.scales)
        if self.reach:
            bouncer = partial(Bouncer, equation, self.rng, self.time_left, self.guide, refractor)
            self.bouncer = bouncer(whole=True)
            self.part_bouncer = bouncer(whole=False)
            self.source_bouncer = bouncer(whole=False, keeps_zone=True)
        self.drift = drift_of(equation, plan, self.rng)
        self.horizon, self.has_own_drifts = scene.horizon, plan.has_own_drifts
        # Only in the plainest case is a step as wide as the way to the wall, and tells of that.
        self._halts = bool(self.reach or equation.mover or equation.varying_velocity)
        self._halts |= plan.has_own_drifts
        self.layout = Layout(
            equation.dim,
            bool(self.reach),
            0 if plan.absorbs else self._totals(),
            bool(self.guide),
            bool(equation.zones),
            plan.has_own_drifts or isinstance(self.drift, SteppedDrift),
            plan.absorbs and bool(self.reach),
        )

    def _totals(self) -> int:
        """Return how many totals a walker needs, for what it gathers on its way."""
        equation = self.equation
        gathered = [equation.source] if equation.source else []
        if self.reach:  # A step may touch the rim of a fixed face, too.
            gathered += equation.boundary.data("flux", "ambient", "temperature")
        if any(data.timed for data in gathered):
            return self.columns
        return 1 if gathered or equation.decay or self.guide else 0

    def begin(
        self, starts: Starts, shell: Array, pace: Pace = _AS_PLANNED, drift: Array | None = None
    ) -> Walkers:
        """Return one fresh walker for each start, perhaps with (m, d) drifts of their own."""
        walkers = Walkers.blank(self.layout, len(shell))
        walkers.x[:], walkers.shell[:], walkers.deadline[:] = starts.x.T, shell, starts.t
        if drift is not None:
            walkers.drift[:] = drift.T
        idle = (starts.t == 0) & (self.times is None)
        if self.reach:
            idle |= on_fixed_wall(self.equation, starts)
            x = step_inside(self.equation.geometry, starts.x[~idle])
            # A ray from the very interface may miss it, and so pass with no refraction.
            zones = self.equation.zones
            walkers.x[:, ~idle] = (zones.partition.step_aside(x) if zones and len(x) else x).T
        self._label(walkers, pace)
        self._fit(walkers, starts.depth)
        walkers.halt(idle)
        return walkers

    def begin_inside(
        self, x: Array, t: Array, shell: Array | float, pace: Pace, age: Array | float = 0
    ) -> Walkers:
        """Return one walker for each of the (n, d) points, which are off the wall."""
        walkers = Walkers.blank(self.layout, len(t))
        walkers.x[:], walkers.shell[:], walkers.deadline[:] = x.T, shell, t
        walkers.elapsed[:] = age
        self._label(walkers, pace)
        self._fit(walkers)
        if self.guide:
            walkers.clock[:] = age * self.guide.tempo(walkers, walkers.zone)
        np.maximum(walkers.ball, 0, out=walkers.ball)
        walkers.halt((t == 0) & (self.times is None))
        return walkers

    def resume(self, landed: Walkers, t: Array) -> None:
        """Make walkers that have landed at a wanted time ready to go on until the next."""
        landed.deadline[:] = t
        self._fit(landed)
        np.maximum(landed.ball, 0, out=landed.ball)

    def longest_delay(self, x: Array, pace: Pace) -> Array:
        """Return how late walks may begin by some (n, d) points, and still count as from there."""
        if not (self.guide and self.guide.lag):
            return np.full(len(x), np.inf)
        diffusivity = self.equation.media.diffusivity.take(self.equation.zone_at(x))
        return self.guide.lag.at(self.guide.control.scale(x.T), diffusivity) / pace.haste

    def _label(self, walkers: Walkers, pace: Pace) -> None:
        if self.layout.bouncing or self.layout.drifting:
            walkers.stride[:] = pace.stride
        if walkers.bouncing:
            walkers.head_start[:] = np.inf if pace.is_residual else 0
        if self.guide:
            walkers.haste[:], walkers.is_residual[:] = pace.haste, pace.is_residual
            walkers.counts[:] = not pace.is_residual
        if self.layout.zoned:
            walkers.zone_row[:] = self.equation.zone_at(walkers.x.T)

    def suit_to_media(self, walkers: Walkers, jump: Array, duration: Array) -> Array:
        """Return jumps for the walkers' own media, and scale the durations to these in place."""
        media, zone = self.equation.media, walkers.zone
        if self.layout.zoned:
            duration *= (self.equation.diffusivity / media.diffusivity).take(zone)
        if self.drift:
            self.drift.retime(jump, duration)
        return media.apply(zone, jump, 1 / 2)

    def move(self, walkers: Walkers, jump: Array, duration: Array) -> None:
        """Take steps, of `jump` (d, n) and `duration` (n,). A wall that is hit ends the round."""
        self._set_off(walkers, jump, duration, None)
        if self.bouncer:
            self.bouncer.fly(walkers)

    def land(self, walkers: Walkers, path: Array, duration: Array) -> None:
        """Take the first `duration` of steps whose `bearing` is `path`."""
        self._set_off(walkers, path * np.sqrt(duration), duration, path)
        if self.part_bouncer:
            self.part_bouncer.finish(walkers)

    def _set_off(self, walkers: Walkers, jump: Array, duration: Array, path: Array | None) -> None:
        equation = self.equation
        if self.guide:
            self.guide.steer(walkers, jump, duration)
        if equation.source or equation.decay:
            duration = duration.astype(np.float64)
        if equation.source:
            self._gather_source(walkers, jump, duration, path)
        self._displace(walkers, jump, duration, whole=path is None)
        if equation.decay:
            walkers.weight *= np.exp(-equation.decay * duration)

    def _displace(self, walkers: Walkers, jump: Array, duration: Array, *, whole: bool) -> None:
        """Add the jump and the drift to the places or, where walls bounce, to the flights."""
        place = walkers.flight if walkers.bouncing else walkers.x
        place += self.drift.displace(walkers, jump, duration, whole=whole) if self.drift else jump
        walkers.elapsed += duration
        if walkers.bouncing:
            walkers.duration += duration

    def settle(self, walkers: Walkers) -> None:
        """After a move, find the next ball."""
        self._fit(walkers)
        if self.equation.decay:
            roulette(walkers, self.rng, self.guide)

    def room(self, walkers: Walkers) -> Array:
        """Return the radii that the walls which stand still allow."""
        if self.reach:
            return self.reach(walkers)
        return -self.equation.depth(walkers.x.T)

    def _fit(self, walkers: Walkers, depth: Array | None = None) -> None:
        """Set the next balls. `depth` is the distance to the wall, if it is known."""
        if self.guide:
            walkers.scale[:] = self.guide.control.scale(walkers.x)
        room = self.room(walkers) if depth is None or self.reach else depth.copy()
        if self._halts and not self.reach and self.equation.geometry.patch_count:
            room[(room <= walkers.shell) & (room > 0)] = 0
        if self.guide and not self.reach:
            room = np.minimum(room, self.longest * walkers.scale)
        if self.horizon:
            np.minimum(room, longest_radius(self.equation.diffusivity), out=room)
            if self.equation.source_varies:
                np.minimum(room, self._to_meet_source(walkers), out=room)
        if self.equation.mover:
            room = room_by_mover(self.equation, walkers, room)
        if self.horizon and self._pass_horizon(walkers, room):
            return self._fit(walkers)
        self.stepper.fit(walkers, self.drift.fit(walkers, room) if self.drift else room)

    def _to_meet_source(self, walkers: Walkers) -> Array:
        """Return the radii of steps that no wall holds back: by their age, and their distance."""
        geometry = self.equation.geometry
        by_age = _OF_SPREAD * np.sqrt(self.equation.diffusivity * walkers.elapsed)
        by_place = _OF_FRAME * geometry.diagonal + geometry.beyond_box(walkers.x.T)
        return np.asarray(np.minimum(by_age, by_place) + _FIRST_SHELLS * walkers.shell)

    def _pass_horizon(self, walkers: Walkers, room: Array) -> bool:
        """Let the walkers that are gone escape, or put them back; tell if any were put back."""
        horizon = self.horizon
        assert horizon
        gone = (room > horizon.radius).nonzero()[0]
        gone = (
            gone[np.isinf(walkers.deadline[gone]) & walkers.in_service[gone]] if len(gone) else gone
        )
        if len(gone) == 0:
            return False
        returns = np.full(len(gone), horizon.returns)
        if self.has_own_drifts:
            returns &= ~walkers.drift[:, gone].any(axis=0)
        walkers.escape(gone[~returns])
        back, center = gone[returns], horizon.center[:, None]
        shrink = horizon.put_back / room[back]
        walkers.x[:, back] = center + (walkers.x[:, back] - center) * shrink
        if len(back):
            walkers.x[:, back] = step_inside(self.equation.geometry, walkers.x.T[back]).T
        # In the plane the logarithm of the distance is a martingale, which gives the law of the
        # furthest point. The way there and back is given its mean time.
        furthest = np.log(horizon.put_back) - np.log(shrink) / (1 - self.rng.random(len(back)))
        log_time = 2 * furthest - np.log(2 * self.equation.diffusivity)
        walkers.elapsed[back] += np.exp(np.minimum(log_time, _LONGEST_LOG_TIME))
        return bool(len(back))

    def moving(self, walkers: Walkers) -> Array:
        """Return the mask of the walkers that go on."""
        return walkers.moving(0 if self._halts else self.stepper.least)

    def time_left(self, walkers: Walkers, ahead: Array | float) -> Array:
        """Return the time at which to read data, one row for each row of `total`."""
        own = self.times is None or len(walkers.total) == 1
        wanted = walkers.deadline[None] if own or self.times is None else self.times[:, None]
        left: Array = wanted - (walkers.elapsed + ahead)
        # A time that has passed is done with, but data may be undefined below zero.
        latest = walkers.deadline if self.times is None else self.times[-1]
        np.copyto(left, latest, where=left <= 0)
        return left

    def _gather_source(
        self, walkers: Walkers, jump: Array, duration: Array, path: Array | None
    ) -> None:
        """Add the integral of q/ρc over the step, from one instant drawn within it."""
        equation, decay, weight = self.equation, self.equation.decay, walkers.weight
        assert equation.source
        span = -np.expm1(-decay * duration) / decay if decay else duration
        q: Array | float = equation.source.constant or 0.0
        if equation.source.timed or equation.source_varies:
            instant = self.rng.random(walkers.size) * span
            if decay:
                instant = -np.log1p(-decay * instant) / decay
            x = walkers.x
            if equation.source_varies or (self.reach and equation.boundary.cools):
                path = bearing(self.rng, jump, duration) if path is None else path
                x, weight = self._look_ahead(walkers, path * np.sqrt(instant), instant)
            q = source_of(equation, walkers.zone, self.time_left(walkers, instant), x.T)
        elif isinstance(equation.source, ByZone):
            q = equation.source.numbers.take(walkers.zone)
        walkers.gather(q * (span / equation.media.capacity.take(walkers.zone)), weight)

    def _look_ahead(self, walkers: Walkers, jump: Array, duration: Array) -> tuple[Array, Array]:
        """Return the places and weights that the walkers would have after a part of their step."""
        if not self.source_bouncer:
            if self.drift:
                jump = self.drift.displace(walkers, jump, duration, whole=False)
            return walkers.x + jump, walkers.weight
        copies = walkers.copy()
        copies.end_flights()
        self._displace(copies, jump, duration, whole=False)
        self.source_bouncer.finish(copies, _MOST_SOURCE_BOUNCES)
        return copies.x, copies.weight


def on_fixed_wall(equation: Equation, starts: Starts) -> Array:
    """Tell which starts lie on a fixed wall, or on its rim."""
    on_wall: Array = starts.depth == 0
    x = np.asfortranarray(starts.x[on_wall])
    t = starts.when(equation)[on_wall]
    on_wall[on_wall] = equation.boundary.fixed[fixed_wall(equation, t, x, np.zeros(len(x))).face]
    return on_wall
