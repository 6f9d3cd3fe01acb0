"""Import of a simulated test roof's CSV, against pandas reading and resampling the same file.

The file has 16 channels at 1 Hz, with the test roof's resolutions and sensor noise. Every figure
is that of a whole process, start-up included.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from baselines import ROOFWATCH, Run, measure

DAY_S = 86_400
FIRST_DAY = "2009-07-30"
CELL_BYTES = 7
# Name, unit and decimals.
CHANNELS = [
    ("poa", "W/m2", 1),
    *((name, "V", 2) for name in ("v_in", "v_top")),
    *((name, "A", 2) for name in ("i_in", "i_top")),
    *((f"t_{name}", "degC", 1) for name in ("in", "top", "tile_in", "tile_top", "gap")),
    *((f"t_{name}", "degC", 1) for name in ("tile", "underlay", "indoor", "air")),
    ("wind", "m/s", 1),
    ("vane", "deg", 0),
]
STYLES = {
    "plain": "commas and decimal points",
    "european": "semicolons, decimal commas and day-first dates",
    "graphtec": "a Graphtec header, and spaces after the signs",
}

BASELINE = """
import sys
import pandas as pd

options = {
    "plain": {},
    "european": {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M:%S"},
    "graphtec": {"skiprows": [0, 1, 3], "usecols": range(1, 18)},
}[sys.argv[2]]
frame = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True, **options)
if sys.argv[2] == "graphtec":
    frame = frame.apply(lambda column: column.str.replace(" ", "").astype(float))
frame.resample("10min").agg(["min", "mean", "max"])
"""

SITE = """
[site]
id = "bench"
timezone = "Europe/Brussels"
latitude = 50.8
longitude = 3.3

[sources.logger]
type = "file"
interval = "1s"
timezone = "UTC+1"

[sources.logger.channels]
{channels}

[weather]
poa_global = "poa"
temp_air = "t_air"
wind_speed = "wind"
wind_direction = "vane"

