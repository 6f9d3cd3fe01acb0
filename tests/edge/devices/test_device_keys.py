import pytest

from roofwatch_core.errors import SiteFileError
from tests.support.devices import polling

GRAPHTEC = 'type = "graphtec"\nhost = "127.0.0.1"\n'
MODBUS = 'type = "modbus"\nhost = "127.0.0.1"\n'
SERIAL = 'type = "modbus"\nserial_port = "absent"\n'
SUNSPEC = 'type = "sunspec"\nhost = "127.0.0.1"\n'
ADS1115 = 'type = "iio"\ndevice = "ads1115"\n'
MAX31865 = 'type = "iio"\ndevice = "max31865"\n'
INPUT = 'input = 1, unit = "V"'
REGISTER = 'address = 0, data_type = "int16", unit = "W"'


@pytest.mark.parametrize(
    ("keys", "channel", "message"),
    [
        ('type = "grafftec"', INPUT, 'type = "grafftec": unknown type.*did you mean graphtec'),
        ('type = "graphtec"', INPUT, "host is missing"),
        ('type = "graphtec"\nhost = "127.0.0.1:8023"', INPUT, "the port has its own key"),
        ('type = "graphtec"\nhost = "a..b"', INPUT, "only the IP address or host name"),
        (GRAPHTEC + "port = 70000", INPUT, "port = 70000: .*at most 65535"),
        (GRAPHTEC + 'timout = "1s"', INPUT, "did you mean timeout"),
        (GRAPHTEC + 'timeout = "1h"', INPUT, 'at most "60s"'),
        (GRAPHTEC, 'unit = "V"', "channels.x.input is missing"),
        (GRAPHTEC, 'input = 0, unit = "V"', 'input = 0: .*from "CH1"'),
        (GRAPHTEC, INPUT + ', range = "1V"', 'range = "1V": unknown key'),
        ('type = "modbus"', REGISTER, "host is missing: .*serial_port"),
        (MODBUS + 'serial_port = "x"', REGISTER, "either host or serial_port"),
        (MODBUS + "baud_rate = 9600", REGISTER, "baud_rate = 9600: unknown key"),
        (SERIAL + "unit_id = 0", REGISTER, "unit_id = 0: .*at least 1"),
        (SERIAL + 'parity = "evn"', REGISTER, "did you mean even"),
        (MODBUS, 'address = 0, unit = "W"', "data_type is missing"),
        (MODBUS, 'adress = 0, data_type = "int16", unit = "W"', "did you mean address"),
        (MODBUS, 'address = 65535, data_type = "int32", unit = "W"', "past the last register"),
        (MODBUS, REGISTER + ", no_value = 70000", "fits in int16"),
        (MODBUS, REGISTER + ', no_value = "NaN"', "write a number or a list"),
        (MODBUS, REGISTER.replace("W", "A") + ", shunt_ohm = 0.01", "add raw_unit"),
        (SUNSPEC, 'point = "W", unit = "W"', 'such as "inverter.W"'),
        (SUNSPEC, 'point = "invertor.W", unit = "W"', "did you mean inverter"),
        (SUNSPEC, 'point = "mppt.1.W", unit = "W"', "mppt has DCA, DCV"),
        (SUNSPEC, 'point = "inverter.WH", unit = "W"', "in Wh, but the channel needs power"),
        ('type = "ds18b20"', 'sensor = "../x", unit = "degC"', "the sensor's id"),
        ('type = "ds18b20"', 'sensor = "28-00000000000a", unit = "V"', "needs voltage"),
        (ADS1115, 'input = "../name", unit = "V"', "starts with one of voltage"),
        (ADS1115, 'input = "voltage0", unit = "W/m2", scale = 80', 'raw_unit = "mV"'),
        (MAX31865, 'rtd = "pt100", unit = "degC"', "reference_ohm is missing"),
        (MAX31865 + "reference_ohm = 430", 'unit = "degC"', "rtd is missing"),
    ],
)
def test_a_wrong_key_is_refused_before_anything_connects(keys, channel, message):
    with pytest.raises(SiteFileError, match=message), polling(keys, x=channel):
        pass
