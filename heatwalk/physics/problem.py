"""What is to be solved: a domain, a material, and the data on them."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.data.data import Data, DataLike
from heatwalk.physics.boundary import Boundary
from heatwalk.physics.equation import Equation
from heatwalk.physics.material import Material, Medium
from heatwalk.physics.walls import Condition, Power, heating
from heatwalk.probing.measure import volume
from heatwalk.shapes.domain import Domain, geometry_of
from heatwalk.support.arrays import Array, norm, pick
from heatwalk.support.checks import number, vector
from heatwalk.support.frozen import Frozen, freeze
from heatwalk.support.messages import brief, show

_ASTRAY = 1e-3  # of the size: a walk that hit a wall this far from ours is from another shape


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
    def slack(self) -> float: ...
    @property
    def drift(self) -> Array | None: ...


class Problem(Frozen):
    """The equation ρc (∂u/∂t + v·∇u + λu) = k Δu + q on a domain, with its data.

    Data is a number, a formula such as ``"sin(pi*x) * exp(-t)"``, or a vectorized function of
    `t`, shape (n,), and `x`, shape (n, d).

    Parameters
    ----------
    domain : Domain
    boundary : data, Insulated, Flux, Power, Convection, or a dict of them
        One condition, or one for each face name, with ``"*"`` for the rest. Plain data fixes
        the temperature.
    initial : data, optional
        u at t = 0; as a function, `initial(x)`. Not needed for the steady state.
    source : data or Power, optional
        q, power per volume; or a total.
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
    _equation: Equation

    def __init__(
        self,
        domain: Domain,
        *,
        boundary: Condition | Mapping[str, Condition],
        initial: DataLike | None = None,
        source: DataLike | Power | None = None,
        diffusivity: float | None = None,
        material: Material | None = None,
        velocity: ArrayLike | None = None,
        decay: float = 0.0,
    ) -> None:
        geometry = geometry_of(domain)
        dim = geometry.dim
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
        q, volume_error = heating(source, "source", dim), 0.0
        if q and q.is_total:
            size = volume(geometry)
            q, volume_error = q.spread_over(size.value), size.error
        equation = Equation(
            geometry,
            Medium.of(material),
            Boundary(boundary, geometry),
            initial=None if initial is None else Data(initial, "initial", dim, takes_time=False),
            source=q,
            velocity=drift if drift is not None and drift.any() else None,
            decay=number(decay, "decay", sign="non-negative"),
            volume_error=volume_error,
        )
        freeze(
            self,
            domain=domain,
            material=material,
            diffusivity=material.diffusivity,
            velocity=equation.velocity,
            decay=equation.decay,
            _equation=equation,
        )

    def __repr__(self) -> str:
        return f"<Problem on {self.domain!r}, diffusivity {self.diffusivity:.4g}>"

    def payoff(self, walks: _Stops) -> Array:
        """Return the paper's Z: the wall or initial value where each walk stopped.

        Parameters
        ----------
        walks : Walks
            From `walk`, on this problem's domain, with its diffusivity and minus its velocity.

        Returns
        -------
        ndarray, of the shape of `walks.time`
            Its mean over the last axis estimates u.
        """
        if not hasattr(walks, "hit_wall"):
            raise TypeError(f"walks must be the Walks that walk() returns, got {brief(walks)}")
        if extras := [
            extra for extra in self._equation.extras if extra not in ("decay", "a velocity")
        ]:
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
        wanted = np.zeros(dim) if self.velocity is None else -self.velocity
        given = np.zeros(dim) if walks.drift is None else walks.drift
        if not np.allclose(given, wanted, atol=0):
            raise ValueError(
                f"payoff needs walks whose drift is minus the problem's velocity, but theirs is "
                f"{show(given)}; give walk(..., drift={(wanted + 0).tolist()})"
            )
        x, hit = walks.position.reshape(-1, dim), walks.hit_wall.ravel()
        wall, inner = np.flatnonzero(hit), np.flatnonzero(~hit)
        values, geometry = np.empty(len(x)), self._equation.geometry
        # The faces are looked up anew, since this domain may name its wall differently.
        point, _, face = geometry.nearest(pick(x, wall))
        astray = norm(point - x[wall]) > walks.slack + _ASTRAY * geometry.diagonal
        if astray.any():
            raise ValueError(
                f"walks must come from this problem's domain, but one hit a wall at "
                f"{show(x[wall[astray.argmax()]])}, where this has none"
            )
        values[wall] = self._equation.boundary.temperature(
            walks.time.ravel()[wall], pick(x, wall), face
        )
        values[inner] = self._equation.initial_at(pick(x, inner))
        if self.decay:
            values *= np.exp(-self.decay * walks.elapsed.ravel())
        return values.reshape(walks.time.shape)


def equation_of(problem: object) -> Equation:
    """Return the equation of a problem, after checking that it is one."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(domain, boundary=...), got {brief(problem)}")
    return problem._equation
