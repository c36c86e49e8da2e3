"""Every source's times obey one rule for gaps, and `gaps=` says what a gap does."""

import numpy as np
import pandas
import pytest
import xarray

import rtlib as rt

B, ROWS = rt.Box((0.8, np.inf)), 3000
RNG, N = np.random.default_rng(0), np.arange(ROWS)
X = RNG.random(ROWS).round(6)
KEPT = (N != 700) & (N // 50 != 30)  # one row is lost, and later fifty
DAYS = pandas.date_range("2001-01-01", periods=ROWS)


def trips(known=N >= 0, values=X):
    """The naive twin. A row that is not known discards the trip under way."""
    found, count = [], None
    for value, is_known in zip(values, known, strict=False):
        if is_known and value >= 0.8:
            found, count = found + [count] * bool(count), 0
        else:
            count = count + 1 if is_known and count is not None else None
    return found


def returns(data, **options):
    return rt.returns(data, B, periodic=False, **options)


def frame(times, kept=N >= 0):
    return pandas.DataFrame({"time": times, "x": X})[kept].reset_index(drop=True)


CLOCKS = {
    "whole numbers": N,
    "jitter": N + RNG.uniform(-0.1, 0.1, ROWS),
    "decimal years": (1900 + N / 365.25).round(3),
    "weeks as years": (1900 + N / 52.18).round(3),
    "nanoseconds": pandas.date_range("2024-01-01", periods=ROWS, freq="1400ns"),
    "dates with jitter": DAYS + pandas.to_timedelta(RNG.integers(0, 7200, ROWS), "s"),
    "a time zone": pandas.date_range("2024-02-01", periods=ROWS, freq="h", tz="Europe/Rome"),
    "durations": pandas.to_timedelta(N, "ms"),
    **{
        f"compact dates as {kind}": DAYS.strftime("%Y%m%d").to_numpy().astype(kind)
        for kind in ("int32", "uint64", "float")
    },
}


def sources(table, folder):
    yield table
    yield xarray.DataArray(table.x.to_numpy(), {"time": pandas.Index(table.time)}, "time")
    if table.time.dtype.kind != "m":
        table.to_csv(folder / "a.csv", index=False)
        yield folder / "a.csv"
    if not getattr(table.time.dtype, "tz", None):
        yield {name: column.to_numpy() for name, column in table.items()}
        table.set_index("time").to_xarray().to_netcdf(folder / "a.nc", engine="h5netcdf")
        yield folder / "a.nc"


@pytest.mark.parametrize("rows_at_a_time", [700, 2**17])
@pytest.mark.parametrize("clock", CLOCKS)
def test_one_rule_for_every_clock_and_source(clock, rows_at_a_time, tmp_path, monkeypatch):
    monkeypatch.setattr(rt.readers.source, "ROWS", rows_at_a_time)
    monkeypatch.setattr(rt.readers.tables, "CHUNK", rows_at_a_time)
    for data in sources(frame(CLOCKS[clock], KEPT), tmp_path):
        x = {} if isinstance(data, xarray.DataArray) else {"columns": "x"}
        for options in {"step_column": "time"}, {"gaps": "break"}:
            table = returns(data, **x, **options)
            assert table.tau.tolist() == trips(KEPT) and "2 gaps" in table.reading
        for options in {"step_column": "time"}, {}:
            assert returns(data, gaps="ignore", **x, **options).tau.tolist() == trips(
                values=X[KEPT]
            )
        with pytest.warns(rt.RecurrenceWarning, match="'time' skips some steps, in 2 places"):
            assert returns(data, **x).tau.tolist() == trips(values=X[KEPT])


@pytest.mark.parametrize("seed", range(5))
def test_times_without_gaps_are_not_cut(seed):
    rng = np.random.default_rng(seed)
    for times in [
        N + rng.uniform(-0.4, 0.4, ROWS),
        (1900 + N / 73).round(2),  # the rises are 0.01 and 0.02
        (1900 + N / 450).round(3),
        np.cumsum(0.6 + rng.exponential(0.15, ROWS)),  # as the times of Lorenz's section
        np.cumsum(rng.exponential(1, ROWS)),
        np.cumsum(rng.geometric(0.5, ROWS)),
    ]:
        assert returns(frame(times), step_column="time").tau.tolist() == trips()


def test_many_gaps_in_numbers_are_believed_only_if_the_user_says_so():
    kept = RNG.random(ROWS) > 0.2
    assert returns(frame(N, kept), columns="x", gaps="break").tau.tolist() == trips(kept)
    assert returns(frame(DAYS, kept), step_column="time").tau.tolist() == trips(kept)
    with pytest.warns(rt.RecurrenceWarning, match="skips some steps"):
        assert "weekends" not in returns(frame(DAYS, kept), columns="x").reading


HOURS = pandas.date_range("2024-01-01", periods=9 * ROWS, freq="30min", tz="America/New_York")
OPEN = HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 9) & (HOURS.hour < 16)][:ROWS]
WORKDAYS = pandas.bdate_range("2001-01-01", periods=ROWS)


