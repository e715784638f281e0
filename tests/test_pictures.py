"""Pictures of walls in space, of thin slices and of fields; and the units on their labels."""

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import heatwalk as hw
from heatwalk.analysis.fields import plot_slice_values, plot_wall_values
from heatwalk.analysis.shapes import plot_domain, plot_problem
from heatwalk.analysis.sight import View, look
from heatwalk.analysis.solids import plot_domain3d, plot_problem3d
from heatwalk.geometry.shapes.domain import geometry_of
from heatwalk.geometry.wall.listing import list_faces
from heatwalk.geometry.wall.resolved import wall_of
from heatwalk.physics.problem import equation_of
from tests.helpers import box_mesh

BOX = hw.Box([0, 0, 0], [3, 2, 1])
WALL = wall_of(geometry_of(BOX))
FILM = hw.Box([20, 10, 1.6], [70, 50, 1.635])
BOARD = hw.Problem(
    hw.Box([0, 0, 0], [100, 60, 1.6]) | FILM,
    boundary=0,
    regions={"film": hw.Region(FILM, source=1)},
)
UNITS = {"length": "mm", "time": "s", "temperature": "°C"}


@pytest.fixture
def ax():
    return Figure().subplots()


def height(x, zone):
    return x[:, 2]


def colours_in(ax):
    pixels = np.asarray(ax.images[0].get_array()).reshape(-1, 4)
    return {to_hex(each / 255) for each in np.unique(pixels[pixels[:, 3] > 0], axis=0)}


def legend_of(ax):
    handles, labels = ax.get_legend_handles_labels()
    return {name: to_hex(each.get_facecolor()) for each, name in zip(handles, labels, strict=True)}


@pytest.mark.parametrize(
    "shape", [BOX, box_mesh(*BOX.bounds), hw.Implicit(BOX.distance, BOX.bounds)]
)
@pytest.mark.parametrize("view", [View(30, -60), View(90, -90), View(0, 0), View(-50, 200)])
def test_a_picture_has_true_proportions(shape, view):
    sight = look(geometry_of(shape), view, 100)
    shadow = np.abs(view.axes[2]) @ [2, 3, 6]
    assert sight.seen.sum() * sight.pixel**2 == pytest.approx(shadow, rel=0.03)
    assert np.abs(BOX.distance(sight.point)).max() < 1e-4


def test_lines_follow_steps_and_silhouettes_alone():
    ball = look(geometry_of(hw.Ball([0, 0, 0], 1)), View(30, 10), 200)
    lined = ball.view.project(ball.point[ball.edges()[ball.seen]])
    assert np.linalg.norm(lined, axis=1).min() > 0.97
    top = look(geometry_of(BOX | hw.Box([1, 0, 0], [3, 2, 2])), View(90, -90), 90)
    middle = len(top.seen) // 2
    lines = top.corner[0] + top.pixel * (np.flatnonzero(top.edges()[middle]) + 0.5)
    np.testing.assert_allclose(lines, [0, 0, 1, 1, 3, 3], atol=top.pixel)


def test_hidden_faces_are_hidden(ax):
    legend = legend_of(plot_domain3d(BOX, ax, resolution=60))
    assert colours_in(ax) == {legend[name] for name in ("xmax", "ymin", "zmax")}
    assert "zmin (not in view)" in legend
    below = plot_domain3d(BOX, Figure().subplots(), elev=-90, resolution=60)
    assert colours_in(below) == {legend["zmin (not in view)"]}
    # This tag faces the eye, but lies behind a fin.
    fins = (BOX | BOX.translate([0, 3, 0])).named("rest").tag("far", at=[1, 3, 0.5])
    ax = plot_domain3d(fins, Figure().subplots(), elev=0, azim=-90, resolution=60)
    assert colours_in(ax) == {legend_of(ax)["rest"]}


def test_conditions_have_the_colours_of_slices(ax):
    problem = hw.Problem(BOX, boundary={"xmax": 1, "*": hw.Insulated()})
    flat = plot_problem(problem, Figure().subplots(), resolution=20)
    handles, labels = flat.get_legend_handles_labels()
    expected = dict(zip(labels, (to_hex(each.get_color()[0]) for each in handles), strict=True))
    assert legend_of(plot_problem3d(problem, ax, resolution=60)) == expected
    assert colours_in(ax) == set(expected.values())


def test_numbers_are_written_on_their_faces(ax):
    shape = BOX - hw.Cylinder([1, 1, -1], [1, 1, 2], 0.5)
    plot_domain3d(shape, ax, resolution=200)
    faces, (right, up, eye) = list_faces(geometry_of(shape)), View(30, -60).axes
    written = [text for text in ax.texts if text.get_gid() == "number"]
    for text in written:
        x, y = text.get_position()
        ray = x * right + y * up + np.linspace(5, -5, 2000)[:, None] * eye
        face = shape.closest(ray[np.argmax(shape.distance(ray) < 0)]).face
        assert faces[int(text.get_text())].names == (shape.faces[face],)
    assert len(written) == 4


def test_axes_in_space_give_their_view_and_their_place():
    figure = Figure()
    given = figure.add_subplot(1, 2, 2, projection="3d", elev=-90, title="below")
    ax = plot_domain3d(BOX, given, resolution=40)
    assert figure.axes == [ax] and ax.get_subplotspec().colspan == range(1, 2)
    assert ax.get_title() == "below" and colours_in(ax) == {legend_of(ax)["zmin"]}
    figure.draw_without_rendering()


