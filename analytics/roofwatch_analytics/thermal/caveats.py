"""What a reader must know before trusting a collector's figures."""

import numpy as np

from roofwatch_analytics.subjects import lacking
from roofwatch_analytics.thermal.state import FLOW_RANGE_KG_S_M2, beam_is_measured, model_needs
from roofwatch_core.site import Site
from roofwatch_core.site.collectors import Collector
from roofwatch_store import Frame

_LEAST_IRRADIATION_J_M2 = 10e6
"""About half a sunny day. Less says too little about the sensors."""


def estimated_inputs(collector: Collector) -> str:
    """Those inputs of the expected power that no sensor measures, or "none"."""
    estimated = {
        "beam and diffuse": not beam_is_measured(collector),
        "long-wave": _estimates_longwave(collector),
        "row shading": _computes_shade(collector),
    }
    return ", ".join(name for name, applies in estimated.items() if applies) or "none"


def notes_on(site: Site, collector: Collector, days: Frame, key: str) -> list[str]:
    def total(term: str) -> float:
        return float(np.nansum(days[f"{key}.sum_{term}"]))

    c, sun_j_m2 = collector, total("sun_j_m2")
    modelled = not lacking(**model_needs(site, c))
    judged = sun_j_m2 >= _LEAST_IRRADIATION_J_M2
    basis = "humidity and air temperature" if c.weather.relative_humidity else "air temperature"
    low, high = FLOW_RANGE_KG_S_M2
    notes = {
        "Beam and diffuse irradiance are estimated from global irradiance.": (
            modelled and not beam_is_measured(c)
        ),
        f"Long-wave irradiance is estimated from {basis}, for a clear sky.": (
            modelled and _estimates_longwave(c)
        ),
        "Shading is computed from the geometry of the rows.": modelled and _computes_shade(c),
        f"{total('impossible_flows'):.0f} flows outside {low:g} to {high:g} kg/s per m² are left "
        "out; check the flow's unit and area_m2.": total("impossible_flows") > 0,
        "The loop loses more heat than it gains; temp_in and temp_out may be swapped.": (
            judged and total("heat_net_j") < 0
        ),
        "The heat exceeds the irradiation; check the flow's unit and area_m2.": (
            judged and c.datasheet.glazed and total("sun_heat_j") > sun_j_m2 * c.area_m2
        ),
    }
    return [note for note, applies in notes.items() if applies]


def _estimates_longwave(collector: Collector) -> bool:
    certificate = collector.datasheet.certificate
    return bool(certificate and certificate.needs_longwave and not collector.weather.poa_longwave)


def _computes_shade(collector: Collector) -> bool:
    return bool(collector.rows and not collector.shaded)
