"""Import and ISO 24194 power check of the FHW field in Graz, against SunPeek on the same file.

The data are SOLID Solar Energy Systems' (CC BY-SA 4.0), from the sunpeek-exampledata package.
Roofwatch's time is that of two whole commands; SunPeek's is shown with and without its imports.
"""

import argparse
import csv
import json
import os
import shutil
import tempfile
from pathlib import Path

import sunpeek_exampledata as examples
from baselines import ROOFWATCH, Run, baseline_python, measure

BASELINE_PACKAGES = ("sunpeek==0.7.31", "sunpeek-exampledata==0.2.1")
PERIODS = {"year": examples.DEMO_DATA_PATH_1YEAR, "month": examples.DEMO_DATA_PATH_1MONTH}

BASELINE = """
import json, sys, time
from sunpeek.common.utils import DatetimeTemplates
from sunpeek.core_methods.power_check.wrapper import run_power_check
from sunpeek.data_handling.wrapper import use_csv
from sunpeek.demo.demo_plant_script import get_demo_plant_nodata

start, cpu_start = time.perf_counter(), time.process_time()
plant = get_demo_plant_nodata()
template = DatetimeTemplates.year_month_day
use_csv(plant, csv_files=[sys.argv[1]], timezone="utc", datetime_template=template)
check = run_power_check(plant, method=["iso"], formula=[2]).output.plant_output
measured, estimated = check.tp_sp_measured.m.mean(), check.tp_sp_estimated.m.mean()
print(json.dumps({
    "seconds": time.perf_counter() - start,
    "cpu_s": time.process_time() - cpu_start,
    "hours": int(check.n_intervals),
    "measured_w_m2": measured,
    "estimated_w_m2": estimated,
    "ratio": measured / estimated,
}))
"""

SITE = """
[site]
id = "graz"
timezone = "Europe/Vienna"
latitude = 47.047201
longitude = 15.436428

[sources.field]
type = "file"
interval = "1min"
timezone = "UTC"
label = "end"

[sources.field.channels]
flow = {{ column = "vf", unit = "m3/s" }}
inlet = {{ column = "te_in", unit = "K" }}
outlet = {{ column = "te_out", unit = "K" }}
air = {{ column = "te_amb", unit = "K" }}
total = {{ column = "rd_gti", unit = "W/m2" }}
beam = {{ column = "rd_bti", unit = "W/m2" }}
diffuse = {{ column = "rd_dti", unit = "W/m2" }}
wind = {{ column = "ve_wind", unit = "m/s" }}
shade = {{ column = "is shadowed", unit = "1" }}

[weather]
poa_global = "total"
poa_direct = "beam"
poa_diffuse = "diffuse"
temp_air = "air"
wind_speed = "wind"

[collectors.field]
area_m2 = 515.66
tilt = 30
azimuth = 180
temp_in = "inlet"
temp_out = "outlet"
volume_flow = "flow"
shaded = "shade"
fluid = {{ density_kg_m3 = {density}, heat_capacity_j_kg_k = {heat_capacity} }}
certificate = {{ eta0b = 0.745, kd = 0.93, a1 = 2.067, a2 = 0.009, a5 = 7313, iam = {iam} }}
"""
MODIFIERS = (1, 1, 0.99, 0.97, 0.94, 0.9, 0.82, 0.65, 0.32, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--period", choices=PERIODS, default="year")
    parser.add_argument("--repeat", type=int, default=2, help="take the best of so many runs")
    parser.add_argument("--cache", type=Path, help="a folder that keeps SunPeek's environment")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        python = baseline_python((options.cache or Path(scratch)) / "sunpeek", *BASELINE_PACKAGES)
        compare(python, PERIODS[options.period], Path(scratch), options.repeat)


def compare(python: Path, data: Path, scratch: Path, repeat: int) -> None:
    site, store = scratch / "site.toml", scratch / "store"
    site.write_text(
        SITE.format(
            density=fluid_table(examples.DEMO_FLUID_RHO_PATH, 1),
            heat_capacity=fluid_table(examples.DEMO_FLUID_CP_PATH, 1000),
            iam=[[10 * n, modifier] for n, modifier in enumerate(MODIFIERS)],
        )
    )
    # Both run from compiled bytecode, as after an ordinary installation.
    compiled = os.environ | {"PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    compiled.pop("PYTHONDONTWRITEBYTECODE", None)

    def ours(data: Path) -> tuple[Run, Run]:
        shutil.rmtree(store, ignore_errors=True)
        commands = (("import", site, data), ("report", site, "--format", "json"))
        loading, report = (
            measure(*ROOFWATCH, *command, "--store", store, cwd=scratch, env=compiled)
            for command in commands
        )
        return loading, report

    ours(examples.DEMO_DATA_PATH_2DAYS)
    baselines, imports, reports = [], [], []
    for _ in range(repeat):
        baselines.append(measure(python, "-c", BASELINE, data, cwd=scratch))
        loading, report = ours(data)
        imports.append(loading)
        reports.append(report)
    baseline, loading, report = (
        min(runs, key=lambda run: run.seconds) for runs in (baselines, imports, reports)
    )
    both = loading.then(report)
    theirs = [json.loads(run.output.splitlines()[-1]) for run in baselines]
    working_s = min(result["seconds"] for result in theirs)
    print(f"{data.name}, {data.stat().st_size / 1e6:.0f} MB")
    for name, seconds, peak_mb in (
        ("SunPeek, whole process", baseline.seconds, baseline.peak_mb),
        ("SunPeek after its imports", working_s, baseline.peak_mb),
        ("roofwatch import", loading.seconds, loading.peak_mb),
        ("roofwatch report", report.seconds, report.peak_mb),
        ("Roofwatch, both", both.seconds, both.peak_mb),
    ):
        print(
            f"{name:<27}{seconds:6.2f} s {seconds / working_s:5.2f} x "
            f"{peak_mb:6.0f} MB {peak_mb / baseline.peak_mb:5.2f} x"
        )
    their_cpu_s = min(result["cpu_s"] for result in theirs)
    own_cpu_s = sum(min(run.cpu_s for run in runs) for runs in (imports, reports))
    print(
        f"CPU time: SunPeek after its imports {their_cpu_s:.2f} s, "
        f"Roofwatch {own_cpu_s:.2f} s, {own_cpu_s / their_cpu_s:.2f} x"
    )
    found = json.loads(report.output)["collectors"]["field"]["power_check"]
    for name, check in (("SunPeek", theirs[0]), ("Roofwatch", found)):
        print(
            f"{name:<10}{check['hours']:4.0f} hours, measured {check['measured_w_m2']:.1f} W/m², "
            f"estimated {check['estimated_w_m2']:.1f} W/m², ratio {check['ratio']:.4f}"
        )


def fluid_table(path: Path, factor: float) -> list[list[float]]:
    _, *rows = csv.reader(path.read_text().split())
    return [[float(temp), float(value) * factor] for temp, value in rows]


if __name__ == "__main__":
    main()
