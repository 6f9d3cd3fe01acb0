"""A simulated outdoor test of a collector, written apart from the model that the analytics use."""

from functools import cache

import numpy as np
import pandas as pd
import pvlib

ITW = {"eta0b": 0.759, "b0": 0.268, "kd": 0.984, "c1": 4.999, "c5": 12360}
TNO = {"eta0b": 0.772, "b0": 0.0428, "kd": 0.9647, "c1": 11.19, "c3": 3.254, "c4": 0.6923}
TNO |= {"c5": 19715, "c6": 0.0666}
GLAZED_DAYS = [(20, 1), (40, 1), (60, 1), (85, 1), (22, 1)]
UNGLAZED_DAYS = [(14, 0.8), (24, 5), (34, 2.5), (42, 0.8), (16, 5), (38, 4)]
"""Each day's inlet temperature and wind speed."""

AREA_M2, FLOW_KG_S, HEAT_CAPACITY = 2.0, 0.04, 4180
STEP_S, STEPS_A_SAMPLE = 10, 3
UNITS = dict.fromkeys(["sun", "diffuse", "sky"], "W/m2") | {"wind": "m/s", "flow": "kg/s"}
UNITS |= dict.fromkeys(["air", "cold", "warm"], "degC")
NOISE = {"sun": 3, "diffuse": 2, "sky": 2, "wind": 0.05, "air": 0.05, "cold": 0.05, "warm": 0.05}
NOISE |= {"flow": 0.002 * FLOW_KG_S}


def rig_site(glazed, more=""):
    channels = "\n".join(f'{name} = {{ unit = "{unit}" }}' for name, unit in UNITS.items())
    return f"""
[site]
id = "rig"
timezone = "UTC"
latitude = 48.7
longitude = 9.1
[sources.logger]
type = "file"
interval = "30s"
[sources.logger.channels]
{channels}
[weather]
poa_global = "sun"
poa_diffuse = "diffuse"
poa_longwave = "sky"
temp_air = "air"
wind_speed = "wind"
[collectors.sample]
area_m2 = {AREA_M2}
glazed = {str(glazed).lower()}
tilt = 35
azimuth = 180
temp_in = "cold"
temp_out = "warm"
mass_flow = "flow"
fluid = {{ density_kg_m3 = 1000, heat_capacity_j_kg_k = {HEAT_CAPACITY} }}
{more}
"""


def simulated_test(true, days, seed=0):
    """Half-minute means, stamped at their start. Without a seed they have no noise."""
    random = np.random.default_rng(seed)
    table = pd.concat([_day(tuple(true.items()), n, *day) for n, day in enumerate(days)])
    if seed is None:
        return table
    return table + pd.DataFrame(
        {name: random.normal(0, size, len(table)) for name, size in NOISE.items()}, table.index
    )


@cache
def _day(parameters, number, temp_in, mean_wind):
    c = dict.fromkeys(["c3", "c4", "c6"], 0) | dict(parameters)
    times = pd.date_range(f"2024-06-{10 + number} 06:00", periods=3960, freq="10s", tz="UTC")
    sun = pvlib.solarposition.ephemeris(times + pd.Timedelta(seconds=STEP_S / 2), 48.7, 9.1)
    cosine = pvlib.irradiance.aoi_projection(35, 180, sun["zenith"], sun["azimuth"]).to_numpy()
    random, hours = np.random.default_rng(number), np.arange(len(times)) * STEP_S / 3600

    def waves(*periods_h):
        return sum(np.sin(2 * np.pi * (hours / period + random.random())) for period in periods_h)

    cloud = 1 / (1 + np.exp(3 - 2 * (number % 2) - 3 * waves(0.23, 0.9, 2.9)))
    direct, diffuse = 900 * cosine * (1 - 0.95 * cloud), 90 + 40 * cosine + 280 * cloud
    air, wind = 17 + hours / 2 + waves(3.3) / 2, mean_wind * (1 + waves(0.21, 1.3) / 5)
    net_longwave = -90 + 50 * cloud + 15 * waves(4.7)
    absorbed = c["eta0b"] * ((1 - c["b0"] * (1 / cosine - 1)) * direct + c["kd"] * diffuse)
    absorbed += c["c4"] * net_longwave - c["c6"] * wind * (direct + diffuse)
    to_air, to_water = c["c1"] + c["c3"] * wind, 2 * FLOW_KG_S * HEAT_CAPACITY / AREA_M2
    steady = (absorbed + to_air * air + to_water * temp_in) / (to_air + to_water)
    now, means = steady[0], []
    for target, lag in zip(steady, (to_air + to_water) * STEP_S / c["c5"], strict=True):
        means.append(target + (now - target) * (1 - np.exp(-lag)) / lag)
        now = target + (now - target) * np.exp(-lag)
    columns = {"sun": direct + diffuse, "diffuse": diffuse, "wind": wind, "air": air}
    columns |= {"sky": net_longwave + 5.670374e-8 * (air + 273.15) ** 4, "flow": FLOW_KG_S}
    columns |= {"cold": temp_in, "warm": 2 * np.array(means) - temp_in}
    table = pd.DataFrame(columns, times.rename("time"))
    return table.resample(f"{STEP_S * STEPS_A_SAMPLE}s").mean()
