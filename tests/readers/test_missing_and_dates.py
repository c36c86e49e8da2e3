"""What is missing is never a point, an option is never ignored, and dates count the steps."""

import h5netcdf
import h5py
import naive
import numpy as np
import pandas
import pytest
import xarray
from scipy import io

import rtlib as rt

B = rt.Box((0.7, np.inf))
POINTS = np.random.default_rng(0).random((600, 2)).round(6)
X, Y = POINTS.T
FRAME = pandas.DataFrame({"x": X, "y": Y})
KEPT = np.r_[0:200, 230:600]
GAPPY = np.where(np.isin(np.arange(600), KEPT)[:, None], POINTS, np.nan)
PARTS = [POINTS[:200], POINTS[230:]]


def assert_counted(orbits, data, **options):
    expected = naive.statistics([each.tolist() for each in orbits], lambda p: p[0] >= 0.7)
    run = rt.recurrences_in(data, B, periodic=False, **options)
    naive.assert_counts(run, expected)
    assert run.steps == sum(map(len, orbits))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.mark.parametrize("kind", ["f4", "f8"])
@pytest.mark.parametrize("name", ["q", "run/q"])
def test_netcdfs_default_fill(path, kind, name):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"time": 600, "coordinate": 2}
        values = np.nan_to_num(GAPPY, nan=9.969209968386869e36).astype(kind)
        file.create_variable(name, ("time", "coordinate"), data=values)
    assert_counted(PARTS, path, variable=name)


@pytest.mark.parametrize(
    "encoding", [{"_FillValue": 99.0}, {"dtype": "i4", "scale_factor": 1e-6, "_FillValue": 2**30}]
)
@pytest.mark.parametrize("group", [None, "run"])
def test_fills_in_groups_and_in_old_files(path, encoding, group):
    data = xarray.Dataset({"q": (("time", "coordinate"), GAPPY)})
    data.to_netcdf(path, engine="h5netcdf", encoding={"q": encoding}, group=group)
    with h5py.File(path, "a") as file:
        del file.attrs["_NCProperties"]
    assert_counted(PARTS, path, variable=f"{group}/q" if group else "q")


@pytest.mark.parametrize("word", ["1.#QNAN", "-1.#IND", "1.#INF00e+000", "-nan(ind)", "1.#QNAN0"])
def test_nan_as_c_libraries_print_it(path, word):
    np.savetxt(path, GAPPY, "%.6f")
    path.write_text(path.read_text().replace("nan", word))
    assert_counted(PARTS, path)


@pytest.mark.parametrize("label", ["Total", ""])
def test_a_closing_row_of_totals_is_left_out(path, label):
    path.write_text(FRAME.to_csv() + f"{label},{X.sum():.2f},{Y.sum():.2f}\n")
    with pytest.warns(rt.RecurrenceWarning, match="totals: it is left out"):
        assert_counted([POINTS], path, columns=["x", "y"])


def test_a_large_last_point_is_no_total(path):
    np.savetxt(path, points := np.vstack([POINTS, [(500, 200)]]))
    assert_counted([points], path)


def test_zeros_that_pad_an_orbit_are_warned_of_but_other_zeros_are_not():
    padded = np.stack([POINTS[:300], POINTS[300:]])
    padded[1, 250:] = 0
    with pytest.warns(rt.RecurrenceWarning, match="50 rows .* zero .* make them NaN"):
        rt.recurrences_in(padded, B, periodic=False, axes="orbit time coordinate")
    rain = np.append(np.where(X > 0.5, X, 0), np.zeros(5))[:, None]
    assert_counted([rain], rain)


def test_axes_for_tables(path):
    wide = X.reshape(200, 3)
    np.savetxt(path, wide)
    for table in path, pandas.DataFrame(wide):
        assert_counted(wide.T[..., None], table, axes="time orbit")
    np.savetxt(path, POINTS.T)
    assert_counted([POINTS], path, axes="coordinate time")


def test_a_counter_is_not_taken_for_an_orbit(path):
    FRAME.rename_axis("turn").to_csv(path)
    with pytest.raises(ValueError, match="'turn' only rises"):
        rt.recurrences_in(path, B, periodic=False, axes="time orbit")


