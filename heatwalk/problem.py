"""What is to be solved: a domain, a material, and the data on them."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from heatwalk._checks import Array, Frozen, brief, norm, number, pick, show, vector
from heatwalk.domains.base import Domain, check_domain
from heatwalk.domains.fence import Fence
from heatwalk.domains.survey import Narrows
from heatwalk.formula import Data, DataLike
from heatwalk.walls import Condition, Wall, bind

NEEDS_INITIAL = "a finite t needs initial data: give Problem(..., initial=...), or ask for t=np.inf"


@dataclass(frozen=True)
class Material:
    """A uniform material, in any consistent units.

    Parameters
    ----------
    conductivity : float
        k; in SI, W/(m K).
    density : float
        ρ; in SI, kg/m³.
    specific_heat : float
        c; in SI, J/(kg K).
    """

    conductivity: float
    density: float
    specific_heat: float

    def __post_init__(self) -> None:
        for name in ("conductivity", "density", "specific_heat"):
            object.__setattr__(self, name, number(getattr(self, name), name, sign="positive"))

    @property
    def diffusivity(self) -> float:
        """k/(ρc), length² per time."""
        return self.conductivity / (self.density * self.specific_heat)


class Fences(NamedTuple):
    """The places that long steps keep off, where other walls bounce."""

    fixed: Fence | None = None
    strong: Fence | None = None  # with a much higher h than the rest
    narrows: Narrows | None = None


class _Stops(Protocol):
    """Where and when some walks stopped."""

    @property
    def position(self) -> Array: ...
    @property
    def time(self) -> Array: ...
    @property
    def elapsed(self) -> Array: ...
    @property
    def hit_wall(self) -> Array: ...
    @property
    def diffusivity(self) -> float: ...
    @property
    def _slack(self) -> float: ...


class Problem(Frozen):
    """The equation ρc (∂u/∂t + v·∇u + λu) = k Δu + q on a domain, with its data.

    Data is a number, a formula such as ``"sin(pi*x) * exp(-t)"``, or a vectorized function of
    `t`, shape (n,), and `x`, shape (n, d).

    Parameters
    ----------
    domain : Domain
    boundary : data, Insulated, Flux, Convection, or a dict of them
        One condition, or one for each face name, with ``"*"`` for the rest. Plain data fixes
        the temperature.
    initial : data, optional
        u at t = 0; as a function, `initial(x)`. Not needed for the steady state.
    source : data, optional
        q, power per volume.
    diffusivity : float, optional
        Length² per time; it sets k = diffusivity and ρc = 1. The default is 1.
    material : Material, optional
        In place of `diffusivity`.
    velocity : array_like, shape (d,), optional
        v, length per time.
    decay : float
        λ, per time.
    """

    domain: Domain
    material: Material
    diffusivity: float
    velocity: Array | None
    decay: float
    _initial: Data | None
    _source: Data | None
    _walls: tuple[Wall, ...]
    _wall_of_face: Array
    _fixed: Array
    _expected: tuple[str, ...]
    _fences = Fences()

    def __init__(
        self,
        domain: Domain,
        *,
        boundary: Condition | Mapping[str, Condition],
        initial: DataLike | None = None,
        source: DataLike | None = None,
        diffusivity: float | None = None,
        material: Material | None = None,
        velocity: ArrayLike | None = None,
        decay: float = 0.0,
    ) -> None:
        dim = check_domain(domain).dim
        if material is None:
            k = 1 if diffusivity is None else number(diffusivity, "diffusivity", sign="positive")
            material = Material(k, 1, 1)
        elif diffusivity is not None:
            raise ValueError("give diffusivity or material, not both")
        elif not isinstance(material, Material):
            raise TypeError(
                "material must be Material(conductivity, density, specific_heat), "
                f"got {brief(material)}"
            )
        drift = None if velocity is None else vector(velocity, "velocity", dim)
        heating = None if source is None else Data(source, "source", dim)
        walls, wall_of_face = _assign(boundary, domain)
        self._set(
            domain=domain,
            material=material,
            diffusivity=material.diffusivity,
            velocity=drift if drift is not None and drift.any() else None,
            decay=number(decay, "decay", sign="non-negative"),
            _initial=None if initial is None else Data(initial, "initial", dim, takes_time=False),
            _source=heating if heating and heating.constant != 0 else None,
            _walls=walls,
            _wall_of_face=wall_of_face,
            _fixed=np.array([wall.temperature is not None for wall in walls])[wall_of_face],
            _expected=_expected_faces(boundary, domain),
        )

    def __repr__(self) -> str:
        return f"<Problem on {self.domain!r}, diffusivity {self.diffusivity:.4g}>"

    def payoff(self, walks: _Stops) -> Array:
        """Return the paper's Z: the wall or initial value where each walk stopped.

        Parameters
        ----------
        walks : Walks
            From `walk`, on this problem's domain and with its diffusivity.

        Returns
        -------
        ndarray, of the shape of `walks.time`
            Its mean over the last axis estimates u.
        """
        if not hasattr(walks, "hit_wall"):
            raise TypeError(f"walks must be the Walks that walk() returns, got {brief(walks)}")
        if extras := [extra for extra in self._extras() if extra != "decay"]:
            raise ValueError(
                f"payoff cannot serve a problem with {' and '.join(extras)}: its value depends "
                "on more than where and when a walk stopped; use solve"
            )
        dim = walks.position.shape[-1]
        if dim != self.domain.dim or not math.isclose(walks.diffusivity, self.diffusivity):
            raise ValueError(
                f"walks has dimension {dim} and diffusivity {walks.diffusivity:g}, but the "
                f"problem has {self.domain.dim} and {self.diffusivity:g}; give these to walk"
            )
        x, hit = walks.position.reshape(-1, dim), walks.hit_wall.ravel()
        wall, inner = np.flatnonzero(hit), np.flatnonzero(~hit)
        values = np.empty(len(x))
        # The faces are looked up anew, since this domain may name its wall differently.
        point, _, face = self.domain._nearest(pick(x, wall))
        if (astray := norm(point - x[wall]) > walks._slack + 1e-3 * self.domain._diagonal).any():
            raise ValueError(
                f"walks must come from this problem's domain, but one hit a wall at "
                f"{show(x[wall[astray.argmax()]])}, where this has none"
            )
        values[wall] = self._temperature(walks.time.ravel()[wall], pick(x, wall), face)
        values[inner] = self._initial_at(pick(x, inner))
        if self.decay:
            values *= np.exp(-self.decay * walks.elapsed.ravel())
        return values.reshape(walks.time.shape)

    def _fenced(self, fences: Fences) -> "Problem":
        """Return a copy that knows the faces which its steps must keep off."""
        problem = copy.copy(self)
        problem._set(_fences=fences)
        return problem

    def _wall_faces(self) -> Iterator[tuple[Wall, Array]]:
        """Yield each condition with the mask of its faces."""
        for i, wall in enumerate(self._walls):
            yield wall, self._wall_of_face == i

    def _extras(self) -> list[str]:
        """Name what this problem has beyond the paper's."""
        has = {
            "a source": self._source is not None,
            "a velocity": self.velocity is not None,
            "decay": self.decay > 0,
            "insulated, flux or convective walls": not self._fixed.all(),
        }
        return [name for name, present in has.items() if present]

    def _by_wall(self, face: Array) -> Iterator[tuple[Wall, Array]]:
        """Yield each condition that occurs, with the indices of `face` that have it."""
        which = self._wall_of_face[face]
        for i in np.flatnonzero(np.bincount(which)):
            yield self._walls[i], np.flatnonzero(which == i)

    def _temperature(self, t: Array, x: Array, face: Array) -> Array:
        """Return the fixed wall values, of the shape of `t`; zero on other walls."""
        if len(self._walls) == 1 and self._walls[0].temperature:
            return self._walls[0].temperature(t, x)
        values = np.zeros(t.shape)
        for wall, index in self._by_wall(face):
            if wall.temperature:
                values[..., index] = wall.temperature(t.take(index, axis=-1), pick(x, index))
        return values

    def _initial_at(self, x: Array) -> Array:
        if self._initial is not None:
            return self._initial.at(x)
        if len(x):
            raise ValueError(NEEDS_INITIAL)
        return np.empty(0)


