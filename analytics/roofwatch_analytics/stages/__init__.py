"""The steps from raw samples to the report, each of which reads the tier before it."""