def test_an_option_that_does_not_apply_is_never_passed_over():
    for name, value in ("variable", "x"), ("date_format", "%Y"):
        with pytest.raises(ValueError, match=f"{name}= is for"):
            rt.recurrences_in(POINTS, B, periodic=False, **{name: value})
    for name, value in ("delimiter", ";"), ("decimal", ","), ("blank", "skip"), ("seed", 1):
        with pytest.warns(rt.RecurrenceWarning, match=f"{name}= is for"):
            rt.returns(POINTS, B, periodic=False, **{name: value})


@pytest.mark.parametrize(
    ("every", "spelling"),
    [
        *(("D", each) for each in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", "%Y/%m/%d")),
        *(("h", "%Y-%m-%dT%H:%M:%SZ"), ("h", "%Y-%m-%d %H:%M"), ("MS", "%Y-%m"), ("s", "%H:%M:%S")),
    ],
)
def test_dates_count_the_steps_and_their_gaps_are_noticed(path, every, spelling):
    dates = pandas.date_range("2001-01-01", periods=600, freq=every)
    dated = FRAME.set_index(dates.rename("date"))
    dated.to_csv(path, date_format=spelling)
    assert_counted([POINTS], path, columns=["x", "y"])
    dated.iloc[KEPT].to_csv(path, date_format=spelling)
    for data in path, dated.iloc[KEPT], dated.iloc[KEPT].reset_index():
        assert_counted(PARTS, data, columns=["x", "y"], step_column="date")
        with pytest.warns(rt.RecurrenceWarning, match="'date' skips some steps"):
            rt.recurrences_in(data, B, columns=["x", "y"], periodic=False)


def test_a_gap_in_the_dates_does_not_hide_a_counter_among_the_coordinates():
    dates = pandas.date_range("2001-01-01", periods=600, name="date")
    table = FRAME.assign(row=0).set_index(dates).iloc[KEPT]
    table["row"] = np.arange(len(table))
    with pytest.raises(ValueError, match="'row' only rises"):
        rt.recurrences_in(table, B, periodic=False)


def test_where_day_and_month_could_be_swapped_it_asks(path):
    dates = pandas.date_range("1970-01-01", periods=600, freq="MS", name="date")
    FRAME.set_index(dates).iloc[KEPT].to_csv(path, date_format="%d/%m/%Y")
    with pytest.raises(ValueError, match="day or the month first.*date_format='%d/%m/%Y'"):
        rt.recurrences_in(path, B, step_column="date", periodic=False)
    assert_counted(PARTS, path, step_column="date", date_format="%d/%m/%Y")


@pytest.mark.parametrize(
    ("every", "spelling"),
    [
        *(("h", "%Y%m%d%H"), ("s", "%Y%m%d%H%M%S"), ("MS", "%Y%m"), ("D", "%Y%m%d")),
        *(("10min", "%H:%M"), ("h", "%m/%d/%Y %I:%M %p"), ("MS", "%b %Y"), ("D", "%Y-%j")),
    ],
)
def test_no_turn_of_a_day_or_a_year_is_a_gap(path, every, spelling):
    dates = pandas.date_range("2001-01-01", periods=600, freq=every, name="date")
    FRAME.set_index(dates).iloc[KEPT].to_csv(path, date_format=spelling)
    for data in path, pandas.read_csv(path):
        assert_counted(PARTS, data, step_column="date")


def test_dates_that_are_odd_but_harmless_and_those_that_are_not(path):
    for spelling in "{}-01-01", "01/01/{}":  # beyond pandas' nanoseconds
        FRAME.assign(date=[spelling.format(2001 + k) for k in range(600)]).to_csv(path, index=False)
        assert_counted([POINTS], path, columns=["x", "y"])
    months = pandas.date_range("1970-01-01", periods=600, freq="MS", name="date")
    FRAME.set_index(months).to_csv(path, date_format="%d/%m/%Y")
    assert_counted([POINTS], path, columns=["x", "y"])
    FRAME.set_index(months[::-1]).to_csv(path)
    with pytest.raises(ValueError, match="run backward"):
        rt.recurrences_in(path, B, step_column="date", periodic=False)
    path.write_text(FRAME.set_index(months).to_csv().replace("1971-02-01", "1971-02-30"))
    with pytest.raises(ValueError, match="line 15: '1971-02-30' is no date"):
        rt.recurrences_in(path, B, step_column="date", periodic=False)


def test_the_time_axis_of_labelled_arrays(path):
    months = pandas.date_range("1970-01-01", periods=600, freq="MS")
    both = xarray.DataArray(POINTS.T, {"time": months}, ("orbit", "time"), "x").isel(time=KEPT)
    both.to_netcdf(path, engine="h5netcdf")
    parts = [part[:, [k]] for k in range(2) for part in PARTS]
    for data in both, both.to_dataset(), path:
        assert_counted(parts, data, step_column="time")
        with pytest.warns(rt.RecurrenceWarning, match="'time' skips some steps"):
            rt.recurrences_in(data, B, periodic=False)
    long = both.to_dataframe().reset_index()
    with pytest.warns(rt.RecurrenceWarning, match="'time' skips some steps"):
        rt.recurrences_in(long, B, columns="x", orbit_column="orbit", periodic=False)


@pytest.mark.parametrize(
    ("kind", "fill", "attributes"),
    [("i2", -32767, {}), ("i4", 30_000, {"valid_range": [0, 10**4]})],
)
def test_missing_values_among_packed_integers(path, kind, fill, attributes):
    packed = np.nan_to_num(np.floor(GAPPY * 1e4), nan=fill).astype(kind)
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"time": 600, "coordinate": 2}
        variable = file.create_variable("q", ("time", "coordinate"), data=packed)
        variable.attrs.update(attributes | {"scale_factor": 1e-4})
    for data in path, xarray.load_dataset(path, engine="h5netcdf"):
        assert_counted(PARTS, data)


