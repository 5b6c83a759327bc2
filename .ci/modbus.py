"""Real agents control a plant behind a pymodbus server, and go on through failures: `modbus.py PROGRAM`.

The plant takes a step whenever the first agent reads it, and each check waits for its condition. So no result depends
on how punctual the processes are. All traffic stays on loopback.
"""

import asyncio
import hmac
import math
import os
import random
import socket
import struct
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

from pymodbus.client import ModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

DT, KEY, LIMIT, SAFE = 0.02, os.urandom(32), 0.8, -0.125
PORT = 30_000 + 3 * (os.getpid() % 900)
TYPES = ModbusTcpClient.DATATYPE
NETWORK = f"""
dt = {DT}
microgrid = [
  {{ name = "a", area_gain = 1, area_time = 0.2, droop = 1, damping = 1, load_std = 0.1, turbine_time = 0.02 }},
  {{ name = "b", area_gain = 1, area_time = 0.2, droop = 1, damping = 1, load_std = 0.1, turbine_time = 0.02 }},
]
line = [{{ between = ["a", "b"], coefficient = 1 }}]
"""


@dataclass
class Signal:
    register: int
    name: str
    data_type: Any
    scale: float = 1
    operating_point: float = 0


@dataclass
class Device:
    word_order: Literal["big", "little"]
    frequency: Signal
    tie_flow: Signal
    control: Signal
    command: float
    deviation: float = 0
    load: float = 0
    is_absurd: bool = False
    is_stale: bool = False
    counter: int = 0
    heartbeat: int = 0
    written: list[float] = field(default_factory=list)

    def store(self, registers: list[int], signal: Signal, value: float) -> None:
        number = (value + signal.operating_point) / signal.scale
        whole = number if signal.name.startswith("f") else round(number)
        words = ModbusTcpClient.convert_to_registers(whole, signal.data_type, self.word_order)
        registers[signal.register : signal.register + len(words)] = words

    def site(self, name: str, number: int) -> str:
        order = "high-first" if self.word_order == "big" else "low-first"

        def row(signal: Signal, rest: str) -> str:
            return (
                f'{{ register = {signal.register}, data_type = "{signal.name}", word_order = "{order}", '
                f"scale = {signal.scale}, operating_point = {signal.operating_point}, {rest} }}"
            )

        return f"""
[[agent]]
name = "{name}"
address = "127.0.0.1:{PORT + number}"
device = "127.0.0.1:{PORT}"
unit_id = {number}
heartbeat = 30
counter = 12
signals.frequency = {row(self.frequency, 'table = "input"')}
signals.generation = {{ register = 8, data_type = "u16", table = "holding" }}
signals.tie_flow = {row(self.tie_flow, 'table = "input"')}
signals.control = {row(self.control, f"range = [{-LIMIT}, {LIMIT}], safe = {SAFE}")}
"""


class Plant:
    def __init__(self) -> None:
        self.flow = 0.0
        self.devices = {
            "a": Device(
                "big",
                Signal(0, "f32", TYPES.FLOAT32, operating_point=50),
                Signal(2, "i32", TYPES.INT32, 1e-6),
                Signal(20, "i16", TYPES.INT16, 1e-3, 2),
                command=0.25,
            ),
            "b": Device(
                "little",
                Signal(0, "u32", TYPES.UINT32, 1e-6, 50),
                Signal(2, "f32", TYPES.FLOAT32),
                Signal(20, "f64", TYPES.FLOAT64),
                command=0.0,
            ),
        }

    def step(self) -> None:
        a, b = self.devices.values()
        self.flow += DT * 4 * (a.deviation - b.deviation)
        for device, export in ((a, self.flow), (b, -self.flow)):
            device.deviation += DT * (device.command - device.load - export - 2 * device.deviation) / 0.2

    async def access(
        self, name: str, code: int, _start: int, address: int, _count: int, registers: list[int], written: Any
    ) -> None:
        device = self.devices[name]
        if written and address == device.control.register:
            signal = device.control
            number: Any = ModbusTcpClient.convert_from_registers(written, signal.data_type, device.word_order)
            device.command = number * signal.scale - signal.operating_point
            device.written.append(device.command)
        elif written:
            device.heartbeat = written[0]
        elif code == 4 and address == 0:
            if name == "a":
                self.step()
            device.counter += not device.is_stale
            registers[12] = device.counter % 65536
            device.store(registers, device.frequency, -50 if device.is_absurd else device.deviation)
            device.store(registers, device.tie_flow, self.flow if name == "a" else -self.flow)
        else:
            device.store(registers, device.control, device.command)

    async def serve(self) -> ModbusTcpServer:
        units = [
            SimDevice(number, SimData(0, count=40, datatype=DataType.REGISTERS), action=partial(self.access, name))
            for number, name in enumerate(self.devices, 1)
        ]
        server = ModbusTcpServer(units, address=("127.0.0.1", PORT))
        await server.serve_forever(background=True)
        return server

    def has_settled(self) -> bool:
        devices = self.devices.values()
        return all(abs(own.deviation) < 2e-3 and abs(own.command - own.load) < 5e-3 for own in devices)


