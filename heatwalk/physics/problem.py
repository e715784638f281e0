"""What is to be solved: a domain, a material, and the data on them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from heatwalk.data.data import Data, DataLike, warn_of_origins
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.moving import StillPart
from heatwalk.geometry.shapes.domain import Domain
from heatwalk.geometry.shapes.moving import parts_of
from heatwalk.geometry.wall.sampled import Wall
from heatwalk.physics.boundary import Boundary
from heatwalk.physics.drift import velocity_of
from heatwalk.physics.equation import NEEDS_FAR, Equation
from heatwalk.physics.material import Material, Medium, check_material, conductivity_of
from heatwalk.physics.regions import Contact, Region, resistances, wall_with, with_bodies
from heatwalk.physics.walls import Condition, Power, heating
from heatwalk.physics.zones import ByZone, Zones, by_zone
from heatwalk.support.arrays import Array, norm, pick
from heatwalk.support.checks import number
from heatwalk.support.frozen import Frozen, freeze
from heatwalk.support.messages import brief, listing, show, warn
from heatwalk.support.waiting import waiting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SERVED_BY_STOPS = ("decay", "a velocity", "an unbounded shape")
_SAME = 1e-9
_SI_DENSITIES, _HUGE = (10, 25_000), 20.0  # from foam to osmium; and a part of so many metres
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
    def diffusivity(self) -> Any: ...
    @property
    def slack(self) -> float: ...
    @property
    def drift(self) -> Any: ...
    @property
    def is_plain(self) -> bool: ...


class Problem(Frozen):
    """The equation ρc (∂u/∂t + v·∇u + λu) = k Δu + q on a domain, with its data.

    Data is a number, a formula such as ``"sin(pi*x) * exp(-t)"``, or a vectorized function of
    `t`, shape (n,), and `x`, shape (n, d).

    Parameters
    ----------
    domain : Domain
    boundary : data, Insulated, Flux, Power, Convection, Radiation, or a dict of them
        One condition, or one for each face name, with ``"*"`` for the rest. Plain data fixes
        the temperature, and the others add up.
    initial : data, optional
        u at t = 0; as a function, `initial(x)`. Not needed for the steady state.
    source : data or Power, optional
        q, power per volume; or a total.
    diffusivity : float, or array_like of shape (d,) or (d, d), optional
        Length² per time; it sets k = diffusivity and ρc = 1. The default is 1.
    material : Material, optional
        In place of `diffusivity`; with regions, of what lies in none.
    velocity : array_like of shape (d,), list of data, or callable, optional
        v, length per time: numbers or formulas, one for each axis; or `f(t, x)`, of shape (n, d).
    decay : float
        λ, per time.
    regions : dict of str and Region, optional
        Parts of the domain with a material, a source or an initial value of their own. Each
        body of an `Assembly` is one.
    contact : dict, optional
        Resistances between regions, such as ``{("die", "*"): 2e-5}``; in SI, m²K/W. ``"*"`` is
        whatever else the region touches.
    far : float, optional
        The steady temperature far away, in an unbounded shape from which walks can escape.
    """

    domain: Domain
    material: Material
    diffusivity: Any
    velocity: Any
    far: float | None
    decay: float
    _equation: Equation

    @waiting("setting up the problem")
    def __init__(
        self,
        domain: Domain,
        *,
        boundary: Condition | Mapping[str, Condition],
        initial: DataLike | None = None,
        source: DataLike | Power | None = None,
        diffusivity: ArrayLike | None = None,
        material: Material | None = None,
        velocity: Any = None,
        decay: float = 0.0,
        regions: Mapping[str, Region] | None = None,
        contact: Contact | None = None,
        far: float | None = None,
    ) -> None:
        geometry, mover = parts_of(domain)
        geometry = StillPart(geometry, mover) if mover else geometry
        dim, name = geometry.dim, "material" if diffusivity is None else "diffusivity"
        if material is None:
            material = Material(
                1 if diffusivity is None else conductivity_of(diffusivity, name), 1, 1
            )
        elif diffusivity is not None:
            raise ValueError("give diffusivity or material, not both")
        _warn_of_units(geometry, check_material(material, "material"))
        constant, varying = velocity_of(velocity, "velocity", dim)
        regions = with_bodies({} if regions is None else regions, geometry)
        wall = wall_with(regions, geometry)
        q, volume_error = _spread(heating(source, "source", dim), wall, None)
        equation = Equation(
            wall,
            Medium.of(material, dim, name),
            Boundary(boundary, wall),
            initial=None if initial is None else Data(initial, "initial", dim, takes_time=False),
            source=q,
            velocity=constant,
            decay=number(decay, "decay", sign="non-negative"),
            volume_error=volume_error,
            varying_velocity=varying,
            mover=mover,
            far=None if far is None else number(far, "far"),
        )
        _check_open_or_moving(equation)
        if regions:
            equation = _with_regions(equation, regions, {} if contact is None else contact)
        elif contact:
            raise ValueError("contact needs regions, between which it lies; got none")
        if emitter := equation.boundary.emitter:
            initials = [data for _, data in equation.initials]
            for data in [*initials, *equation.boundary.data("temperature", "ambient")]:
                emitter.check_data(data)
        freeze(
            self,
            domain=domain,
            material=material,
            diffusivity=material.diffusivity,
            velocity=velocity if varying else constant,
            far=equation.far,
            decay=equation.decay,
            _equation=equation,
        )
        parts = equation.source.parts if isinstance(equation.source, ByZone) else [equation.source]
        warn_of_origins([*equation.boundary.data(), *parts])

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw a slice with the regions and the conditions, to check a set-up by eye.

        The options are those of `Domain.plot`: ``problem.plot(z=0.005)``.
        """
        from heatwalk.analysis.shapes import plot_problem

        return plot_problem(self, ax, **options)

    def plot3d(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the wall of a 3-D body, coloured by condition; see `Domain.plot3d`."""
        from heatwalk.analysis.solids import plot_problem3d

        return plot_problem3d(self, ax, **options)

    def __repr__(self) -> str:
        zones = self._equation.zones
        regions = f", with the regions {listing(zones.names)}" if zones else ""
        return f"<Problem on {self.domain!r}{regions}>"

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
        if extras := [extra for extra in self._equation.extras if extra not in _SERVED_BY_STOPS] + [
            "a velocity that varies"
        ] * bool(self._equation.varying_velocity):
            raise ValueError(
                f"payoff cannot serve a problem with {' and '.join(extras)}: its value depends "
                "on more than where and when a walk stopped; use solve"
            )
        if not walks.is_plain:
            raise ValueError(
                "payoff needs walks with walls that stand still and absorb, and one constant "
                "drift or none; use solve"
            )
        dim = walks.position.shape[-1]
        if dim != self.domain.dim or not _same_diffusivity(
            walks.diffusivity, self.diffusivity, dim
        ):
            raise ValueError(
                f"walks has dimension {dim} and diffusivity {brief(walks.diffusivity)}, but the "
                f"problem has {self.domain.dim} and {brief(self.diffusivity)}; give these to walk"
            )
        wanted = np.zeros(dim) if self.velocity is None else -self.velocity
        given = np.zeros(dim) if walks.drift is None else walks.drift
        if not np.allclose(given, wanted, atol=0):
            raise ValueError(
                f"payoff needs walks whose drift is minus the problem's velocity, but theirs is "
                f"{show(given)}; give walk(..., drift={(wanted + 0).tolist()})"
            )
        x, hit = walks.position.reshape(-1, dim), walks.hit_wall.ravel()
        has_escaped = np.isinf(walks.elapsed.ravel())
        if has_escaped.any() and self.far is None and not self.decay:
            raise ValueError(NEEDS_FAR)
        wall, inner = np.flatnonzero(hit), np.flatnonzero(~hit & ~has_escaped)
        values, geometry = np.full(len(x), self.far or 0.0), self._equation.geometry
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


def _check_open_or_moving(equation: Equation) -> None:
    if equation.far is not None and equation.geometry.span.is_bounded:
        raise ValueError(
            f"far is for an unbounded shape, but this one is bounded; got {equation.far}"
        )
    if (loose := equation.moving_faces & ~equation.boundary.fixed).any():
        raise ValueError(
            f"the faces {listing(np.array(equation.geometry.faces)[loose].tolist())} move, so "
            "boundary must give them a fixed temperature. If faces that stand still share their "
            "names, tell them apart by named"
        )
    if equation.mover and equation.source and equation.source.is_spread:
        raise ValueError("source cannot be a Power in a moving shape, whose volume changes")


def _warn_of_units(geometry: Geometry, material: Material) -> None:
    in_si = material.density is None or _SI_DENSITIES[0] <= material.density <= _SI_DENSITIES[1]
    size = float(np.max(geometry.box[1] - geometry.box[0]))
    if geometry.is_unscaled_file and in_si and size >= _HUGE:
        warn(
            f"the mesh is {size:.4g} long, which with a material in SI units is metres. If its "
            "file is in millimetres, give Mesh.load(path, scale=0.001)"
        )


def _same_diffusivity(one: Any, other: Any, dim: int) -> bool:
    if other is None:
        return False
    matrices = [each if np.ndim(each) == 2 else each * np.eye(dim) for each in (one, other)]
    return bool(np.allclose(matrices[0], matrices[1], rtol=_SAME, atol=0))


def _spread(source: Data | None, wall: Wall, zone: int | None) -> tuple[Data | None, float]:
    """Return a source for a zone or the body, and the relative error that its volume brings."""
    if not (source and source.is_total):
        return source, 0.0
    size = wall.volume(zone).check(f"the volume that {source.name} is spread over")
    if size.value == np.inf:
        raise ValueError(
            f"{source.name} is a total, but its shape is unbounded or moves; give a power per "
            "volume, or a bounded Region"
        )
    return source.spread_over(size.value), size.error


def _with_regions(plain: Equation, regions: Mapping[str, Region], contact: Contact) -> Equation:
    partition, dim = plain.wall.partition, plain.dim
    media, sources, initials = [plain.medium], [plain.source], [plain.initial]
    error = plain.volume_error
    for zone, (name, region) in enumerate(regions.items(), 1):
        where = f"regions[{name!r}]"
        source, own_error = _spread(
            heating(region.source, f"{where} source", dim), plain.wall, zone
        )
        error = max(error, own_error)
        media.append(Medium.of(region.material, dim, where) if region.material else plain.medium)
        sources.append(plain.source if region.source is None else source)
        initials.append(plain.initial)
        if region.initial is not None:
            initials[-1] = Data(region.initial, f"{where} initial", dim, takes_time=False)
    names = tuple(regions)
    zones = Zones(names, partition, tuple(media), resistances(contact, names, plain.wall))
    if plain.has_velocity and not zones.is_one_material:
        raise ValueError(
            "velocity cannot be given with regions of other materials or with a contact, as it "
            "would move their interfaces; a region may have a source and an initial value"
        )
    has_initial = all(initials[zone] for zone in zones.present)
    return replace(
        plain,
        medium=max((media[zone] for zone in zones.present), key=lambda each: each.diffusivity),
        source=by_zone(sources, partition, "source"),
        initial=by_zone(initials, partition, "initial") if has_initial else None,
        volume_error=error,
        zones=zones,
    )


def equation_of(problem: object) -> Equation:
    """Return the equation of a problem, after checking that it is one."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(domain, boundary=...), got {brief(problem)}")
    return problem._equation
