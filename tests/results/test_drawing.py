"""The colours of a map of times, and the saving of a figure."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

import rtlib as rt
from rtlib import plot
from rtlib.chapter import Chapter
from rtlib.results import drawing


def naive_colour(time, inside, scale):
    if 0 < time < 1.5:
        name = drawing.DEPARTURE_COLOUR
    elif inside:
        name = drawing.SET_COLOUR
    elif np.isfinite(time):
        return scale.to_rgba(time, bytes=True)
    else:
        name = "white"
    return np.round(255 * np.array(to_rgba(name)))


@pytest.mark.parametrize("times", [[np.nan, np.inf, 1, 1.4, 2, 30, 1e6], [np.nan]])
def test_each_cell_has_the_colour_of_its_time(times):
    generator, scale = np.random.default_rng(0), drawing.time_scale(1e3)
    time, inside = generator.choice(times, (7, 5)), generator.random((7, 5)) < 0.3
    ax = Figure().add_subplot()
    drawing.time_map(ax, rt.Grid((7, 5)).label(time, "time"), inside, scale, "", "x y")
    expected = [[naive_colour(time[i, j], inside[i, j], scale) for i in range(7)] for j in range(5)]
    assert np.array_equal(ax.images[0].get_array(), expected)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_figure_is_drawn_once_for_each_file_and_then_keeps_its_layout(tmp_path, layout):
    chapter = Chapter("figure", {"output": str(tmp_path), "In": ["output = None", ""]})
    with mpl.rc_context({"figure.constrained_layout.use": bool(layout)}):
        figure, draws = Figure(layout=layout), []
        ax = figure.add_subplot()
        figure.canvas.mpl_connect("draw_event", draws.append)
        chapter.save_figure(figure)
        assert len(draws) == 2

        place = ax.get_position().bounds
        ax.set_title("a\ntall\ntitle")
        figure.savefig(tmp_path / "shown.png")
        assert ax.get_position().bounds == place
        chapter.save_figure(figure)
        assert (ax.get_position().bounds != place) == bool(layout)


@pytest.mark.parametrize("total", [None, 1e6])
def test_a_density_has_the_same_colours_in_any_units(total):
    def colours(size):
        def cat(x, y):
            return 2 * x + y, x + y

        system, grid = rt.Map(cat, ranges=(0, size)), rt.Grid(20, x=(0, size / 4))
        run = rt.recurrences(system, rt.Strip(size / 8), 1e6, grid)
        _, (ax,) = plot.panels(1, 1, (3, 3))
        plot.density_map(ax, run.density, total=total)
        return np.asarray(ax.images[0].get_array())

    assert np.array_equal(colours(1), colours(8))
    assert len(np.unique(colours(8).reshape(400, -1), axis=0)) > 10
