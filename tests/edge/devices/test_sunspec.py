"""Offsets and lengths here are those of the SunSpec Alliance's published models."""

import struct

import pytest

from roofwatch_core.errors import UnavailableError
from tests.support.devices import polling
from tests.support.modbus import ModbusServer, sunspec_map, words


def text(offset, content):
    return words(offset, *struct.unpack(f">{len(content) // 2}H", content))


def tracker(number, amps, volts, watts):
    return words(8 + 20 * (number - 1) + 9, amps, volts, watts)


COMMON = (1, 66, text(0, b"Acme") | text(16, b"Sun 5k") | text(40, b"1.20") | text(48, b"A123"))
INVERTER = (
    103,
    50,
    words(12, 23456, -1) | words(22, 0x00BC, 0x614E, 0) | words(31, 412, 0, 0, 0, -1),
)
FLOAT_INVERTER = (113, 60, text(20, struct.pack(">f", 2345.6)) | words(30, 0x7FC0, 0))
MPPT = (160, 48, words(0, -2, -1, 0) | tracker(1, 512, 3105, 1590) | tracker(2, 250, 3000, 750))
VENDOR = (64110, 7, {})
AC = 'point = "inverter.W", unit = "W"'


def sunspec(server, *keys):
    return "\n".join(['type = "sunspec"', 'timeout = "20s"', server.keys, *keys])


@pytest.mark.parametrize(("base", "transport"), [(40000, "tcp"), (0, "serial"), (50000, "tcp")])
def test_an_inverter_and_its_trackers_are_discovered(base, transport):
    registers = sunspec_map(COMMON, VENDOR, INVERTER, MPPT, base=base)
    with (
        ModbusServer({1: registers}, transport=transport) as server,
        polling(
            sunspec(server),
            ac='point = "inverter.W", unit = "kW"',
            energy='point = "Inverter.wh", unit = "kWh"',
            cabinet='point = "inverter.TmpCab", unit = "degC"',
            amps='point = "mppt.DCA", unit = "A"',
            volts='point = "mppt.2.DCV", unit = "V"',
            third='point = "mppt.3.DCW", unit = "W"',
        ) as poll,
    ):
        *values, third = poll().values()
        assert values == [2.3456, 12345.678, 41.2, 5.12, 300]
        assert "does not offer" in third
        server.requests.clear()
        poll()
        assert len(server.requests) == 2


def test_a_weather_station_and_a_meter():
    registers = sunspec_map(
        COMMON,
        (302, 10, words(0, 610, 812, -1, -1, -1, -1, 790)),
        (303, 2, words(0, 456, -31)),
        (307, 11, words(0, -52, 81, 1013, 4, 225)),
        (203, 105, words(16, -150) | words(20, 1)),
    )
    points = {
        "irradiance.POAI": ("W/m2", 812),
        "irradiance.2.POAI": ("W/m2", 790),
        "irradiance.DNI": ("W/m2", "the device has no value"),
        "module.2.TmpBOM": ("degC", -3.1),
        "weather.TmpAmb": ("degC", -5.2),
        "weather.RH": ("1", 0.81),
        "weather.Pres": ("Pa", 101_300),
        "weather.WndSpd": ("km/h", 14.4),
        "weather.WndDir": ("deg", 225),
        "meter.W": ("W", -1500),
    }
    channels = {
        point.replace(".", "_"): f'point = "{point}", unit = "{unit}"'
        for point, (unit, _) in points.items()
    }
    with ModbusServer({1: registers}) as server, polling(sunspec(server), **channels) as poll:
        assert list(poll().values()) == [value for _, value in points.values()]


def test_a_sleeping_inverter_gives_no_values():
    asleep = words(12, 0x8000, 0) | words(22, 0, 0, 0, 0xFFFF, 0, 3000, 0x8000)
    channels = {
        point: f'point = "inverter.{point}", unit = "other"' for point in ("W", "WH", "DCA", "DCV")
    }
    with (
        ModbusServer({1: sunspec_map((101, 50, asleep))}) as server,
        polling(sunspec(server), **channels) as poll,
    ):
        assert all(fault.startswith("the device has no") for fault in poll().values())


def test_a_new_scale_factor_or_register_map_never_gives_a_wrong_value():
    holding = {1: sunspec_map(COMMON, INVERTER)}
    with ModbusServer(holding) as server, polling(sunspec(server), ac=AC) as poll:
        assert poll() == {"ac": 2345.6}
        holding[1] = sunspec_map(COMMON, (103, 50, words(12, 4000, 0)))
        assert poll() == {"ac": 4000}
        holding[1] = sunspec_map(COMMON, FLOAT_INVERTER)
        with pytest.raises(UnavailableError, match="map has moved"):
            poll()
        assert poll() == {"ac": 2345.6}


def test_a_scale_factor_that_changes_between_two_requests_voids_the_sample():
    def trackers(exponent, watts):
        return sunspec_map((160, 168, words(2, exponent) | tracker(8, 0, 0, watts)))

    async def change_before_the_last_tracker(_, address, count):
        if address > 40100:
            holding[1] = trackers(1, 700)

    holding = {1: trackers(0, 7000)}
    with (
        ModbusServer(holding) as server,
        polling(sunspec(server), dc='point = "mppt.8.DCW", unit = "W"') as poll,
    ):
        assert poll() == {"dc": 7000}
        server.on_request = change_before_the_last_tracker
        assert poll() == {"dc": "its scale factor was changing"}
        assert poll() == {"dc": 7000}


def test_a_short_model_without_an_end_marker_offers_what_it_holds():
    registers = sunspec_map((103, 14, words(12, 900, 0)), base=1000)
    del registers[1018], registers[1019]
    channels = {"ac": AC, "dc": 'point = "inverter.DCW", unit = "W"'}
    with ModbusServer({1: registers}) as server:
        with (
            polling(sunspec(server), ac=AC) as poll,
            pytest.raises(UnavailableError, match="no SunSpec marker at 40000, 0, 50000"),
        ):
            poll()
        with polling(sunspec(server, "base_address = 1000"), **channels) as poll:
            ac, dc = poll().values()
    assert ac == 900
    assert "does not offer" in dc


def test_the_description_names_the_device_and_its_points():
    with (
        ModbusServer({1: sunspec_map(COMMON, FLOAT_INVERTER, MPPT, VENDOR)}) as server,
        polling(sunspec(server), ac=AC) as poll,
    ):
        lines = poll.device.describe()
    assert lines[:2] == [
        "maker Acme, model Sun 5k, version 1.20, serial A123",
        "models 1, 113, 160, 64110",
    ]
    assert {'point = "inverter.1.W": 2345.6 W', 'point = "mppt.2.DCW": 750 W'} <= set(lines)
    assert not any("inverter.1.WH" in line for line in lines)
