"""Holds `simulate` to a real network: `namespaces.py PROGRAM`. It needs root, iproute2, nftables and tcpdump.

Six agents run in network namespaces that this script makes. nftables cuts one pair of links and thins another, and
tcpdump counts the bytes. A busy machine may miss a tick and so fail the comparison, which is why CI does not run this.
"""

import json
import math
import os
import re
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from csv import DictReader
from pathlib import Path

PROGRAM, HUB = str(Path(sys.argv[1]).resolve()), f"tieline-{os.getpid()}"
AGENTS, SECONDS, LOSS = range(1, 7), 60, 0.3
CUT, THINNED = (2, 3), (4, 5)
# The frames on a wire end in a check sequence, which tcpdump does not see.
CHECK_SEQUENCE = 4


def run(command: str) -> str:
    return subprocess.run(command.split(), check=True, stdout=subprocess.PIPE, text=True).stdout


def start(stack: ExitStack, namespace: str, command: str) -> "subprocess.Popen[bytes]":
    process = subprocess.Popen(["ip", "netns", "exec", namespace, *command.split()], stdout=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    return process


def build_network(stack: ExitStack) -> None:
    for namespace in [HUB, *(f"{HUB}-{agent}" for agent in AGENTS)]:
        run(f"ip netns add {namespace}")
        stack.callback(run, f"ip netns delete {namespace}")
    for step in ("link add hub type bridge", "addr add 10.77.0.100/24 dev hub", "link set hub up"):
        run(f"ip -n {HUB} {step}")
    for agent in AGENTS:
        run(f"ip -n {HUB} link add port{agent} master hub up type veth peer name wire netns {HUB}-{agent}")
        run(f"ip -n {HUB}-{agent} addr add 10.77.0.{agent}/24 dev wire")
        run(f"ip -n {HUB}-{agent} link set wire up")
    for pair, chance in ((CUT, ""), (THINNED, f"numgen random mod 100 < {round(100 * LOSS)}")):
        for sender, receiver in (pair, pair[::-1]):
            rule = f"ip saddr 10.77.0.{sender} ip protocol udp {chance} drop"
            Path("rules").write_text(
                f"table ip faults {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}"
            )
            run(f"ip netns exec {HUB}-{receiver} nft -f rules")


def write_site() -> None:
    site = run(f"{PROGRAM} generate site six")
    site = re.sub(r'address = "127.0.0.1:(\d+)', lambda m: f'address = "10.77.0.{(int(m[1]) - 15018) // 2}:15000', site)
    Path("site.toml").write_text(
        site.replace("127.0.0.1", "10.77.0.100").replace("safe =", "range = [-1e3, 1e3], safe =")
    )


def captured_bytes() -> int:
    capture, position, total = Path("capture.pcap").read_bytes(), 24, 0
    while position < len(capture):
        kept, length = struct.unpack_from("=II", capture, position + 8)
        position, total = position + 16 + kept, total + length + CHECK_SEQUENCE
    return total


def drops(folder: str) -> dict[tuple[str, str], int]:
    rows = DictReader(Path(folder, "messages.csv").read_text().splitlines())
    return {(row["from"], row["to"]): int(row["dropped"]) for row in rows if row["kind"] == "state"}


def emulate(flags_of_agents: str, seconds: int, folder: str) -> None:
    with ExitStack() as stack:
        for agent in AGENTS:
            flags = f"--site site.toml --gain start --name mg{agent} --out {folder}-logs {flags_of_agents}"
            start(stack, f"{HUB}-{agent}", f"{PROGRAM} agent six {flags}")
        assert (
            start(stack, HUB, f"{PROGRAM} emulate six --site site.toml --seconds {seconds} --out {folder}").wait() == 0
        )


def main(stack: ExitStack) -> None:
    build_network(stack)
    write_site()
    with ExitStack() as capture:
        start(capture, HUB, "tcpdump -i hub -Z root --immediate-mode -w capture.pcap udp")
        time.sleep(1)
        emulate("--write", SECONDS, "real")
        time.sleep(1)

    faults = "--fault cut,between=mg{}:mg{} --fault loss,between=mg{}:mg{},probability={}".format(*CUT, *THINNED, LOSS)
    transport = "--set communication.protocol=agent --set communication.transport=udp"
    simulated = json.loads(
        run(f"{PROGRAM} simulate six --gain start --seconds {SECONDS} {faults} {transport} --out sim --json")
    )
    print(f"Bytes: {captured_bytes()} in tcpdump, and {simulated['messages']['state']['bytes']} in simulate.")
    assert captured_bytes() == simulated["messages"]["state"]["bytes"]
    for link, expected in drops("sim").items():
        is_thinned = set(link) == {f"mg{agent}" for agent in THINNED}
        # Two independent counts of losses rarely differ by four standard deviations of their difference.
        slack = 4 * math.sqrt(2 * simulated["ticks"] * LOSS * (1 - LOSS)) if is_thinned else 0
        print(f"Drops from {link[0]} to {link[1]}: {drops('real')[link]} by nftables, and {expected} in simulate.")
        assert abs(drops("real")[link] - expected) <= slack

    emulate("", 3, "dry")
    commands = [float(row["mg1.control"]) for row in DictReader(Path("dry/trajectory.csv").read_text().splitlines())]
    logged = list(DictReader(Path("dry-logs/agent-mg1.csv").read_text().splitlines()[1:]))
    assert not any(commands) and any(float(row["mg1.control"]) for row in logged)
    assert {row["written"] for row in logged} == {"0"}
    print("Without --write, the agents log their commands and write nothing.")


if __name__ == "__main__":
    with ExitStack() as everything:
        os.chdir(everything.enter_context(tempfile.TemporaryDirectory()))
        main(everything)
