"""The whole delivery path as real processes, under seeded faults."""
