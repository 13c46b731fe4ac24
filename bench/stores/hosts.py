"""Hosts on one switch: a network namespace for each, and a bridge in the benchmark's own."""

import itertools
import subprocess
from pathlib import Path

from daemons import Command, Daemons
from failure import Failure

SUBNET = "10.0.0"
NUMBERS = itertools.count(2)

# A shaped link sends so much at once, and drops what would wait longer than this.
BURST, QUEUE = "64kb", "50ms"


def make_switch() -> None:
    """Call this once, inside the sandbox. The benchmark itself is on the switch too, unshaped."""
    run(
        "ip link add switch type bridge",
        f"ip address add {SUBNET}.1/24 dev switch",
        "ip link set switch up",
    )


class Host:
    """A namespace that lasts as long as `daemons`."""

    def __init__(self, daemons: Daemons, mbit: int | None) -> None:
        """With `mbit`, its link carries so many Mbit/s in each direction."""
        number = next(NUMBERS)
        self.address, port = f"{SUBNET}.{number}", f"port{number}"
        daemons.start(port, ["unshare", "--net", "sleep", "infinity"])
        self.pid = daemons.processes[port].pid
        ours, its = Path("/proc/self/ns/net"), Path(f"/proc/{self.pid}/ns/net")
        daemons.wait_until("a host has its namespace", lambda: not its.samefile(ours))
        inside = " ".join(map(str, self.command()))
        run(
            f"ip link add {port} master switch up type veth peer name eth0 netns {self.pid}",
            f"{inside} ip address add {self.address}/24 dev eth0",
            f"{inside} ip link set eth0 up",
            f"{inside} ip link set lo up",
        )
        if mbit:
            shape = f"root tbf rate {mbit}mbit burst {BURST} latency {QUEUE}"
            run(f"tc qdisc add dev {port} {shape}", f"{inside} tc qdisc add dev eth0 {shape}")

    def command(self, *words: str | Path) -> Command:
        return ["nsenter", "--net", "--target", str(self.pid), *words]

    def bytes_carried(self) -> int:
        """What the kernel has counted on its interfaces, in and out, with all headers."""
        lines = Path(f"/proc/{self.pid}/net/dev").read_text().splitlines()[2:]
        counters = [line.partition(":")[2].split() for line in lines]
        return sum(int(fields[0]) + int(fields[8]) for fields in counters)


def run(*commands: str) -> None:
    for command in commands:
        done = subprocess.run(command.split(), capture_output=True, text=True)
        if done.returncode != 0:
            raise Failure(f"{command} failed: {done.stderr.strip()}")