def test_values_are_read_just_inside_in_their_zones(ax):
    def values(x, zone):
        assert np.mean(zone == (x[:, 2] > 1.6)) > 0.99
        assert np.mean(BOARD.domain.distance(x) < 0) > 0.99
        return zone

    plot_wall_values(equation_of(BOARD).wall, values, ax, elev=90, azim=-90, resolution=100)
    assert ax.images[0].get_array().mean() == pytest.approx(2000 / 6000, rel=0.05)


def test_the_view_shows_the_hottest_place_or_tells_why_not():
    def draw(hottest, **view):
        ax = Figure().subplots()
        options = {"hottest": hottest, "resolution": 60, "units": UNITS}
        plot_wall_values(WALL, lambda x, zone: 1 - x[:, 2], ax, **options, **view)
        assert ax.images[0].get_clim() == pytest.approx((0, 1), abs=1e-4)
        return np.quantile(
            ax.images[0].get_array().compressed(), 0.7
        ), ax.get_legend_handles_labels()[1]

    assert draw([1, 1, 0]) == (pytest.approx(1, abs=0.01), ["hottest: 1 °C at (1, 1, 0) mm"])
    assert draw([1, 1, 0], elev=60)[1][0].endswith(", hidden")
    assert draw([1, 1, 0.4])[1][0].endswith(", inside the body")
    assert draw([0, 2, 0])[1][0].endswith("mm")


def test_without_a_mark_the_view_shows_the_largest_value(ax):
    plot_wall_values(
        WALL, lambda x, zone: -np.linalg.norm(x - [1, 1, 0], axis=1), ax, resolution=60
    )
    assert ax.images[0].get_array().max() > -0.1 and ax.get_legend() is None


def test_a_film_shows_on_a_stretched_slice(ax):
    plot_problem(BOARD, ax, y=30, units=UNITS)
    assert (ax.get_ylabel(), ax.get_aspect()) == ("z (mm)\nstretched ×30", 30)
    assert (ax.get_xlabel(), ax.get_title()) == ("x (mm)", "y = 30 mm")
    (film,) = ax.collections[2].get_paths()
    np.testing.assert_allclose(film.get_extents().extents, [20, 1.6, 70, 1.635], atol=1e-3)
    true = plot_domain(BOARD.domain, Figure().subplots(), y=30, stretch=1)
    assert (true.get_ylabel(), true.get_aspect()) == ("z", 1)


def test_a_rod_gets_points_across_it(ax):
    rod = hw.Problem(hw.Cylinder([0, 0, 0], [0, 0, 200], 2), boundary="z")
    grid = hw.slice_grid(rod.domain, 20, y=0)
    assert grid.shape == (20, 8, 3)
    hw.solve(rod, grid, np.inf, n=10, rng=0).plot(ax, units=UNITS)
    assert (ax.get_xlabel(), ax.get_aspect()) == ("x (mm)\nstretched ×20", 1 / 20)
    assert ax.child_axes[0].get_ylabel() == "temperature u (°C)"


def test_slices_of_values(ax):
    wall = equation_of(BOARD).wall
    plot_slice_values(wall, lambda x, zone: zone, ax, y=30, resolution=20)
    (mesh, _), corners = ax.collections, np.asarray(ax.collections[0].get_coordinates())
    areas = np.diff(corners[:, :1, 1], axis=0) * np.diff(corners[:1, :, 0], axis=1)
    assert np.sum(areas * mesh.get_array()) == pytest.approx(50 * 0.035, rel=1e-3)
    top = plot_slice_values(WALL, height, Figure().subplots(), z=1, resolution=20)
    assert 1 - 1e-6 < top.collections[0].get_array().max() < 1
    rods = wall_of(geometry_of(hw.Box([0], [1]) | hw.Box([2], [3])))
    curve = plot_slice_values(rods, lambda x, zone: x[:, 0] ** 2, Figure().subplots())
    x, u = curve.lines[0].get_data()
    np.testing.assert_allclose(u, np.where(abs(abs(x - 1.5) - 1) < 0.5, x**2, np.nan), atol=1e-6)


def test_units_suit_the_quantity():
    problem = hw.Problem(hw.Hypercube(1), boundary="x", initial=0)

    def labels(asked, **more):
        u = hw.solve(problem, asked, [0.1, 0.2], n=200, rng=0)
        ax = u.plot(Figure().subplots(), units=UNITS | more)
        return ax.get_xlabel(), ax.get_ylabel()

    assert labels([0.5]) == ("time t (s)", "temperature u (°C)")
    assert labels(np.linspace(0.1, 0.9, 9)[:, None])[0] == "x (mm)"
    assert labels(hw.Gradient([0.5]))[1] == "gradient of u (°C/mm)"
    assert labels(hw.HeatFlow("xmax"))[1] == "heat flow in"
    assert labels(hw.HeatFlow("xmax"), value="W")[1] == "heat flow in (W)"


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda: plot_domain(BOX, units="mm"), TypeError, "units must be a dict"),
        (lambda: plot_domain(BOX, units={"x": "mm"}), ValueError, "among 'length'.* got 'x'"),
        (lambda: plot_domain(BOX, stretch=0), ValueError, "stretch must be"),
        (lambda: plot_domain3d(hw.Hypercube(2)), ValueError, "plot3d needs .* got dimension 2"),
        (lambda: plot_domain3d(BOX, elev="top"), TypeError, "elev must be"),
        (lambda: plot_domain3d(BOX, resolution=0), ValueError, "resolution must be"),
        (lambda: plot_wall_values(WALL, height, hottest=[0, 0]), ValueError, "hottest must"),
        (lambda: plot_wall_values(WALL, lambda x, zone: x), ValueError, "values must return"),
    ],
)
def test_bad_input_is_refused(draw, error, message):
    with pytest.raises(error, match=message):
        draw()
