"""Measures what gateways spare the controller, how they add up, and what they cost a small get."""

import os
import statistics
import time
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import options
from connection import Connection
from content import MIB, blank, content, verify
from daemons import Command
from failure import run_main
from hosts import Host, make_switch
from results import Results, print_notes
from s3 import Client, Endpoint
from sandbox import sandbox
from spread import CODE, HTTP_PORT, S3_PORT, Spread, spread

GATEWAYS = 3
# In `scaling`, a client's object is what its link carries in so many seconds.
LINK_SECONDS = 8
SMALL_BYTES = 4096
SMALL_PATH = "/small/object"
# In `small`, a round has so many gets on each side.
GETS = 1000


def main() -> None:
    given = parse_options()
    options.need("ip:iproute2")
    given.binary = given.binary or options.build_release()
    with sandbox(given.dir) as folder:
        make_switch()
        for name in given.groups or GROUPS:
            GROUPS[name](given, folder / name).print_table()


def parse_options() -> Namespace:
    def group(name: str) -> str:
        if name not in GROUPS:
            raise ArgumentTypeError(f"choose from {', '.join(GROUPS)}")
        return name

    parser = options.parser("gateways", __doc__)
    parser.add_argument("groups", nargs="*", type=group, metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument(
        "--mbit", type=options.positive, default=100, help="each link in scaling (default: 100)"
    )
    parser.add_argument("--rounds", type=options.positive, default=3, help="(default: 3)")
    return parser.parse_args()


def share(given: Namespace, folder: Path) -> Results:
    body = content("share", given.size * MIB)
    with spread(given.binary, folder, 1) as cluster:
        controller, (gateway,), (client,) = cluster.controller, cluster.gateways, cluster.clients
        ways = {
            "controller": (controller, []),
            "gateway": (gateway, []),
            "--direct": (controller, ["--direct"]),
        }
        results, sent, received = Results(list(ways)), folder / "sent", folder / "received"
        sent.write_bytes(body)
        for _ in range(given.rounds):
            for way, (server, flags) in ways.items():
                for words in (["put", str(sent), "big"], ["get", "big", "--out", str(received)]):
                    before = controller.bytes_carried()
                    cluster.daemons.run(cluster.client(client, server, *words, *flags))
                    carried = controller.bytes_carried() - before
                    results.record(f"{words[0]}, kB", way, carried / 1000)
                    results.record(f"{words[0]}, % of the object", way, 100 * carried / len(body))
                verify_and_remove(received, body)
    print_notes(
        "The controller's share",
        [
            f"A client puts and gets {given.size} MiB under {CODE}, each of the three ways.",
            "The figures are all that the kernel counted meanwhile on the interfaces of the "
            "controller's host, in and out, with every header and heartbeat.",
        ],
    )
    return results


def scaling(given: Namespace, folder: Path) -> Results:
    body = content("scaling", given.mbit * 1_000_000 // 8 * LINK_SECONDS)
    sides = {f"{GATEWAYS} gateways": GATEWAYS, "1 gateway": 1}
    results = Results(list(sides))
    with spread(given.binary, folder, GATEWAYS, given.mbit) as cluster:
        sent = folder / "sent"
        sent.write_bytes(body)
        for _ in range(given.rounds):
            for side, count in sides.items():
                puts, gets = [], []
                for n, client in enumerate(cluster.clients):
                    command = partial(cluster.client, client, cluster.gateways[n % count])
                    puts.append(command("put", sent, str(n)))
                    gets.append(command("get", str(n), "--out", folder / f"received-{n}"))
                for work, commands in {"put": puts, "get": gets}.items():
                    for row, sample in at_once(cluster, commands, GATEWAYS * len(body)).items():
                        results.record(f"{work}, {row}", side, sample)
                for n in range(GATEWAYS):
                    verify_and_remove(folder / f"received-{n}", body)
    print_notes(
        "Several gateways",
        [
            f"Every daemon and client has a host whose link `tc` shapes to {given.mbit} Mbit/s in "
            "each direction.",
            f"{GATEWAYS} clients at once each put and then get {len(body) / 1e6:.0f} MB under "
            f"{CODE}, through a gateway each or all through one.",
            "The time runs until the last is done. The CPU is that of the whole machine: if it is "
            "nearly all busy, lower --mbit.",
        ],
    )
    return results


def at_once(cluster: Spread, commands: list[Command], size: int) -> dict[str, float]:
    """Runs commands side by side that together move `size` bytes."""
    before = sum(map(Host.bytes_carried, cluster.gateways))
    start, idle = time.perf_counter(), idle_seconds()
    cluster.daemons.run(*commands)
    seconds, idle = time.perf_counter() - start, idle_seconds() - idle
    carried = sum(map(Host.bytes_carried, cluster.gateways)) - before
    return {
        "MB/s": size / 1e6 / seconds,
        "bytes in and out of gateways for each": carried / size,
        "% of the CPU busy": 100 - 100 * idle / seconds,
    }


def small(given: Namespace, folder: Path) -> Results:
    body = content("small", SMALL_BYTES)
    with spread(given.binary, folder, 1) as cluster, ExitStack() as stack:
        servers = {"gateway": cluster.gateways[0], "controller": cluster.controller}
        results = Results(list(servers))
        key = cluster.ask("POST", "/v1/s3-keys")
        with closing(Connection(HTTP_PORT, cluster.controller.address)) as connection:
            connection.request("PUT", f"/v1/objects{SMALL_PATH}", cluster.authorization, body)
        gets = {
            (route, side): get
            for side, server in servers.items()
            for route, get in stack.enter_context(small_gets(cluster, server, key)).items()
        }
        # Round 0 warms the daemons up, and is not counted.
        for number in range(given.rounds + 1):
            times: dict[tuple[str, str], list[float]] = {way: [] for way in gets}
            for _ in range(GETS):
                for way, get in gets.items():
                    received = blank(SMALL_BYTES)
                    start = time.perf_counter()
                    get(received)
                    times[way].append(time.perf_counter() - start)
                    verify("the small object", received, body)
            for (route, side), samples in times.items():
                if number > 0:
                    results.record(f"{route} get, µs", side, statistics.median(samples) * 1e6)
    print_notes(
        "A small get",
        [
            f"One client gets {SMALL_BYTES} bytes under {CODE} on connections that stay open, from "
            "the gateway and from the controller in turns. No link is shaped or delayed.",
            f"A sample is the median of {GETS} gets.",
        ],
    )
    return results


@contextmanager
def small_gets(
    cluster: Spread, server: Host, key: dict[str, str]
) -> Iterator[dict[str, Callable[[bytearray], object]]]:
    """Gives a function for each route, which gets the small object from `server` into a buffer."""
    endpoint = Endpoint(S3_PORT, key["access_key"], key["secret_key"], server.address)
    with closing(Connection(HTTP_PORT, server.address)) as v1, Client(endpoint) as s3:
        path = f"/v1/objects{SMALL_PATH}"
        yield {
            "/v1": partial(v1.request, "GET", path, cluster.authorization, b""),
            "S3": partial(s3.get, SMALL_PATH),
        }


def verify_and_remove(received: Path, stored: bytes) -> None:
    verify(received.name, bytearray(received.read_bytes()), stored)
    received.unlink()


def idle_seconds() -> float:
    """For how long the average core has had nothing to run."""
    total, *cores = (it for it in Path("/proc/stat").read_text().splitlines() if it[:3] == "cpu")
    idle, waiting_for_disk = map(int, total.split()[4:6])
    return (idle + waiting_for_disk) / os.sysconf("SC_CLK_TCK") / len(cores)


GROUPS = {"share": share, "scaling": scaling, "small": small}

if __name__ == "__main__":
    run_main(main)
