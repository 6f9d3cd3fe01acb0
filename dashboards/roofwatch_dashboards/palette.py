"""Colours that stay apart for colour-blind readers, on a light and on a dark ground."""

from roofwatch_core.site import Site

# Okabe and Ito's set without its yellow and black, which vanish on one ground, then two of Tol's.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#999933", "#AA4499")
NEUTRAL = "#808893"
"""For what belongs to no array: the weather, an expectation, a difference."""


def colour_of(site: Site, name: str) -> str:
    """By its place in the site file. Any name but an array's or a collector's is neutral."""
    names = list(dict.fromkeys([*site.arrays, *site.collectors]))
    return COLOURS[names.index(name) % len(COLOURS)] if name in names else NEUTRAL
