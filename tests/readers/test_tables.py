import subprocess
import sys

import naive
import numpy as np
import pandas
import pytest

import rtlib as rt

pytestmark = pytest.mark.filterwarnings("ignore:.*periodic by default")
MAP, B, GRID = rt.StandardMap(), rt.Strip(0.1), rt.Grid(8)
TRACK = rt.orbit(MAP, (0.003, 0.001), 400).round(6)
EXPECTED = naive.statistics([TRACK.tolist()], naive.strip(0.1), cells=8)


def table(delimiter=",", number="{:.6f}".format, above="", rows=TRACK, end="\n"):
    return above + "".join(delimiter.join(map(number, row)) + end for row in rows)


def comma(value):
    return f"{value:.6f}".replace(".", ",")


def read(tmp_path, content, **options):
    path = tmp_path / "data.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return rt.recurrences_in(path, B, GRID, **options)


@pytest.mark.slow
def test_an_orbit_of_ours_equals_the_engine(tmp_path, monkeypatch):
    monkeypatch.setattr(rt.readers.source, "ROWS", 1001)
    starts = np.random.default_rng(0).random((20, 2)) / 100
    tracks = np.array([rt.orbit(MAP, start, 5000) for start in starts])
    np.save(tmp_path / "all.npy", np.asfortranarray(tracks))
    np.save(tmp_path / "first.npy", tracks[0].astype(">f8"))
    sets = [B, rt.LagSet(B, 5), rt.recurrences_in(tracks, B, GRID).lag_set(3)]
    engine = rt.recurrences(MAP, sets, 100_000, GRID, starts=starts)
    for data in tracks, tmp_path / "all.npy", [str(tmp_path / "first.npy"), *tracks[1:]]:
        for ours, theirs in zip(rt.recurrences_in(data, sets, GRID), engine, strict=True):
            assert ours.histogram.equals(theirs.histogram) and ours.density.equals(theirs.density)
            assert ours.poincare_time.equals(theirs.poincare_time) and ours.at(3) == theirs.at(3)
    ours.save(tmp_path / "run.nc")
    assert naive.same_bits(rt.load(tmp_path / "run.nc"), ours)


@pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")
def test_a_missing_value_breaks_the_trajectory(tmp_path, monkeypatch):
    monkeypatch.setattr(rt.readers.source, "ROWS", 50)
    holed, gaps = TRACK.copy(), [0, 49, 100, 101, 230, 399]
    holed[gaps, 1] = np.nan
    pieces = [piece[1:].tolist() for piece in np.split(TRACK, gaps)]
    expected = naive.statistics(pieces, naive.strip(0.1), cells=8)
    assert sum(expected["open_recurrences"].values()) > 1
    naive.assert_counts(rt.recurrences_in(holed, B, GRID), expected)
    naive.assert_counts(rt.recurrences_in(np.ma.masked_invalid(holed), B, GRID), expected)
    for delimiter, word in (",", ""), (" ", "NaN"), (";", "#N/A"), ("\t", ""), (",", "NA"):
        naive.assert_counts(
            read(tmp_path, table(delimiter, rows=holed).replace("nan", word)), expected
        )


FORMS = {
    "plain": table(),
    "spaced commas": table(", "),
    "aligned": table("   ", "{:12.6f}".format),
    "tabs": table("\t", above="x\ty\n"),
    "semicolons": table(";", comma, "sep=;\nx;y\n"),
    "decimal commas and spaces": table(" ", comma),
    "decimal commas and tabs": table("\t", comma),
    "quoted decimal commas": table(",", lambda v: f'"{comma(v)}"', '"x","y"\n'),
    "fortran": table(" ", lambda v: f"{v:.6E}".replace("E", "D")),
    "title": table(above="Run 7, K = 0.65\n\nx,y\nrad,rad\n"),
    "title with a number": table(" ", above="K= 0.65\n"),
    "title like a row": table(" ", above="Run 7\n"),
    "comments": table(above="# 1,2\n% 3,4\n", end=" # kept\n! note\n"),
    "trailing delimiter": table(";", above="x;y;\n", end=";\n"),
    "empty lines at the end": table() + "\n\n",
    "bom and crlf": table(above="x,y\n").replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": table("\t", above="θ\tp\n").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-be"),
    "cp1252": table(above="Poincaré\nx °,y °\n").encode("cp1252"),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(tmp_path, form):
    naive.assert_counts(read(tmp_path, FORMS[form]), EXPECTED)


