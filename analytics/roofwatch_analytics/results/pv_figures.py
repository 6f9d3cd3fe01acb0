"""The figures of PV arrays and of their comparisons."""

from roofwatch_analytics.results.figure_info import COVERAGE_FIGURES, FLAG, TEXT, FigureInfo

_BASIS = FigureInfo("Basis", TEXT, 0, "Whether the ratios use AC or DC power.")

ARRAY_FIGURES = {
    "irradiation_kwh_m2": FigureInfo(
        "Irradiation", "kWh/m²", 2, "The sunlight that fell on the plane of the array."
    ),
    "energy_dc_kwh": FigureInfo("DC energy", "kWh", 2, "What the modules delivered."),
    "energy_ac_kwh": FigureInfo("AC energy", "kWh", 2, "What the inverter delivered."),
    "yield_kwh_per_kwp": FigureInfo(
        "Yield", "kWh/kWp", 2, "The energy over the rated power, on the array's basis."
    ),
    "pr": FigureInfo(
        "Performance ratio", "", 3, "The energy over what the nameplate promises for this light."
    ),
    "pr_25c": FigureInfo(
        "PR at 25 °C", "", 3, "The performance ratio with the modules' temperature taken out."
    ),
    "pr_annual_eq": FigureInfo(
        "PR at the annual temperature",
        "",
        3,
        "The performance ratio at the modules' long-run temperature, so without the seasons.",
    ),
    "pr_reference_weather": FigureInfo(
        "PR in reference weather",
        "",
        3,
        "The performance ratio at the reference wind and air temperature.",
    ),
    "efficiency_25c_pct": FigureInfo(
        "Efficiency at 25 °C", "%", 2, "The share of the light that becomes DC power at 25 °C."
    ),
    "efficiency_reference_weather_pct": FigureInfo(
        "Efficiency in reference weather",
        "%",
        2,
        "The DC efficiency at the reference wind and air temperature.",
    ),
    "basis": _BASIS,
    **COVERAGE_FIGURES,
    "reference_yield_h": FigureInfo(
        "Reference yield", "h", 2, "The daylight's irradiation as hours of 1000 W/m²."
    ),
    "array_yield_h": FigureInfo(
        "Array yield", "h", 2, "The DC energy in daylight as hours at rated power."
    ),
    "final_yield_h": FigureInfo(
        "Final yield", "h", 2, "The AC energy in daylight as hours at rated power."
    ),
    "capture_loss_h": FigureInfo(
        "Capture loss", "h", 2, "What was lost between the light and the DC side."
    ),
    "system_loss_h": FigureInfo(
        "System loss", "h", 2, "What was lost between the DC and the AC side."
    ),
    "inverter_efficiency_pct": FigureInfo(
        "Inverter efficiency", "%", 1, "AC energy over DC energy in daylight."
    ),
    "temp_module_c": FigureInfo(
        "Module temperature", "°C", 1, "The modules' mean temperature, weighted by irradiance."
    ),
    "cooling_gain_kwh": FigureInfo(
        "Cooling gain", "kWh", 2, "The extra energy if the modules had never exceeded 25 °C."
    ),
    "cooling_gain_pct": FigureInfo(
        "Relative cooling gain", "%", 1, "The cooling gain as a share of the energy."
    ),
    "expected_kwh_per_kwp": FigureInfo(
        "Expected yield", "kWh/kWp", 1, "The yield of an average year over the time with data."
    ),
    "expected_ratio": FigureInfo(
        "Measured over expected", "", 3, "The yield over the expected yield."
    ),
    "expected_irradiation_ratio": FigureInfo(
        "Sun over expected", "", 3, "The irradiation over that of an average year."
    ),
}

COMPARISON_FIGURES = {
    "difference_pct": FigureInfo(
        "Difference", "%", 2, "How much more was made than by the reference, for the same size."
    ),
    "uncertainty_pct": FigureInfo(
        "Uncertainty", "points", 2, "The half-width of the difference's 95% interval."
    ),
    "distinguishable": FigureInfo(
        "Distinguishable from zero", FLAG, 0, "Whether zero lies outside the 95% interval."
    ),
    "uncertainty_includes": FigureInfo("Includes", TEXT, 0, "What the interval accounts for."),
    "uncertainty_omits": FigureInfo("Omits", TEXT, 0, "What the interval cannot account for."),
    "basis": _BASIS,
    "thermal_pct": FigureInfo(
        "From temperature", "points", 2, "The part that their temperatures explain."
    ),
    "low_light_pct": FigureInfo(
        "From low light", "points", 2, "The part that arises only below 400 W/m²."
    ),
    "rest_pct": FigureInfo(
        "Rest", "points", 2, "What remains: mismatch, dirt, shade, outages and sensor errors."
    ),
    "outage_pct": FigureInfo(
        "Of which outages", "points", 2, "The part of the rest in which only one array ran."
    ),
    "difference_dc_pct": FigureInfo("DC difference", "%", 2, "The difference in DC kWh per kWp."),
    "uncertainty_dc_pct": FigureInfo(
        "DC uncertainty", "points", 2, "The half-width of the DC difference's 95% interval."
    ),
    "difference_ac_pct": FigureInfo("AC difference", "%", 2, "The difference in AC kWh per kWp."),
    "uncertainty_ac_pct": FigureInfo(
        "AC uncertainty", "points", 2, "The half-width of the AC difference's 95% interval."
    ),
    "array_kwh_per_kwp": FigureInfo(
        "Array's yield", "kWh/kWp", 2, "The array's yield while both had valid data."
    ),
    "reference_kwh_per_kwp": FigureInfo(
        "Reference's yield", "kWh/kWp", 2, "The reference's yield while both had valid data."
    ),
    "temp_difference_k": FigureInfo(
        "Warmer by", "K", 2, "How much warmer the array's modules ran, weighted by power."
    ),
    **COVERAGE_FIGURES,
}
