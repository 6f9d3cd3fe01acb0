"""Alerts: judged from the store alone, told once when they start and once when they end."""
