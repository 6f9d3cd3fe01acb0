"""The field agent: devices, clock, spool and uplink. It runs without numpy."""
