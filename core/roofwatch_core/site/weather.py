"""The [weather] table."""

from collections.abc import Mapping
from dataclasses import dataclass

from roofwatch_core.site.roles import Roles
from roofwatch_core.site.sources import Channel
from roofwatch_core.site.table import Table
from roofwatch_core.units import Quantity


@dataclass(frozen=True)
class Weather:
    """The channel behind each weather quantity. Irradiances are in the plane of the roof."""

    poa_global: str | None = None
    poa_direct: str | None = None
    poa_diffuse: str | None = None
    poa_longwave: str | None = None
    temp_air: tuple[str, ...] = ()
    relative_humidity: str | None = None
    wind_speed: str | None = None
    wind_direction: str | None = None


def read_weather(table: Table, channels: Mapping[str, Channel]) -> Weather:
    roles = Roles(table, channels)
    weather = Weather(
        poa_global=roles.one("poa_global", Quantity.IRRADIANCE),
        poa_direct=roles.one("poa_direct", Quantity.IRRADIANCE),
        poa_diffuse=roles.one("poa_diffuse", Quantity.IRRADIANCE),
        poa_longwave=roles.one("poa_longwave", Quantity.IRRADIANCE),
        temp_air=roles.several("temp_air", Quantity.TEMPERATURE),
        relative_humidity=roles.one("relative_humidity", Quantity.RATIO),
        wind_speed=roles.one("wind_speed", Quantity.SPEED),
        wind_direction=roles.one("wind_direction", Quantity.ANGLE),
    )
    if "ghi" in table:
        table.fail(
            "ghi",
            "horizontal irradiance gives a wrong performance ratio on a tilted roof; "
            "set poa_global to a sensor in the plane of the roof",
        )
    table.finish()
    return weather
