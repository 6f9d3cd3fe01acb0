"""From raw samples to figures: quality, aggregation, PV and thermal performance."""
