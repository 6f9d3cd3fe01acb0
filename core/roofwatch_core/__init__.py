"""What every part shares: site file, units, batches, wire format and errors."""

__version__ = "0.1.0"
