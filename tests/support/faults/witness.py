"""A device that prints each reading, so that a test knows what was sampled."""

import os
import random

from roofwatch_edge.devices import Device, Reading


class WitnessDevice(Device):
    def __init__(self, source):
        self._channels = list(source.channels)

    def read(self, time_ms):
        values = [random.uniform(-1000, 1000) for _ in self._channels]
        os.write(1, f"{' '.join(map(repr, [time_ms, *values]))}\n".encode())
        return dict(zip(self._channels, map(Reading, values), strict=True))


def install(folder):
    """Make `folder` hold a package that adds the type "witness"."""
    package = folder / "witness-1.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: witness\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        f"[roofwatch.devices]\nwitness = {__name__}:WitnessDevice\n"
    )
