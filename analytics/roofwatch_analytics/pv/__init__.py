"""PV arrays and their comparisons."""

from roofwatch_analytics.pv.array import ArraySubject
from roofwatch_analytics.pv.comparison import ComparisonSubject
from roofwatch_analytics.subjects import Subject
from roofwatch_core.site import Site


def pv_subjects(site: Site) -> list[Subject]:
    pairs = [c for c in site.comparisons.values() if {c.array, c.reference} <= site.arrays.keys()]
    return [
        *(ArraySubject(site, array) for array in site.arrays.values()),
        *(ComparisonSubject(site, comparison) for comparison in pairs),
    ]
