import base64
import io
import re

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import rtlib as rt
from rtlib.compiler.vector import notices
from rtlib.running import pool

MAP, B = rt.StandardMap(), rt.Strip(0.1)


@pytest.mark.parametrize(
    ("value", "error", "spec", "text"),
    [
        (0.551432, 0.000127, "", "0.55143 ± 0.00013"),
        (0.551432, 0.000127, ".3f", "0.55143 ± 0.00013"),
        (0.551432, 0.0127, ".3f", "0.551 ± 0.013"),
        (0.9061, 0.0072, "", "0.906 ± 0.007"),
        (-4.68, 0.097, "", "-4.68 ± 0.10"),
        (1781.05, 2.04, "", "1781.0 ± 2.0"),
        (123456.0, 789.0, "", "(1.235 ± 0.008)e5"),
        (4.02e-11, 3.4e-12, "", "(4.0 ± 0.3)e-11"),
        (1.0, 0.0, "", "1 ± 0"),
        (np.nan, np.nan, "", "nan ± nan"),
        (np.array([1, 0.7133]), np.array([0, 4e-4]), "", "1 ± 0, 0.7133 ± 0.0004"),
    ],
)
def test_an_estimate_prints_the_digits_that_it_earns(value, error, spec, text):
    assert format(rt.Estimate(value, error), spec) == text


@pytest.mark.parametrize("kind", ["run", "tail"])
def test_a_result_shows_itself_also_after_loading(kind, example_results, tmp_path):
    example_results[kind].save(tmp_path / "saved.nc")
    figures, settings = plt.get_fignums(), dict(mpl.rcParams)
    for result in example_results[kind], rt.load(tmp_path / "saved.nc"):
        card = result._repr_html_()
        facts = "StandardMap(K=0.65)", "Strip(halfwidth=0.1", f"{result.steps:.3g}"
        assert all(fact in card for fact in (*facts, f"{result.horizon:.3g}")) and "⚠" not in card
        picture = plt.imread(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', card)[1])))
        assert picture[..., :3].std() > 0.05
    assert plt.get_fignums() == figures and dict(mpl.rcParams) == settings


def test_doubts_are_shown_and_names_are_escaped():
    def step(x, y):
        return x, y

    def test(x, y):
        return x > 0.5

    step.__name__ = test.__name__ = "<script>alert(1)</script>"
    with pytest.warns(rt.RecurrenceWarning):
        run = rt.recurrences(system := rt.Map(step), rt.Predicate(test), 1e4)
    assert "never reached" in run._repr_html_()
    for card in run._repr_html_(), system._repr_html_():
        assert "&lt;script&gt;" in card and "<script" not in card


def test_plot_draws_the_curve_and_changes_no_setting(example_results):
    run = example_results["run"]
    _, given = plt.subplots()
    settings = dict(mpl.rcParams)
    assert run.plot(given, color="k") is given and len(given.figure.axes) == 1
    own = run.plot()
    assert len(own.figure.axes[0].images) == 1, "a run with a grid draws its map too"
    for ax, curve in (given, run), (own, run), (run.residence.plot(), run.residence):
        tau, p = ax.lines[0].get_data()
        assert len(tau) > 5 and p.tolist() == curve.survival(tau).tolist()
    assert dict(mpl.rcParams) == settings
    plt.close("all")


def test_a_warning_points_at_the_caller(example_results):
    with pytest.warns(rt.RecurrenceWarning) as caught:
        run = rt.recurrences(MAP, rt.Ball((0.5, 0.5), 0.01), 1e5)
        assert np.isnan([run.mean, run.kac.value, example_results["run"].survival(1e9)]).all()
        rt.Map(lambda x, y: (x + y, 0.5 * y))
    assert len(caught) >= 6 and {warning.filename for warning in caught} == {__file__}


def test_the_bar_starts_its_clock_after_the_first_work(monkeypatch):
    """By then the kernel has been compiled."""
    made, tqdm = [], notices.Bar
    monkeypatch.setattr(pool, "Bar", lambda **options: made.append(options) or tqdm(**options))
    rt.recurrences(MAP, B, 1e7)
    (options,) = made
    assert 0 < options["initial"] <= options["total"] == 1e7


@pytest.mark.parametrize(
    ("system", "axes", "labels"),
    [
        (rt.CatMap(), (0, 1), ("$x$", "$y$")),
        (rt.CatMap(), (1, 0), ("$y$", "$x$")),
        (rt.CoupledStandardMaps(), (0, 2), ("$x_{1}$", "$x_{2}$")),
        (rt.FroeschleMap(), (2, 3), ("$x_{2}$", "$p_{2}$")),
    ],
)
def test_a_map_names_its_coordinates_and_its_three_plain_colours(system, axes, labels):
    run = rt.recurrences(system, rt.Strip(0.1), 1e6, rt.Grid(10, axes=axes))
    ax = run.plot().figure.axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == labels
    assert [text.get_text() for text in ax.get_legend().texts] == ["set", "departures", "unvisited"]

    at = None if system.dim == 2 else np.zeros(4)
    out = rt.escape(system, rt.Strip(0.1), rt.Grid(10, axes=axes), limit=100, at=at)
    ax = out.plot().figure.axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == labels
