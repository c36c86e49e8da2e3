"""A result says what was read, one option corrects it, and formats follow their specifications."""

import numpy as np
import pandas
import pytest
import xarray
from scipy.io import netcdf_file

import rtlib as rt
from rtlib.readers import tables

RNG, B = np.random.default_rng(0), rt.Box((3.0, np.inf))
X = RNG.gamma(4, 0.4, 2000).round(2)
KNOWN = RNG.random(2000) > 0.05
HOLED = np.where(KNOWN, X, np.nan)


def taus(data, region=B, **options):
    return rt.returns(data, region, periodic=False, **options).tau.tolist()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "buoy.csv"


def test_the_reading_is_shown_saved_and_merged(path):
    hours = pandas.date_range("2015-01-01", periods=2010, freq="h").delete(range(500, 510))
    pandas.DataFrame({"hour": hours, "hs": HOLED}).to_csv(path, index=False)
    with pytest.warns(rt.RecurrenceWarning, match="skips some steps"):
        run = rt.recurrences_in(path, B, columns="hs", periodic=False)
    line = (
        f"buoy.csv: 1 orbit, 2000 rows, column hs; 1 h a row, 1 gap, {sum(~KNOWN)} missing values"
    )
    assert run.reading == line and line in repr(run) and line in run._repr_html_()
    assert rt.returns(path, B, columns="hs", periodic=False, gaps="ignore").reading == line

    run.save(path.with_suffix(".nc"))
    loaded = rt.load(path.with_suffix(".nc"))
    assert (loaded.reading, loaded.doubts) == (line, run.doubts) and "skips" in run.doubts[0]
    other = rt.recurrences_in([X[:900, None] + 9, X[:, None] + 0.001], B, periodic=False)
    assert rt.merge(loaded, other).reading.splitlines() == [
        line,
        "data and 1 more: 2 orbits, 2900 rows, column 0; no times, 0 missing values",
    ]
    assert rt.recurrences(rt.CatMap(), rt.Strip(0.1), 1e5).reading == ""


def test_every_warning_about_the_reading_is_kept(path):
    path.write_text(pandas.DataFrame({"x": X}).to_csv() + "Total,5\n")
    for data, options in [
        (RNG.random((300, 10)) + 2.5, {}),
        (X, {"delimiter": ";"}),
        (path, {"columns": "x"}),
        (pandas.DataFrame({1: X, 2: X}), {"columns": 1}),
    ]:
        with pytest.warns(rt.RecurrenceWarning) as said:
            table = rt.returns(data, B, periodic=False, **options)
            run = rt.recurrences_in(data, B, periodic=False, **options)
        assert list(run.doubts) == table.attrs["doubts"] == [str(said[0].message)]


@pytest.mark.parametrize("code", [99.0, -999.9, 9999, -1, -9.99, 1e20])
def test_a_code_gets_a_warning_and_missing_drops_it(code, path):
    values = X if abs(code) in (99, 9.99) else X**2
    coded, right = np.where(KNOWN, values, code), taus(np.where(KNOWN, values, np.nan))
    np.savetxt(path, coded, "%g")
    single = coded.astype("f4")
    for data in path, single, pandas.Series(coded), xarray.DataArray(coded), {"x": coded}:
        with pytest.warns(rt.RecurrenceWarning, match=f"in {sum(~KNOWN)} rows.*pass missing="):
            assert taus(data) == taus(coded, missing=[]) != right
        assert taus(data, missing=code) == taus(data, missing=["MM", str(code)]) == right
    assert not np.isnan(coded).any()  # the user's array is as it was


def test_ordinary_values_are_no_codes():
    for values in [
        RNG.integers(0, 100, 2000),
        RNG.integers(0, 256, 2000),
        255 * RNG.integers(0, 2, 2000),
        RNG.integers(-1, 5, 2000),
        np.clip(RNG.normal(0, 60, 2000), -99.9, 99.9),
        np.append(RNG.integers(0, 30, 2000), -1),
    ]:
        assert taus(values)  # a warning would be an error


@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_word_is_refused_until_missing_names_it(delimiter, path):
    table = pandas.DataFrame({"MM": 1.5, "wind": np.where(KNOWN, X.astype(str), "MM")})
    table.to_csv(path, index=False, sep=delimiter)
    for data in path, table:
        with pytest.raises(ValueError, match=r"(line|row) \d+: 'MM' is not a .*missing='MM'"):
            taus(data, columns="wind")
        assert taus(data, columns="wind", missing="MM") == taus(HOLED)


def test_a_value_outside_gets_advice_that_was_not_followed_yet():
    with pytest.raises(ValueError, match="Widen ranges=.*missing=") as error:
        taus([1.0, -1, 4], ranges=(0, np.inf))
    assert "periodic=False" not in str(error.value)


