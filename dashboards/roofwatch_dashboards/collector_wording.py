"""A collector's study in words: its power check, its last stagnation, its test and its notes."""

from collections.abc import Iterator, Mapping
from typing import Any

from roofwatch_dashboards.wording import number, reason


def collector_facts(entry: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Pairs of a label and a text."""
    check, test = entry["power_check"], entry["test"]
    if check["hours"] is not None:
        yield "ISO 24194 power check", power_check_verdict(check)
        for formula in (1, 2):
            if (result := check[f"formula_{formula}"])["ratio"] is not None:
                marked = ", beam estimated" * (formula == 2 and check["beam_estimated"])
                yield f"  Formula {formula}", _means(result) + marked
    if entry["stagnation"]:
        last = entry["stagnation"][-1]
        start = last["start"][:16].replace("T", " ")
        yield "Last stagnation", f"{start} UTC, {number(last['hours'], 1)} h"
    if test and test["kind"] == "rig" and test["blocks"]:
        missing = test["missing"]
        yield (
            "For a collector fit",
            f"still missing: {missing}" if missing else "nothing is missing",
        )
    yield from (("Note", row["note"]) for row in entry["notes"])


def power_check_verdict(check: Mapping[str, Any]) -> str:
    if check["passed"] is None:
        return f"open: {reason(check, 'passed')}"
    verdict, relation = ("passed", "reaches") if check["passed"] else ("FAILED", "is below")
    return (
        f"{verdict} by formula {check['formula']}: {number(check['ratio'], 3)} {relation} "
        f"the safety factor {check['safety_factor']:g}"
    )


def _means(result: Mapping[str, Any]) -> str:
    measured, estimated = (number(result[f"{side}_w_m2"], 1) for side in ("measured", "estimated"))
    return f"{measured} of {estimated} W/m² ({result['ratio']:.3f}) in {result['hours']} h"
