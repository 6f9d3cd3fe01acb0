"""Weather years for tests: one that pvlib ships, and the same written in other formats."""

from pathlib import Path

import pvlib

GREENSBORO_TMY3 = Path(pvlib.__file__).with_name("data") / "723170TYA.CSV"
SAND_POINT_TMY3 = GREENSBORO_TMY3.with_name("703165TY.csv")


def epw_text(location, rows, comment=""):
    """`rows` are dicts of year, month, day, hour (1 to 24) and the values that a test needs."""
    head = [
        f"LOCATION,{location}",
        "DESIGN CONDITIONS,0",
        "TYPICAL/EXTREME PERIODS,0",
        "GROUND TEMPERATURES,0",
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
        "COMMENTS 1,",
        f"COMMENTS 2,{comment}",
        "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31",
    ]
    line = (
        "{year},{month},{day},{hour},0,?,{temp_air},99.9,999,999999,9999,9999,{infrared},{ghi},"
        "9999,{dhi},999999,999999,999999,9999,999,{wind},99,99,9999,99999,9,999999999,999,0.999,"
        "999,99,999,999,99"
    )
    return "\n".join([*head, *(line.format(**{"infrared": 9999, **row}) for row in rows)])


def greensboro_rows():
    """Read without pvlib, so that its time convention is not taken on trust."""
    rows = []
    for line in GREENSBORO_TMY3.read_text().splitlines()[2:]:
        cells = line.split(",")
        month, day, year = map(int, cells[0].split("/"))
        when = {"year": year, "month": month, "day": day, "hour": int(cells[1][:2])}
        columns = {"ghi": 4, "dhi": 10, "temp_air": 31, "wind": 46}
        rows.append(when | {name: float(cells[n]) for name, n in columns.items()})
    return rows


def pvgis_hourly_text(hours, slope=30, azimuth=0, peak_kw=None):
    """`hours` is a DataFrame with PVGIS's column names and a UTC index."""
    head = [
        "Latitude (decimal degrees):\t45.000",
        "Longitude (decimal degrees):\t8.000",
        "Elevation (m):\t250",
        "Radiation database:\tPVGIS-SARAH3",
        "",
        f"Slope: {slope} deg. ",
        f"Azimuth: {azimuth} deg. ",
        *([f"Nominal power of the PV system (c-Si) (kWp):\t{peak_kw}"] if peak_kw else []),
    ]
    body = hours.assign(Int=0.0).to_csv(index_label="time", date_format="%Y%m%d:%H%M")
    return "\r\n".join([*head, *body.splitlines(), "", "PVGIS (c) European Union"])
