"""Which samples are valid."""
