"""Sets the flow model beside real daemons: on throttled links, and on a channel that tc shapes."""

import csv
import json
import socket
import statistics
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import options
from failure import Failure, run_main
from results import Results, print_notes
from sandbox import sandbox

OBJECTS = 20
# Both are in bytes a second for each MiB of an object, so that any size takes as long.
LIMITS = {"link": 500_000, "channel": 1_000_000}
# The channel is shaped between these times, so that storing and reading back are quick.
SHAPED_AT = 36
END = 175
# Plain TCP is timed for so many seconds, once it has had the first few to settle.
TCP_SETTLES, TCP_TIMED = 3, 8
MEAN = "mean repair, s"


def main() -> None:
    given = parse_options()
    options.need("ip:iproute2", "tc:iproute2")
    given.binary = given.binary or options.build_release()
    cases = [(limit, scheme) for limit in given.limits for scheme in given.scheme.split(",")]
    results = Results(["daemons", "model"])
    # Each case needs a namespace, and so a process, of its own.
    with ProcessPoolExecutor(given.jobs, max_tasks_per_child=1) as pool:
        running = [pool.submit(compare, given, *case) for case in cases * given.rounds]
        for (limit, scheme), sides in zip(cases * given.rounds, running, strict=True):
            for side, figures in sides.result().items():
                for name, figure in figures.items():
                    results.record(f"{limit}, {scheme}: {name}", side, figure)
    results.print_table()
    notes = [
        f"Nine nodes hold {OBJECTS} objects of {given.size} MiB at (9,4,6), with a threshold of 6.",
        "Three depart together, twice. The second time, a newcomer departs during the repairs.",
        "The model's channel has the rate that one plain TCP connection gets through the shaper.",
        "The nominal rate is the shaper's own, which also counts headers and acknowledgements.",
    ]
    print_notes("Method", notes)


def parse_options() -> Namespace:
    parser = options.parser("links", __doc__, size=1)
    parser.add_argument("limits", nargs="*", metavar="GROUP", help="link or channel")
    parser.add_argument("--scheme", default="d-mbr,c-msr,d-mbcr", help="(default: %(default)s)")
    parser.add_argument("--rounds", type=options.positive, default=1, help="(default: 1)")
    parser.add_argument("--jobs", type=options.positive, default=3, help="(default: 3)")
    given = parser.parse_args()
    if not set(given.limits) <= set(LIMITS):
        parser.error("the groups are link and channel")
    given.limits = given.limits or list(LIMITS)
    return given


def trace() -> str:
    """Newcomers arrive just before they are needed, so both sides must use the same nodes."""
    changes = [
        (0, "add", range(9)),
        (32, "add", range(9, 12)),
        (44, "remove", range(3)),
        (88, "add", range(12, 15)),
        (100, "remove", range(3, 6)),
        (104, "remove", range(14, 15)),
        (105, "add", range(15, 16)),
        (END, "add", range(16, 17)),
    ]
    return "".join(f"{at},{event},n{node}\n" for at, event, nodes in changes for node in nodes)


def compare(given: Namespace, limit: str, scheme: str) -> dict[str, dict[str, float]]:
    rate = LIMITS[limit] * given.size
    with sandbox(given.dir) as folder:
        (folder / "trace.csv").write_text(trace())
        flags = f"--scheme {scheme} -n 9 -k 4 -d 6 --tau 6 --objects {OBJECTS} --seed 1"
        flags += f" --size {given.size}MiB --trace trace.csv --trace-unit s"
        # Packets get their usual size, and TCP the usual congestion control of Linux.
        configure("ip link set lo mtu 1500")
        configure("ip route replace local 127.0.0.1 dev lo table local congctl cubic")

        def model_at(rate: int) -> dict[str, float]:
            model = start(given.binary, folder, "simulated", f"{flags} --{limit} {rate}")
            return figures(model, folder, "simulated")

        modelled = nominal = model_at(rate)
        if limit == "channel":
            with shaped(rate):
                useful = tcp_rate()
            print(f"plain TCP gets {useful:,} of the channel's {rate:,} B/s", file=sys.stderr)
            modelled = model_at(useful)
        flags += f" --link {rate}" if limit == "link" else ""
        with start(given.binary, folder, "process", flags) as daemons:
            if limit == "channel":
                time.sleep(SHAPED_AT)
                with shaped(rate):
                    time.sleep(END - SHAPED_AT)
            measured = figures(daemons, folder, "process")
        if limit == "channel":
            row = "mean repair, nominal rate, s"
            measured[row], modelled[row] = measured[MEAN], nominal[MEAN]
        return {"daemons": measured, "model": modelled}


@contextmanager
def shaped(rate: int) -> Iterator[None]:
    """Every packet crosses loopback once, so one queue there is one channel."""
    configure(f"tc qdisc add dev lo root tbf rate {rate}bps burst 16kb latency 200ms")
    yield
    configure("tc qdisc del dev lo root")


def tcp_rate() -> int:
    """The bytes a second that one connection delivers, which is what --channel stands for."""

    def flood(sender: socket.socket) -> None:
        with sender, suppress(ConnectionError):
            while True:
                sender.sendall(bytes(1 << 16))

    def drain(receiver: socket.socket, seconds: int) -> float:
        began, received = time.monotonic(), 0
        while (elapsed := time.monotonic() - began) < seconds:
            received += len(receiver.recv(1 << 20))
        return received / elapsed

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as thread:
        thread.submit(flood, socket.create_connection(server.getsockname()))
        with server.accept()[0] as receiver:
            drain(receiver, TCP_SETTLES)
            return round(drain(receiver, TCP_TIMED))


def configure(command: str) -> None:
    if subprocess.run(command.split()).returncode != 0:
        raise Failure(f"`{command}` failed: the kernel needs sch_tbf and tcp_cubic")


def start(binary: Path, folder: Path, backend: str, flags: str) -> subprocess.Popen[str]:
    output = f"--json --cycles-csv {backend}.csv --force"
    words = f"experiment --backend {backend} {flags} {output}".split()
    command = ["env", f"TMPDIR={folder}", str(binary), *words]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)


def figures(experiment: subprocess.Popen[str], folder: Path, backend: str) -> dict[str, float]:
    output, _ = experiment.communicate()
    if experiment.returncode != 0:
        raise Failure(f"the experiment on the {backend} back end failed")
    run = json.loads(output)["runs"][0]
    with open(folder / f"{backend}.csv") as table:
        times = [float(cycle["repair_time"]) for cycle in csv.DictReader(table)]
    if run["losses"] > 0 or len(times) != 2 * OBJECTS:
        ended = f"{len(times)} of {2 * OBJECTS} cycles ended, with {run['losses']} losses"
        raise Failure(f"{run['scheme']} on the {backend} back end: {ended}")
    return {
        MEAN: statistics.mean(times),
        "longest repair, s": max(times),
        "traffic, MB": (run["payload_bytes"] + run["wasted_bytes"]) / 1e6,
        "of that wasted, MB": run["wasted_bytes"] / 1e6,
    }


if __name__ == "__main__":
    run_main(main)