def _expected_faces(boundary: object, domain: Domain) -> tuple[str, ...]:
    """Return the faces that the user counts on.

    Without "*" a condition is needed even for the ends of a drill, which are cut away.
    """
    names = list(boundary) if isinstance(boundary, Mapping) else []
    return tuple(n for n in names if n != "*" and ("*" in names or n in domain._given_names))


def _assign(
    boundary: Condition | Mapping[str, Condition], domain: Domain
) -> tuple[tuple[Wall, ...], Array]:
    """Return the conditions in use, and for each face the index of its own."""
    faces = list(domain.faces)
    if not isinstance(boundary, Mapping):
        return (bind(boundary, "boundary", domain.dim),), np.zeros(len(faces), np.intp)
    listing = "the faces are " + ", ".join(map(repr, faces))
    if unknown := [name for name in boundary if name != "*" and name not in faces]:
        raise ValueError(f"boundary names the unknown face {unknown[0]!r}; {listing}")
    if (missing := [face for face in faces if face not in boundary]) and "*" not in boundary:
        raise ValueError(
            f"boundary has no condition for {', '.join(map(repr, missing))}; {listing}, "
            "and '*' stands for the rest"
        )
    walls = {name: bind(c, f"boundary[{name!r}]", domain.dim) for name, c in boundary.items()}
    used = [name for name in walls if name != "*" or missing]
    which = [used.index(face if face in walls else "*") for face in faces]
    return tuple(walls[name] for name in used), np.array(which)