@pytest.mark.parametrize(("mark", "decimal"), [(",", "."), (".", ","), (" ", ","), ("'", ".")])
def test_thousands(mark, decimal, path):
    spelt = [f"{1000 * x:,.1f}".translate({44: mark, 46: decimal}) for x in X]
    table, large = pandas.DataFrame({"day": range(2000), "flow": spelt}), rt.Box((2999.99, np.inf))
    table.to_csv(path, index=False, sep=";" if decimal == "," else ",")
    for data in path, table:
        with pytest.raises(ValueError, match="thousands=|decimal=','"):
            taus(data, large, columns="flow")
        assert taus(data, large, columns="flow", thousands=mark, decimal=decimal) == taus(X)
    path.write_text("\n".join(spelt))
    assert taus(path, large, thousands=mark, decimal=decimal) == taus(X)


def test_a_dated_first_row_without_a_number_is_no_header(path):
    days = pandas.date_range("2010-01-01", periods=2001)
    pandas.DataFrame({"date": days, "x": ["MM", *X]}).to_csv(path, index=False)
    with pytest.raises(ValueError, match="line 2: 'MM'"):
        taus(path, columns="x")
    assert "2001 rows" in rt.returns(path, B, columns="x", missing="MM", periodic=False).reading


def test_dates_beside_whole_numbers_hold_no_decimal_comma(path):
    days = pandas.date_range("2010-01-01", periods=2000)
    pandas.DataFrame({"date": days, "flow": np.floor(X).astype(int)}).to_csv(path, index=False)
    assert taus(path, step_column="date") == taus(X)


