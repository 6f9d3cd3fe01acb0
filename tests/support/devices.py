"""Site files for one device, and a folder that stands in for the kernel's sensor files."""

from contextlib import closing, contextmanager, suppress

from roofwatch_core.errors import UnavailableError
from roofwatch_core.site import parse_site
from roofwatch_edge.devices import create_device, to_channel_value
from tests.support.services import wait_until

SITE = '[site]\nid = "roof"\ntimezone = "UTC"\n'


def source_text(keys, channels, name="device"):
    interval = "" if "interval" in keys else 'interval = "1s"\n'
    lines = "".join(f"{channel} = {{ {entry} }}\n" for channel, entry in channels.items())
    return f"[sources.{name}]\n{interval}{keys}\n[sources.{name}.channels]\n{lines}"


class Poller:
    """Reads a source as the agent does, and gives each channel's value or else its fault."""

    def __init__(self, source):
        self.source = source
        self.device = create_device(source)

    def __call__(self, time_ms=0):
        readings = self.device.read(time_ms)
        values = {
            name: to_channel_value(channel, readings[name])
            for name, channel in self.source.channels.items()
        }
        return {name: value.fault or value.value for name, value in values.items()}

    def attempt(self):
        """The values, or None where the device is unavailable."""
        with suppress(UnavailableError):
            return self()
        return None

    def when_it_answers(self):
        return wait_until(self.attempt, "the device to answer")


@contextmanager
def polling(keys, **channels):
    poller = Poller(parse_site(SITE + source_text(keys, channels)).sources["device"])
    with closing(poller.device):
        yield poller


class Sysfs:
    def __init__(self, root):
        self.root = root

    def thermometer(self, sensor_id, degrees, byte_6=None, crc="YES"):
        """Byte 6 is what an original DS18B20 leaves after a conversion, unless it is given."""
        sixteenths = round(degrees * 16)
        byte_6 = 0x10 - sixteenths % 16 if byte_6 is None else byte_6
        low, high = sixteenths.to_bytes(2, "little", signed=True)
        scratchpad = bytes([low, high, 0x4B, 0x46, 0x7F, 0xFF, byte_6, 0x10, 0x57]).hex(" ")
        report = f"{scratchpad} : crc=57 {crc}\n{scratchpad} t={int(degrees * 1000)}\n"
        self.report_path(sensor_id).write_text(report)

    def report_path(self, sensor_id):
        folder = self.root / "bus/w1/devices" / sensor_id
        folder.mkdir(parents=True, exist_ok=True)
        return folder / "w1_slave"

    def chip(self, number, name, address, files):
        folder = self.root / "devices" / address / f"iio:device{number}"
        folder.mkdir(parents=True, exist_ok=True)
        for file, content in {"name": name, **files}.items():
            (folder / file).write_text(f"{content}\n")
        link = self.root / "bus/iio/devices" / folder.name
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(folder)
        return folder
