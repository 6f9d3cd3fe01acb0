"""Real files against values that were worked out independently."""

import json
from pathlib import Path

import pandas as pd
import pvlib
import pytest

from tests.support.logger_files import inspected

NAMES = [
    "campbell_toa5_cr1000x.dat",
    "graphtec_gl820_en.csv",
    "graphtec_gl840_ja.CSV",
    "graphtec_gl900.gbd",
    "hobo_mdy_fahrenheit.csv",
    "hobo_ymd.csv",
    "pvgis_hourly.csv",
    "pvgis_monthly.csv",
    "pvgis_tmy.csv",
    "sma_explorer_day.csv",
    "sma_explorer_month.csv",
    "sma_webui_5min.csv",
    "solarlog_min120515.js",
    "solarman_daily.xlsx",
]


@pytest.fixture(scope="module")
def expected(shared):
    return json.loads((shared / "data/loggers/expected.json").read_text())["files"]


def test_every_reference_file_is_tried(expected):
    assert sorted(expected) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_logger_file_gives_its_rows_times_and_means(name, shared, expected):
    wanted, found = expected[name], inspected(shared / "data/loggers" / name)
    assert found["rows"] == wanted["data_rows"]
    assert found["first"] == wanted["earliest_timestamp"]
    assert found["last"] == wanted["latest_timestamp"]
    assert [(c["name"].removesuffix(" #2"), c["unit"]) for c in found["columns"]] == [
        (c["name"], c["unit"]) for c in wanted["channels"]
    ]
    for check in wanted["checks"]:
        column = found["columns"][check["channel_index"]]
        assert column["count"] == check["valid_count"]
        assert column["mean"] == pytest.approx(check["mean"], abs=1e-6)


@pytest.mark.parametrize(
    "name",
    ["nrel_RSF_II.csv", "serf_west_15min.csv", "snow_data.csv", "ac_power_inv_2173_stale_data.csv"],
)
def test_plain_csv_agrees_with_pandas(name, shared):
    frame = pd.read_csv(shared / "data/pv" / name, index_col=0, parse_dates=True)
    found = inspected(shared / "data/pv" / name)
    assert found["first"] == frame.index.min().tz_localize(None).isoformat()
    assert found["last"] == frame.index.max().tz_localize(None).isoformat()
    assert [c["count"] for c in found["columns"]] == frame.count().tolist()
    assert [c["mean"] for c in found["columns"]] == pytest.approx(frame.mean().tolist())


def test_parquet_agrees_with_pandas(shared):
    path = shared / "data/pv/system_50_ac_power_2_full_DST.parquet"
    frame, found = pd.read_parquet(path), inspected(path)
    assert (found["rows"], found["first"]) == (95_232, "2011-04-15T00:00:00")
    assert found["details"]["time zone"] == "UTC-7"
    assert found["columns"][0]["count"] == 95_232 - 2904
    assert found["columns"][0]["mean"] == pytest.approx(frame["ac_power_2"].mean())


def test_tmy3_agrees_with_pvlib():
    path = Path(pvlib.__file__).parent / "data/723170TYA.CSV"
    frame, found = pvlib.iotools.read_tmy3(path)[0], inspected(path)
    ghi = next(column for column in found["columns"] if column["name"] == "GHI")
    assert (found["format"], found["rows"], found["details"]["time zone"]) == (
        "TMY3",
        8760,
        "UTC-5",
    )
    assert found["first"] == frame.index.min().tz_localize(None).isoformat()
    assert (ghi["unit"], ghi["mean"]) == ("W/m^2", pytest.approx(frame["ghi"].mean()))


def test_epw_agrees_with_pvlib(tmp_path):
    header = [
        "LOCATION,Somewhere,-,BEL,simulated,064510,50.90,4.53,1.0,58.0",
        "DESIGN CONDITIONS,0",
        "TYPICAL/EXTREME PERIODS,0",
        "GROUND TEMPERATURES,1,.5,,,,4.1,3.5,4.2,5.7,9.9,13.5,16.1,16.9,15.5,12.6,9.0,5.9",
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
        "COMMENTS 1,simulated",
        "COMMENTS 2,",
        "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31",
    ]
    rows = [
        f"1995,1,1,{hour},60,C9C9*0?9,{99.9 if hour == 3 else hour},1.8,79,100100,0,1415,288,"
        f"{hour * 10},0,0,0,0,0,0,340,6.7,7,6,15.0,420,0,999999099,0,0.0550,0,88,0.000,0.0,0.0"
        for hour in range(1, 25)
    ]
    path = tmp_path / "weather.epw"
    path.write_text("\n".join([*header, *rows, ""]))
    frame, found = pvlib.iotools.read_epw(path)[0], inspected(path)
    columns = {column["name"]: column for column in found["columns"]}
    assert (found["first"], found["last"]) == ("1995-01-01T01:00:00", "1995-01-02T00:00:00")
    assert list(columns) == list(frame.columns[6:])
    assert columns["ghi"]["mean"] == pytest.approx(frame["ghi"].mean())
    assert columns["temp_air"]["count"] == 23
