"""Which figures a site file makes possible, and which keys would add the others."""

from collections.abc import Mapping

from roofwatch_core.site import Array, Comparison, Site
from roofwatch_core.site.collectors import Collector

Lacks = Mapping[str, list[str]]
"""For each figure, the keys that it still needs."""

_DC = "dc_power (or dc_voltage and dc_current)"
_AC = "ac_power (or ac_energy)"


def lacking_keys(site: Site) -> dict[str, Lacks]:
    """By the title of each array, collector and comparison."""
    return {
        **{f"Array {name}": _of_array(site, array) for name, array in site.arrays.items()},
        **{f"Collector {name}": _of_collector(site, c) for name, c in site.collectors.items()},
        **{f"Comparison {name}": _of_comparison(site, c) for name, c in site.comparisons.items()},
    }


def _absent(key: str, value: object) -> list[str]:
    return [key] if value is None or value is False or value == () else []


def _of_array(site: Site, array: Array) -> Lacks:
    sun = _absent("poa_global", array.poa_global)
    dc = _absent(_DC, array.has_dc)
    warmth = _absent("temp_module", array.temp_module)
    correction = _absent("gamma_pct_per_k", array.gamma_pct_per_k) + warmth
    ratio = sun + _absent("rated_power_w", array.rated_power_w)
    ratio += _absent("ac_power or dc_power", array.has_ac or array.has_dc)
    air = _absent("weather.temp_air", site.weather.temp_air)
    return {
        "irradiation": sun,
        "DC energy": dc,
        "AC energy": _absent(_AC, array.has_ac),
        "performance ratio": ratio,
        "performance ratio at 25 °C": ratio + correction,
        "efficiency at 25 °C": sun + dc + _absent("area_m2", array.area_m2) + correction,
        "wind cooling": sun + warmth + air + _absent("weather.wind_speed", site.weather.wind_speed),
    }


def _of_collector(site: Site, collector: Collector) -> Lacks:
    loop = _absent("temp_in, temp_out and volume_flow", collector.has_flow)
    weather, certificate = collector.weather, collector.datasheet.certificate
    sun = weather.poa_global or (weather.poa_direct and weather.poa_diffuse)
    model = loop + _absent("poa_global", sun) + _absent("weather.temp_air", weather.temp_air)
    model += _absent("site.latitude and site.longitude", site.latitude)
    model += _absent("tilt", collector.tilt) + _absent("azimuth", collector.azimuth)
    lacks = {"heat": loop, "efficiency curve": model}
    lacks["expected heat"] = model + _absent("certificate", certificate)
    if certificate and certificate.needs_wind:
        lacks["expected heat"] += _absent("wind_speed", weather.wind_speed)
    # ISO 24194 has no power check for unglazed collectors.
    if collector.datasheet.glazed:
        lacks["power check"] = lacks["expected heat"]
    return lacks


def _of_comparison(site: Site, comparison: Comparison) -> Lacks:
    names = (comparison.array, comparison.reference)
    if not all(name in site.arrays for name in names):
        flows = (_absent(f"volume_flow of {n}", site.collectors[n].has_flow) for n in names)
        return {"heat difference": [key for keys in flows for key in keys]}
    pair = [site.arrays[name] for name in names]

    def of_both(key: str, attribute: str | None = None) -> list[str]:
        without = [array.name for array in pair if _absent(key, getattr(array, attribute or key))]
        return [f"{key} of {' and '.join(without)}"] if without else []

    common = of_both("rated_power_w")
    dc, ac = of_both("dc_power", "has_dc"), of_both("ac_power", "has_ac")
    thermal = of_both("gamma_pct_per_k") + of_both("temp_module")
    return {
        "DC difference": common + dc,
        "AC difference": common + ac,
        "thermal part": common + (dc if ac else []) + thermal,
    }