[comparisons.mounting]
array = "in"
reference = "top"
"""
ARRAY = """
[arrays.{name}]
rated_power_w = 312
gamma_pct_per_k = -0.4
area_m2 = 2.14
tilt = 35
azimuth = 180
dc_voltage = "v_{name}"
dc_current = "i_{name}"
temp_module = "t_{name}"
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=28, help="28, or the test roof's 284")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the generated file")
    parser.add_argument("--style", choices=STYLES, default="plain", help="the kind of CSV")
    parser.add_argument("--repeat", type=int, default=1, help="take the best of so many runs")
    parser.add_argument("--no-report", action="store_true", help="time the import only")
    parser.add_argument("--generate", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.generate:
        generate(options.generate, options.days, options.style)
        return
    with tempfile.TemporaryDirectory() as scratch:
        data = (options.cache or Path(scratch)) / f"roof-{options.days}d-{options.style}.csv"
        if not data.exists():
            data.parent.mkdir(parents=True, exist_ok=True)
            # Apart, since a child's peak memory is never counted as less than its parent's.
            measure(sys.executable, __file__, *sys.argv[1:], "--generate", data)
        compare(data, Path(scratch), options)


def compare(data: Path, scratch: Path, options: argparse.Namespace) -> None:
    site, store = scratch / "site.toml", scratch / "store"
    site.write_text(site_text(options.style))
    with data.open("rb") as file:
        while file.read(1 << 20):
            pass  # So that whoever runs first does not pay for the disk.
    runs: dict[str, list[Run]] = {"pandas": [], "import": [], "import + report": []}
    for _ in range(options.repeat):
        shutil.rmtree(store, ignore_errors=True)
        runs["pandas"].append(measure(sys.executable, "-c", BASELINE, data, options.style))
        runs["import"].append(
            loading := measure(*ROOFWATCH, "import", site, data, "--store", store)
        )
        if not options.no_report:
            report = measure(*ROOFWATCH, "report", site, "--store", store, "--format", "json")
            runs["import + report"].append(loading.then(report))

    values = options.days * DAY_S * len(CHANNELS)
    print(f"{options.days} simulated days, {values:,} values, with {STYLES[options.style]}")
    print(f"CSV: {data.stat().st_size / 1e6:,.0f} MB, {data.stat().st_size / values:.1f} B a value")
    baseline = min(run.seconds for run in runs["pandas"])
    for name, results in runs.items():
        if results:
            seconds, peak = min(r.seconds for r in results), max(r.peak_mb for r in results)
            print(f"{name:<16}{seconds:7.2f} s {seconds / baseline:6.2f} x {peak:7.0f} MB at peak")
    (raw,) = store.glob("**/raw/logger")
    for name, folder in (("raw tier", raw), ("whole store", store)):
        size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        print(f"{name:<16}{size / values:7.2f} bytes a value")
    check_lossless(raw, options.days)


def site_text(style: str = "plain") -> str:
    channels = "\n".join(
        f'{name} = {{ column = "{column}", unit = "{unit}" }}'
        for column, (name, unit, _) in zip(column_names(style), CHANNELS, strict=True)
    )
    arrays = "".join(ARRAY.format(name=name) for name in ("in", "top"))
    return SITE.format(channels=channels) + arrays


def check_lossless(folder: Path, days: int) -> None:
    """Every stored value of the first, middle and last day equals the simulated one."""
    import numpy as np
    import pandas as pd
    import pyarrow.parquet as pq

    assert sum(pq.read_metadata(p).num_rows for p in folder.glob("*.parquet")) == days * DAY_S
    for day in (0, days // 2, days - 1):
        start = pd.Timestamp(FIRST_DAY, tz="Etc/GMT-1").tz_convert("UTC") + pd.Timedelta(days=day)
        filters = [("time", ">=", start), ("time", "<", start + pd.Timedelta(days=1))]
        frame = pd.read_parquet(folder, filters=filters).sort_values("time")
        for (name, _, decimals), counts in zip(CHANNELS, simulate(day), strict=True):
            assert np.array_equal(frame[name], counts / 10**decimals), (day, name)
    print("read back with pandas: every row is there, and three whole days match exactly")


def column_names(style: str) -> list[str]:
    return [f"CH{n}" if style == "graphtec" else c[0] for n, c in enumerate(CHANNELS, 1)]


def simulate(day: int):
    """Each channel's readings for a day, in units of its last digit."""
    import numpy as np

    random = np.random.default_rng(day)
    second = np.arange(DAY_S)

    def drift(period_s):
        knots = np.arange(0, DAY_S + period_s, period_s)
        return np.interp(second, knots, random.normal(size=len(knots)))

    def noise(size):
        return random.normal(0, size, DAY_S)

    season = np.cos(2 * np.pi * (day + 39) / 365)
    declination, hour_angle = 0.409 * season, 2 * np.pi * (second / DAY_S - 0.533)

    def sun_on(latitude):
        sine, cosine = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
        return sine * np.sin(declination) + cosine * np.cos(declination) * np.cos(hour_angle)

    height = np.maximum(sun_on(50.8), 0)
    clear = np.clip(random.uniform(0.1, 1.1) + 0.3 * drift(900) + 0.1 * drift(40), 0, 1)
    beam = 900 * clear * np.maximum(sun_on(50.8 - 35), 0) * (1 - np.exp(-8 * height))
    poa = beam + 180 * height
    warming = np.interp(second, second[300::600], poa.reshape(-1, 600).mean(axis=1))
    air = 10 + 8 * season + 4 * np.cos(hour_angle - 0.6) + drift(7200)
    wind = np.abs(3 + 1.5 * drift(3600) + 0.6 * drift(10) + noise(0.1))
    modules = [air + warming * rise / (1 + 0.12 * wind.mean()) for rise in (0.05, 0.042)]
    volts = [(42 - 0.15 * (t - 25)) * np.minimum(poa / 5, 1) + 0.01 for t in modules]
    watts = [0.312 * poa * (1 - 0.004 * (t - 25)) * 0.92 for t in modules]
    signals = [
        poa + noise(0.5),
        *(v + noise(0.02) for v in volts),
        *(w / v + noise(0.005) for w, v in zip(watts, volts, strict=True)),
        *(t + noise(0.04) for t in modules),
        *(air + rise * warming + noise(0.04) for rise in (0.03, 0.015, 0.01, 0.025, 0.018)),
        19 + 0.5 * drift(7200) + noise(0.04),
        air + noise(0.04),
        wind,
        (220 + 40 * drift(7200) + 10 * drift(10) + noise(1.5)) % 359,
    ]
    return [np.rint(s * 10 ** c[2]).astype(int) for s, c in zip(signals, CHANNELS, strict=True)]


def generate(path: Path, days: int, style: str) -> None:
    import numpy as np

    delimiter, mark = (";", ",") if style == "european" else (",", ".")
    lowest = -1000

    def as_matrix(texts):
        return np.array(list(texts), "S").view(np.uint8).reshape(len(texts), -1)

    def cell(count, decimals):
        text = f"{abs(count) / 10**decimals:.{decimals}f}".replace(".", mark)
        sign = "-" if count < 0 else "+"
        if style == "graphtec":
            return delimiter + sign + text.rjust(CELL_BYTES - 1)
        return delimiter + (sign + text).rjust(CELL_BYTES)

    spellings = [as_matrix([cell(n, d) for n in range(lowest, 20_000)]) for d in range(3)]
    clock = as_matrix([f" {s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in range(DAY_S)])
    names = ["time", *column_names(style)]
    header = [delimiter.join(names)]
    if style == "graphtec":
        units = ["NO.", "Time", *(unit for _, unit, _ in CHANNELS)]
        header = ["Vendor,GRAPHTEC Corporation", "Data", f"Number,{header[0]}", ",".join(units)]
    pattern = {"plain": "%Y-%m-%d", "european": "%d.%m.%Y", "graphtec": "%Y/%m/%d"}[style]
    draft = path.with_suffix(".part")
    with draft.open("wb") as file:
        file.write("".join(f"{line}\r\n" for line in header).encode())
        for day in range(days):
            date = as_matrix([(np.datetime64(FIRST_DAY) + day).item().strftime(pattern)])
            cells = [
                spellings[c[2]][n - lowest] for c, n in zip(CHANNELS, simulate(day), strict=True)
            ]
            parts = [date.repeat(DAY_S, 0), clock, *cells, as_matrix(["\r\n"]).repeat(DAY_S, 0)]
            if style == "graphtec":
                parts.insert(0, as_matrix([f"{day * DAY_S + s + 1:9}," for s in range(DAY_S)]))
            file.write(np.hstack(parts))
    draft.replace(path)


if __name__ == "__main__":
    main()
