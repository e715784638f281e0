"""The contract between a problem and the rest of the package."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from heatwalk.data.data import Data
from heatwalk.geometry.composite.wrapper import framed
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.moving import Mover, numbers_among
from heatwalk.geometry.rays import Distance
from heatwalk.geometry.sampling import wall_points
from heatwalk.geometry.wall.resolved import wall_of
from heatwalk.geometry.wall.sampled import Wall
from heatwalk.physics.boundary import Boundary
from heatwalk.physics.drift import VectorField
from heatwalk.physics.material import Medium
from heatwalk.physics.zones import ByZone, Media, Zones, by_part
from heatwalk.support.arrays import Array, norm
from heatwalk.support.frozen import Remembering

_WALL_SAMPLES = 256
NEEDS_FAR = (
    "t=np.inf needs the temperature far away, as walks can escape from this shape: give "
    "Problem(..., far=...)"
)
NEEDS_INITIAL = "a finite t needs initial data: give Problem(..., initial=...), or ask for t=np.inf"


@dataclass(frozen=True, eq=False)
class Equation(Remembering):
    """ρc (∂u/∂t + v·∇u + λu) = k Δu + q on a shape, with checked data.

    Users hold a `Problem`, and everything else works with its equation. A term that is absent is
    None, so that it costs nothing. With `zones`, `medium` is the one in which heat is quickest.
    """

    wall: Wall
    medium: Medium
    boundary: Boundary
    initial: Data | None
    source: Data | None
    velocity: Array | None
    decay: float
    volume_error: float = 0.0  # relative, of a volume that a power is spread over
    zones: Zones | None = None
    varying_velocity: VectorField | None = None  # in place of `velocity`
    mover: Mover | None = None  # The body is then what lies within both that and `geometry`.
    far: float | None = None
    runs_forward: bool = False  # whether data is read at a walk's age, and not at the time left

    @property
    def geometry(self) -> Geometry:
        """The shape of the body."""
        return self.wall.body

    @property
    def dim(self) -> int:
        """The dimension of space."""
        return self.geometry.dim

    @property
    def diffusivity(self) -> float:
        """κ, length² per time."""
        return self.medium.diffusivity

    @cached_property
    def media(self) -> Media:
        """The media by zone."""
        return Media(self.zones.media if self.zones else [self.medium], self.dim)

    @property
    def media_in_use(self) -> list[Medium]:
        """Those of the zones that are not empty."""
        return (
            [self.zones.media[zone] for zone in self.zones.present] if self.zones else [self.medium]
        )

    @property
    def least_diffusivity(self) -> float:
        """The least κ of any zone, along any axis."""
        return min(medium.diffusivity * medium.narrowest**2 for medium in self.media_in_use)

    @property
    def least_conductivity(self) -> float:
        """The least k of any zone, as a step of a given radius feels it along any axis."""
        return min(medium.conductivity * medium.narrowest for medium in self.media_in_use)

    def zone_at(self, x: Array) -> Array:
        """Return the zones of (n, d) points; zero without regions."""
        return self.wall.partition.zone_at(x)

    @cached_property
    def depth(self) -> Distance:
        """A signed bound on the size of the largest step that crosses no wall."""
        shape = None if self.zones else self.medium.shape
        if shape is None:
            return self.geometry.bound
        return self.geometry.remember(
            ("stretched", shape.tobytes()), partial(self.geometry.stretched, shape)
        )

    def depth_at(self, t: Array, x: Array) -> Array:
        """Return how far (n, d) points are inside at (n,) times, at least."""
        depth = -self.geometry.bound(x)
        return np.minimum(depth, -self.mover.view(t, x).distance) if self.mover else depth

    @property
    def moving_faces(self) -> Array:
        """The mask of the faces that move."""
        faces = self.geometry.faces
        own = numbers_among(faces, self.mover.faces if self.mover else ())
        return np.isin(np.arange(len(faces)), own)

    @property
    def has_velocity(self) -> bool:
        """Whether there is one of either kind."""
        return self.velocity is not None or self.varying_velocity is not None

    @property
    def has_timed_paths(self) -> bool:
        """Whether the paths or the weights of walks depend on the time that they start at."""
        timed_velocity = self.varying_velocity and self.varying_velocity.timed
        walls = self.boundary.is_timed("h") or self.boundary.has_laws
        return bool(self.mover or timed_velocity or walls)

    @property
    def bounces(self) -> bool:
        """Whether steps may reach over a wall or an interface."""
        return self.boundary.bounces or self.zones is not None

    @property
    def source_varies(self) -> bool:
        """Whether the source may depend on place within a zone."""
        source = self.source
        return source.varies if isinstance(source, ByZone) else bool(source and source.placed)

    @property
    def sources(self) -> list[tuple[int | None, Data]]:
        """The source of each zone that has one; the zone is None if all have the same."""
        return by_part(self.source)

    @property
    def initials(self) -> list[tuple[int | None, Data]]:
        """The same for the initial values."""
        return by_part(self.initial)

    def check_times(self, times: Array) -> None:
        """Refuse times that the equation has not the data for."""
        is_timed = bool(np.isfinite(times).any())
        if is_timed and self.initial is None:
            raise ValueError(NEEDS_INITIAL)
        if self.mover and np.isinf(times).any():
            raise ValueError("a moving shape has no steady state; ask for a finite t, not np.inf")
        needs = "a finite t" if is_timed else "velocity or decay"
        has_clock = all(medium.timed for medium in self.media_in_use)
        if not has_clock and (is_timed or self.has_velocity or self.decay):
            raise ValueError(
                f"{needs} needs the density and the specific heat of every material: give "
                "Material(conductivity, density, specific_heat)"
                + ", or ask for t=np.inf"
                * is_timed
            )

    @property
    def extras(self) -> list[str]:
        """The names of what this equation has beyond the paper's."""
        has = {
            "a source": self.source is not None,
            "a velocity": self.has_velocity,
            "decay": self.decay > 0,
            "insulated, flux or convective walls": self.boundary.bounces,
            "regions": self.zones is not None,
            "moving walls": self.mover is not None,
            "an unbounded shape": not (self.geometry.span.is_bounded or self.mover),
        }
        return [name for name, present in has.items() if present]

    @cached_property
    def speed(self) -> float:
        """The size of the velocity, as steps measure it; of one that varies, across the wall.

        The latter is from samples, and only chooses first steps and the shell.
        """
        if self.varying_velocity:
            x, normal, _ = wall_points(self.geometry, _WALL_SAMPLES)
            across = np.sum(self.varying_velocity.lenient(np.zeros(len(x)), x) * normal.T, axis=0)
            return float(np.fmax.reduce(np.abs(across), initial=0)) / self.medium.narrowest
        if self.velocity is None:
            return 0.0
        return float(norm(self.medium.matrix(self.dim, -1 / 2) @ self.velocity))

    @property
    def transport_length(self) -> float:
        """The width of the layers that drift and decay make; infinite without them."""
        steepness = max(
            self.speed / self.diffusivity, math.sqrt(self.decay / self.least_diffusivity)
        )
        return 1 / steepness if steepness else math.inf

    @property
    def measure_error(self) -> float:
        """The relative standard error of the data, from measured areas and volumes."""
        return max(self.volume_error, self.boundary.area_error)

    def for_steady_state(self) -> "Equation":
        """Return an equation with the same steady state, in which heat diffuses at the rate 1.

        The paths of its walks do not depend on k, so a seeded result varies smoothly with it.
        """
        return self if self.has_velocity or self.decay else self._steady

    def around(self, x: Array, times: Array) -> "Equation":
        """Return the same equation for (n, d) points and some times.

        A shape that has no length of its own, as half of space, takes its tolerances from these.
        """
        span = self.geometry.span
        if span.size or self.zones:
            return self
        reach = np.sqrt(self.diffusivity * times[np.isfinite(times)].max(initial=0))
        x = np.r_[x, np.where(span.core[0] <= span.core[1], span.core[0], np.nan)[None]]
        lo, hi = np.fmin.reduce(x, initial=np.inf), np.fmax.reduce(x, initial=-np.inf)
        return replace(self, wall=wall_of(framed(self.geometry, [(lo - reach, hi + reach)])))

    @cached_property
    def _steady(self) -> "Equation":
        zones = self.zones
        if zones:
            zones = replace(zones, media=tuple(each.for_steady_state() for each in zones.media))
        return replace(self, medium=self.medium.for_steady_state(), zones=zones)

    def initial_at(self, x: Array) -> Array:
        """Return the (n,) initial values at (n, d) points."""
        if self.initial is not None:
            return self.initial.at(x)
        if len(x):
            raise ValueError(NEEDS_INITIAL)
        return np.empty(0)
