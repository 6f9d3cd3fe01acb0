"""A real pymodbus server, on loopback or behind a pseudo-terminal, whose registers a test sets."""

import asyncio
import os
import select
import threading
import time
import tty
from functools import partial

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support.services import free_port

HOLDING, INPUT = 3, 4


def words(address, *values):
    """Registers from `address` on. Negative values are stored as their two's complement."""
    return {at: value & 0xFFFF for at, value in enumerate(values, address)}


def sunspec_map(*models, base=40000):
    """The registers of a SunSpec device, from each model's (id, length, {offset: word})."""
    values = [0x5375, 0x6E53]
    for model_id, length, body in models:
        values += [model_id, length, *(body.get(offset, 0) for offset in range(length))]
    return words(base, *values, 0xFFFF, 0)


class NullModem:
    """Two pseudo-terminals joined like the ends of a serial cable."""

    def __init__(self, byte_s=0):
        self._byte_s = byte_s
        self._pairs = [os.openpty(), os.openpty()]
        for _, end in self._pairs:
            tty.setraw(end)
        self.ends = [os.ttyname(end) for _, end in self._pairs]
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def close(self):
        self._stopping.set()
        self._thread.join()
        for pair in self._pairs:
            for descriptor in pair:
                os.close(descriptor)

    def _carry(self):
        (a, _), (b, _) = self._pairs
        while not self._stopping.is_set():
            for ready in select.select([a, b], [], [], 0.02)[0]:
                data = os.read(ready, 1024)
                time.sleep(len(data) * self._byte_s)
                os.write(b if ready == a else a, data)


class ModbusServer:
    """`holding` and `inputs` map a unit id to its registers. Other addresses are refused."""

    def __init__(self, holding, inputs=None, transport="tcp", bits=(False,) * 16, byte_s=0):
        self.byte_s = byte_s
        self.registers = {HOLDING: holding, INPUT: inputs or {}}
        self.transport = transport
        self.bits = list(bits)
        self.mute = set()
        self.requests = []
        self.connections = 0
        self.on_request = None
        """A coroutine function that sees each request before it is answered."""

    def __enter__(self):
        self.port = free_port()
        self._cable = NullModem(self.byte_s) if self.transport == "serial" else None
        self.keys = f'host = "127.0.0.1"\nport = {self.port}\n'
        if self._cable:
            self.path = self._cable.ends[1]
            self.keys = f'serial_port = "{self.path}"\n'
        elif self.transport == "rtu over tcp":
            self.keys += 'framing = "rtu"\n'
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        if self._cable:
            self._cable.close()

    def start(self):
        ready = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(ready),), daemon=True)
        self._thread.start()
        assert ready.wait(30), "the Modbus server did not start"

    def stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()

    async def _serve(self, ready):
        self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
        units = [self._unit(unit) for unit in {*self.registers[HOLDING], *self.registers[INPUT]}]
        if self._cable:
            server = ModbusSerialServer(units, port=self._cable.ends[0])
        else:
            framer = FramerType.SOCKET if self.transport == "tcp" else FramerType.RTU
            server = ModbusTcpServer(
                units, framer=framer, address=("127.0.0.1", self.port), trace_connect=self._count
            )
        await server.serve_forever(background=True)
        ready.set()
        await self._stopping.wait()
        await server.shutdown()

    def _count(self, connected):
        self.connections += connected

    def _unit(self, unit):
        def registers(function):
            known = self.registers[function].get(unit) or [0]
            size = max(known) - min(known) + 200
            return [SimData(min(known), count=size, datatype=DataType.REGISTERS)]

        bits = [SimData(0, values=self.bits, datatype=DataType.BITS)]
        blocks = (bits, bits, registers(HOLDING), registers(INPUT))
        return SimDevice(unit, blocks, action=partial(self._answer, unit))

    async def _answer(self, unit, function, start, address, count, current, _):
        self.requests.append((unit, function, address, count))
        if unit in self.mute:
            await asyncio.sleep(3600)
        if self.on_request and (code := await self.on_request(unit, address, count)):
            return code
        if function in self.registers:
            known = self.registers[function].get(unit, {})
            for at in range(address, address + count):
                if at not in known:
                    return ExcCodes.ILLEGAL_ADDRESS
                current[at - start] = known[at]
        return None