async def until(what: str, condition: Callable[[], object]) -> None:
    """The limit only keeps a broken build from hanging."""
    start = time.monotonic()
    while not condition():
        assert time.monotonic() - start < 200, f"gave up waiting until {what}"
        await asyncio.sleep(0.02)
    print(f"{what}: yes")


def metric(number: int, name: str) -> float:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    lines = opener.open(f"http://127.0.0.1:{PORT + number}/metrics").read().decode().splitlines()
    return next(float(line.rsplit(" ", 1)[1]) for line in lines if line.startswith(f"tieline_{name} "))


def datagram(tick: int, values: list[float], key: bytes = KEY) -> bytes:
    """A message from b to a, in the layout that the manual gives."""
    signed = struct.pack(f"<BBHHHQ{len(values)}d", 1, 0, 1, 0, 0, tick, *values)
    return signed + hmac.digest(key, signed, "sha256")


async def bad_datagrams_and_a_jump_of_the_clock() -> None:
    sender, draw, now = socket.socket(type=socket.SOCK_DGRAM), random.Random(1), int(time.time() / DT)
    kinds = [datagram(now + 10**9, [1e6] * 4, bytes(32)), datagram(now - 1000, [1e6] * 4), datagram(0, [math.nan] * 4)]
    for count in range(50_000):
        sender.sendto(draw.choice([*kinds, draw.randbytes(draw.randrange(200))]), ("127.0.0.1", PORT + 1))
        if count % 500 == 0:
            await asyncio.sleep(0)
    rejected = [f'datagrams_rejected_total{{reason="{reason}"}}' for reason in ("malformed", "forged", "replayed")]
    await until("a flood is counted and dropped", lambda: all(metric(1, name) > 0 for name in rejected))

    def has_jumped(name: str) -> bool:
        sender.sendto(datagram(now + int(3600 / DT), []), ("127.0.0.1", PORT + 1))
        return float(Path(f"agent-logs/agent-{name}.csv").read_text().splitlines()[-2].split(",")[0]) > now * DT + 3599

    await until("both follow a clock that has jumped by an hour", lambda: has_jumped("a") and has_jumped("b"))
    heard = 'messages_received_total{from="b"}'
    before = metric(1, heard)
    await until("they still hear each other", lambda: metric(1, heard) > before + 20)


async def main(start: Callable[[str], "subprocess.Popen[bytes]"]) -> None:
    plant = Plant()
    a, b = plant.devices.values()
    stations = "".join(own.site(name, number) for number, (name, own) in enumerate(plant.devices.items(), 1))
    Path("site.toml").write_text(f'key = "{KEY.hex()}"\nhold_time = 0.3\nramp_time = 0.5\n{stations}')
    Path("network.toml").write_text(NETWORK)

    first, second = start("a"), start("b")
    a.load, b.load = 0.5, -0.3
    await asyncio.sleep(0.3)
    server = await plant.serve()
    await until("agents that started first restore the frequency, in both word orders", plant.has_settled)
    assert math.isclose(a.written[0], 0.25) and b.written[0] == 0, "an agent has taken over with a jump"

    await bad_datagrams_and_a_jump_of_the_clock()

    second.kill()
    second.wait()
    await asyncio.sleep(0.2)
    beats, kept, count = (a.heartbeat, b.heartbeat), b.command, len(b.written)
    await until("a goes on when b is killed", lambda: a.heartbeat > beats[0] + 20)
    log = Path("agent-logs/agent-b.csv").read_text()
    assert b.heartbeat == beats[1] and log.endswith("\n") and log.count(",1,") >= count - 1
    second = start("b")
    await until("b comes back", lambda: len(b.written) > count + 20)
    assert math.isclose(b.written[count], kept) and Path("agent-logs/agent-b.csv").read_text().startswith(log)

    await server.shutdown()
    await until("both miss their device", lambda: metric(1, "controlling") + metric(2, "controlling") == 0)
    a.command, count = 0.1, len(a.written)
    server = await plant.serve()
    await until("they come back when it has restarted", lambda: len(a.written) > count and plant.has_settled())
    assert math.isclose(a.written[count], 0.1)

    a.is_absurd, b.is_stale = True, True
    await until("bad measurements lead to the safe value", lambda: math.isclose(a.command + b.command, 2 * SAFE))
    states = [line.split(",")[1] for line in Path("agent-logs/agent-a.csv").read_text().splitlines()[2:]]
    assert "holding" in states and states[-1] == "safe"
    a.is_absurd, b.is_stale, a.load = False, False, 1.5
    await until("a command stops at its range", lambda: math.isclose(a.command, LIMIT))
    assert max(map(abs, a.written + b.written)) <= LIMIT + 1e-9
    assert first.poll() is None and second.poll() is None
    await server.shutdown()


if __name__ == "__main__":
    program = str(Path(sys.argv[1]).resolve())
    started: "list[subprocess.Popen[bytes]]" = []

    def start_agent(name: str) -> "subprocess.Popen[bytes]":
        flags = f"agent network.toml --site site.toml --gain pi:0.2,2 --name {name}"
        started.append(subprocess.Popen([program, *flags.split()]))
        return started[-1]

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            asyncio.run(main(start_agent))
        finally:
            for process in started:
                process.kill()
