"""Roofwatch monitors solar roofs."""