def test_columns_by_name_or_number(tmp_path):
    frame = pandas.DataFrame({"label": "a b", "y": TRACK[:, 1], "x": TRACK[:, 0]})
    for columns in ["x", "y"], ["X", 2], [3, -2]:
        naive.assert_counts(read(tmp_path, frame.to_csv(), columns=columns), EXPECTED)
    naive.assert_counts(
        read(tmp_path, table(" ", above="# y x\n", rows=TRACK[:, ::-1]), columns=["x", "y"]),
        EXPECTED,
    )
    naive.assert_counts(rt.recurrences_in(frame, B, GRID, columns=["x", "y"]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("0,5\n0,25\n0,75\n", {}, "line 1: do these commas separate columns"),
        ("1,234;2,500\n3,100;4,000\n", {}, "line 1: does '1,234' hold a decimal comma"),
        ("0.5;0.2\n0,3;0.1\n", {}, "line 2: '0,3' has ','"),
        ("0.5,0.2\n\n0.3,0.1\n", {}, "line 2: does this empty line end a trajectory"),
        ("0.5,0.2\n0.1\n0.3,0.1\n0.3,0.1\n", {}, "line 2: 1 fields where others have 2"),
        ("0.5,0.2x\n0.3,0.1\n0.3,0.1\n", {}, "line 1: '0.2x' is not a number"),
        ("O.5,0.2\n0.3,0.1\n0.3,0.1\n", {}, "line 1: 'O.5' is not a number"),
        ("0.5 0.2\n0.3 *****\n0.3 0.1\n", {}, r"line 2: '\*+' is not a number"),
        ("0,1\n0.3,0.1\n0.3,0.1\n", {}, "line 1: is this a header or a point"),
        (
            "k x\n" + "".join(f"0.{k} 0.5\n" for k in range(9)),
            {},
            "line 2: .*a time or a coordinate",
        ),
        ("# angle, in turns\n0,5\n0,25\n", {}, "line 2: do these commas separate columns"),
        ("x,y\n0.1,0.2\n0.3,6.2\n", {}, "line 3: 6.2 lies outside"),
        ("x,x\n0.3,0.1\n", {"columns": ["x"]}, "two columns are named 'x'"),
        ("theta,p\n0.3,0.1\n", {"columns": ["thet"]}, "Did you mean 'theta'"),
        ("0.3,0.1\n", {"columns": [2]}, "from 0 to 1"),
        ("nothing here\n", {}, "no table of numbers"),
    ],
)
def test_what_is_in_doubt_names_its_line(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


def test_empty_lines_when_told(tmp_path):
    text = table(rows=TRACK[:200]) + "\n" + table(rows=TRACK[200:])
    naive.assert_counts(read(tmp_path, text, blank="skip"), EXPECTED)
    halves = naive.statistics(
        [TRACK[:200].tolist(), TRACK[200:].tolist()], naive.strip(0.1), cells=8
    )
    naive.assert_counts(read(tmp_path, text, blank="break"), halves)


def test_comment_lines_end_trajectories_when_told(tmp_path):
    text = table(rows=TRACK[:200]) + "# next orbit\n" + table(rows=TRACK[200:])
    naive.assert_counts(read(tmp_path, text), EXPECTED)
    assert read(tmp_path, text, blank="break").parameters["orbits"] == 2


def test_one_column_with_decimal_commas(tmp_path):
    (tmp_path / "one.csv").write_text(table(number=comma, above="x\n", rows=TRACK[:, :1]))
    naive.assert_counts(rt.recurrences_in(tmp_path / "one.csv", B, decimal=","), EXPECTED)


@pytest.mark.parametrize("column", [0, 1])
def test_a_long_gap_drops_no_column(tmp_path, column):
    holed = np.tile(TRACK, (8, 1))
    holed[900:2100, column] = np.nan
    found = read(tmp_path, table(rows=holed).replace("nan", ""))
    assert found._dataset().equals(rt.recurrences_in(holed, B, GRID)._dataset())


def test_coordinates_are_not_taken_for_trajectories():
    with pytest.raises(ValueError, match="column_stack"):
        rt.recurrences_in(tuple(TRACK.T), B)
    naive.assert_counts(rt.recurrences_in(TRACK.tolist(), B, GRID), EXPECTED)


def test_data_off_the_unit_torus():
    unwrapped = (TRACK + np.arange(400)[:, None]) * 8
    wrapped = rt.recurrences_in(
        unwrapped, rt.Strip(0.8), columns=[0, 1], ranges=(0, 8), periodic=True
    )
    flat = rt.recurrences_in((TRACK + 0.5) % 1 - 100, rt.Strip(0.1, -99.5), periodic=False)
    for run in wrapped, flat:
        naive.assert_counts(run, EXPECTED)


def test_a_pickled_array_is_not_unpickled(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(ValueError, match="not an array of numbers"):
        rt.recurrences_in(tmp_path / "objects.npy", B)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_the_file(tmp_path):
    np.save(tmp_path / "short.npy", np.tile(TRACK, (1000, 1)))
    np.save(tmp_path / "long.npy", np.tile(TRACK, (25_000, 1)))  # 160 MB
    code = (
        "import re, rtlib as rt\n"
        "for name in 'short', 'long':\n"
        "    rt.recurrences_in(name + '.npy', rt.Strip(0.1))\n"
        r"    print(re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1])"
    )
    short, long = map(
        int, subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).split()
    )
    assert long - short < 40_000