@pytest.mark.parametrize("rows_at_a_time", [3, 2**17])
def test_quoted_line_breaks_and_marks_of_comments(rows_at_a_time, path, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK", rows_at_a_time)
    notes = RNG.choice(
        ["fine", 'cleaned, #3\n\n9.9,"odd"\nok', "5 % off, // or so", '2" pipe'], 200
    )
    pandas.DataFrame({"note": notes, "x": X[:200], "more": "a"}).to_csv(path, index=False)
    assert taus(path, rt.Box((2, 9)), columns="x") == taus(X[:200], rt.Box((2, 9)))


@pytest.mark.parametrize("mark", ['"', '"open', '5"'])
def test_a_lone_quote_joins_no_rows(mark, path):
    notes = np.where(KNOWN, "a", mark)
    path.write_text('Run 7, "test\nx,note\n' + "".join(map("{},{}\n".format, X, notes)))
    assert taus(path, columns="x") == taus(X)


def test_a_point_that_may_group_thousands_gets_a_warning(path):
    path.write_text("n;flow\n" + "".join(f"0;{1000 * x:,.0f}\n".replace(",", ".") for x in X))
    with pytest.warns(rt.RecurrenceWarning, match="thousands='.'"):
        taus(path, columns="flow")
    assert taus(path, rt.Box((3000, np.inf)), columns="flow", thousands=".") == taus(X)


def test_a_line_of_units_does_not_name_the_columns(path):
    path.write_text("#WSPD WVHT\n#m/s m\n" + "".join(f"1.5 {x} {'*' * int(x > 4)}\n" for x in X))
    assert "2000 rows, column WVHT" in rt.returns(path, B, columns="WVHT", periodic=False).reading


def test_a_column_of_lists_does_no_harm():
    assert taus(pandas.DataFrame({"x": X, "tags": [[1]] * 2000}), columns="x") == taus(X)


def test_the_headers_of_gromacs_and_plumed(path):
    table = np.column_stack([np.arange(2000) / 2, X[::-1], X])
    xvg = ["# gmx", '@    xaxis  label "Time (ps)"', "@TYPE xy", "@ view 0.1, 0.1", "@ legend 0.7"]
    xvg += ['@ s0 legend "Kinetic En."', '@ s1 legend "psi"']
    plumed = ["#! FIELDS time phi psi", "#! SET min_psi -pi", "#! SET max_psi pi"]
    for header, footer in (xvg, "&"), (plumed, ""):
        np.savetxt(path, table, "%12.6f", header="\n".join(header), footer=footer, comments="")
        found = rt.returns(path, B, columns="psi", periodic=False)
        assert found.tau.tolist() == taus(X) and "rises by 0.5 a row" in found.reading


SPOILERS = {
    "none": "",
    "short": "0.5\n",
    "long": "0.5,0.5,a,0.5\n",
    "blank": "\n",
    "comment": "# 0.5,0.5,a\n",
    "word": "0.5,x,a\n",
    "empty": ",0.5,a\n",
    "infinite": "inf,0.5,a\n",
    "spaces": " 0.5 , 0.5 , a \n",
    "quoted": '"0.5",0.5,"a,b"\n',
    "totals": "Total,0.5,a\n",
}


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("spoiler", SPOILERS)
def test_pandas_reads_what_the_slow_way_reads(spoiler, delimiter, path, monkeypatch):
    def outcome():
        try:
            return rt.returns(
                path, rt.Box((0, 0.5)), columns=[0, 1], orbit_column=2
            ).values.tolist()
        except ValueError as error:
            return str(error)

    rows = [f"{x!r},{y!r},{'ab'[x < y]}\n" for x, y in RNG.random((300, 2)).tolist()]
    rows.insert(150, SPOILERS[spoiler])
    path.write_text("".join(rows).replace(",", delimiter))
    monkeypatch.setattr(tables, "CHUNK", 40)
    fast, plain, used = outcome(), tables.TextTable._plain_columns, []
    monkeypatch.setattr(tables.TextTable, "_plain_columns", lambda *a: used.extend(plain(*a)))
    assert fast == outcome() and used


UNWRITTEN, UNIT = np.arange(2000) >= 1500, RNG.random(2000)
F4 = np.float32
PACKINGS = {  # the stored numbers, their attributes, and the points that netCDF4-python finds
    "offset": (F4(UNIT - 0.5), {"add_offset": F4(0.5), "valid_range": F4([-0.5, 0.5])}, 2000),
    "unsigned": (
        np.where(UNWRITTEN, 253, UNIT * 250).astype("u1").view("i1"),
        {"_Unsigned": "true", "scale_factor": F4(1 / 250), "valid_range": np.int8([0, -6])},
        1500,
    ),
    "unsigned with a missing value": (
        np.where(UNWRITTEN, 254, UNIT * 250).astype("u1").view("i1"),
        {"_Unsigned": "true", "scale_factor": F4(1 / 250), "missing_value": np.int8(-2)},
        1500,
    ),
    "long integers": (
        np.where(UNWRITTEN, -2147483647, UNIT * 2e9).astype("i4"),
        {"scale_factor": F4(1 / 2e9)},
        1500,
    ),
    "scaled floats": (
        F4(np.where(UNWRITTEN, 9.969209968386869e36, UNIT * 100)),
        {"scale_factor": F4(0.01)},
        1500,
    ),
    "a negative scale": (
        np.where(UNWRITTEN, -101, np.rint(UNIT * -100)).astype("i2"),
        {"scale_factor": -0.01, "valid_min": np.int16(-100)},
        1500,
    ),
}


@pytest.mark.parametrize("name", PACKINGS)
def test_cf_limits_and_fills_are_in_the_stored_numbers(name, path):
    raw, attributes, points = PACKINGS[name]
    with netcdf_file(path, "w") as file:
        file.createDimension("time", 2000)
        variable = file.createVariable("x", raw.dtype, ("time",))
        variable[:] = raw
        for key, value in attributes.items():
            setattr(variable, key, value)
    for data in path, xarray.load_dataset(path, engine="scipy"):
        assert rt.recurrences_in(data, rt.Box((0, 0.3)), periodic=False).steps == points


def test_a_whole_scale_factor_rounds_nothing(path):
    data = xarray.Dataset({"x": ("time", X, {"scale_factor": np.int16(2)})})
    data.to_netcdf(path, engine="scipy")
    assert taus(path, rt.Box((6, np.inf))) == taus(X)
    assert rt.returns(path, B, periodic=False).x0.isin(2 * X).all()


def test_ragged_layouts(path):
    orbits, number = X.reshape(4, 500), np.tile(np.arange(4), 500)
    hours = ("time", np.arange(500), {"units": "hours since 2020-01-01"})
    rows = {"x": ("data", orbits.T.ravel())}
    particles = rows | {"particle_count": ("time", np.full(500, 4)), "time": hours}
    indexed = rows | {"index": ("data", number, {"instance_dimension": "trajectory"})}
    right = taus(orbits, axes="orbit time")
    for variables in indexed, particles | {"id": ("data", number)}:
        xarray.Dataset(variables).to_netcdf(path, engine="h5netcdf")
        found = rt.returns(path, B, columns="x", periodic=False)
        assert found.tau.tolist() == right and "4 orbits, 2000 rows" in found.reading
    assert "1 h a row" in found.reading and taus(path, columns="x", step_column="time") == right

    profiles = indexed | {"size": ("profile", [1000, 1000], {"sample_dimension": "data"})}
    for variables in particles, profiles:
        with pytest.raises(ValueError, match="ragged layout that rtlib does not read"):
            taus(xarray.Dataset(variables), columns="x")
    with pytest.warns(rt.RecurrenceWarning, match="'id'.*several orbits.*orbit_column="):
        taus(xarray.Dataset(rows | {"id": ("data", number)}), columns="x")


def test_a_folder(tmp_path):
    with pytest.raises(ValueError, match="xarray.open_zarr.*a pattern"):
        taus(tmp_path)