def test_totals_above_an_empty_row_and_in_a_frame(path):
    path.write_text(FRAME.to_csv() + "Mean,0.5,0.5\n,,\n")
    framed = pandas.concat([FRAME, FRAME.agg(["sum", "mean"])])
    for data in path, framed:
        with pytest.warns(rt.RecurrenceWarning, match="totals: it is left out"):
            assert_counted([POINTS], data, columns=["x", "y"])


def test_a_matlab_struct(tmp_path):
    io.savemat(path := tmp_path / "a.mat", {"run": {"x": X, "y": Y, "name": "seven"}})
    assert_counted([POINTS], path, columns=["run/x", "run/y"])


def test_structured_arrays(tmp_path):
    records = np.rec.fromarrays([Y, X], names="y,x")
    np.save(tmp_path / "a.npy", records)
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512) as file:
        file["orbit"] = records
    for data in records, tmp_path / "a.npy", tmp_path / "a.h5":
        assert_counted([POINTS], data, columns=["x", "y"])


def test_cf_trajectories(path):
    data = xarray.Dataset({"speed": ("obs", X * Y)}, {"x": ("obs", X), "y": ("obs", Y)})
    data.to_netcdf(path, engine="h5netcdf")
    assert_counted([POINTS], path, columns=["x", "y"])
    data["rowSize"] = xarray.Variable("trajectory", [250, 350], {"sample_dimension": "obs"})
    data.to_netcdf(path, engine="h5netcdf")
    assert_counted([POINTS[:250], POINTS[250:]], path, columns=["x", "y"])


@pytest.mark.parametrize("version", ["4", "5"])
def test_a_matlab_workspace_with_text(tmp_path, version):
    io.savemat(path := tmp_path / "a.mat", {"title": "run 7", "orbit": POINTS}, format=version)
    assert_counted([POINTS], path)
    with pytest.raises(ValueError, match="title"):
        rt.recurrences_in(path, B, variable="title", periodic=False)


def test_a_tfs_table(path):
    rows = "".join(f'"BPM 1" {turn} {x} {y}\n' for turn, (x, y) in enumerate(POINTS))
    path.write_text(
        '@ TYPE %05s "TRACK"\n@ Q1 %le 0.31\n* NAME TURN X PX\n$ %s %d %le %le\n' + rows
    )
    assert_counted([POINTS], path, columns=["X", "PX"], step_column="TURN")


@pytest.mark.parametrize(
    ("page", "name"), [("cp1251", "угол"), ("cp1250", "úhel ř"), ("cp932", "角度")]
)
def test_names_in_other_code_pages(path, page, name):
    FRAME.rename(columns={"x": name}).to_csv(path, index=False, encoding=page)
    assert_counted([POINTS], path, columns=[name, "y"])


def test_an_empty_column_is_named(path):
    FRAME.assign(note=np.nan, z=Y).to_csv(path, index=False)
    with pytest.raises(ValueError, match="column 'note' is empty"):
        rt.recurrences_in(path, B, periodic=False)
