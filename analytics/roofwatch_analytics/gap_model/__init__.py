"""A PV roof with a ventilated gap, from first principles."""