@pytest.mark.parametrize(("times", "pauses"), [(WORKDAYS, 599), (OPEN, 214)])
def test_nights_and_weekends_are_stated_without_a_warning(times, pauses):
    table = returns(frame(times), columns="x")
    assert table.tau.tolist() == trips() and f"0 gaps, {pauses} nights or weekends" in table.reading
    assert returns(frame(times), step_column="time").tau.max() < 14  # as in earlier releases
    with pytest.warns(rt.RecurrenceWarning, match='in 1 places.*gaps="ignore".*a row of NaN'):
        returns(frame(times, N // 100 != 7), columns="x")


@pytest.mark.parametrize(
    "names", [["year", "month", "day", "hour"], ["YY", "MM", "DD", "hh"], None]
)
def test_calendar_columns_are_times_and_no_orbits(names):
    hours = pandas.date_range("2000-12-01", periods=ROWS, freq="h")
    table = np.column_stack([hours.year, hours.month, hours.day, hours.hour, X])
    data = pandas.DataFrame(table, columns=[*names, "x"]) if names else table
    found = returns(data, columns=4)
    assert found.tau.tolist() == trips() and "1 h a row, 0 gaps" in found.reading
    assert returns(data[KEPT], columns=4, gaps="break").tau.tolist() == trips(KEPT)


HOURLY = pandas.date_range("1999-12-01", periods=ROWS, freq="h")
SPLIT_TIMES = {
    "day of the year": {"YEAR": HOURLY.year, "DOY": HOURLY.day_of_year, "HR": HOURLY.hour},
    "two digits": {
        "YY": HOURLY.year % 100,
        "MM": HOURLY.month,
        "DD": HOURLY.day,
        "hh": HOURLY.hour,
    },
    "hours from 1": {"YYYYMMDD": HOURLY.strftime("%Y%m%d").astype(int), "HH": HOURLY.hour + 1},
    "date and time": {"time": HOURLY.strftime("%H:%M"), "date": HOURLY.strftime("%Y-%m-%d")},
}


@pytest.mark.parametrize("name", SPLIT_TIMES)
def test_a_time_in_several_columns(name, tmp_path):
    table = pandas.DataFrame(SPLIT_TIMES[name] | {"x": X})[KEPT]
    table.to_csv(tmp_path / "a.csv", index=False)
    for data in table, tmp_path / "a.csv":
        found = returns(data, columns="x", gaps="break")
        assert found.tau.tolist() == trips(KEPT) and "1 h a row, 2 gaps" in found.reading


def test_times_that_need_no_warning():
    local = pandas.date_range("2024-10-01", periods=ROWS, freq="15min", tz="Europe/Rome")
    table = frame(local.tz_localize(None)).assign(zone=local.strftime("%Z"))
    for data in table, frame(DAYS[::-1]), np.c_[0 * N + 2048, 0 * N + 1, X]:
        assert returns(data, columns="x" if hasattr(data, "x") else 2).tau.tolist() == trips()
    assert returns(frame(DAYS[::-1], KEPT), columns="x", gaps="break").tau.tolist() == trips(KEPT)
    assert returns(frame(DAYS[N // 3]), columns="x", gaps="ignore").tau.tolist() == trips()


@pytest.mark.filterwarnings("ignore:no cycle")
def test_times_that_stand_still_or_go_back_get_a_warning():
    with pytest.warns(rt.RecurrenceWarning, match="stands still in 1500 rows.*orbit_column="):
        returns(frame(N // 2), step_column="time")
    with pytest.warns(rt.RecurrenceWarning, match="several orbits.*step_column="):
        returns(frame(DAYS[N % 1000]), columns="x")
    assert "3 orbits" in returns(frame(DAYS[N % 1000]), step_column="time").reading


def test_each_trajectory_may_have_its_own_times(tmp_path):
    dims, hours = ("trajectory", "obs"), np.array([N[KEPT], N[: KEPT.sum()] + 7])
    values = np.array([X[KEPT], X[: KEPT.sum()]])
    units = {"units": "hours since 2020-01-01"}
    data = xarray.Dataset({"x": (dims, values), "time": (dims, hours, units)})
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    for each in tmp_path / "a.nc", xarray.decode_cf(data), data.transpose():
        found = returns(each, columns="x", gaps="break")
        assert found.tau.tolist() == trips(KEPT) + trips(values=values[1])
        assert "2 orbits" in found.reading and "1 h a row, 2 gaps" in found.reading


def test_options_that_cannot_be_obeyed():
    with pytest.raises(ValueError, match="needs the times"):
        returns(X, gaps="break")
    with pytest.raises(ValueError, match="gaps must be one of"):
        returns(X, gaps="skip")
    with pytest.raises(ValueError, match="no number or known date"):
        returns(frame(N), step_column="time", date_format="%Y%m%d")
