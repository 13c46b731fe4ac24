"""Measures a put, a get and a repair of one object, with a long round trip between the daemons."""

import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager

import options
import planaria
from content import MIB, blank, content, verify
from failure import Failure, run_main
from relay import Relays
from results import Results, print_notes
from sandbox import sandbox

N, K, D = 4, 2, 3
OBJECT = "far"
PATH = f"/v1/objects/{OBJECT}"


def main() -> None:
    given = parse_options()
    options.need("ip:iproute2")
    binaries = {"tested": given.binary or options.build_release()}
    if given.baseline:
        binaries["baseline"] = given.baseline
    flags = f"--scheme {given.scheme} -n {N} -k {K} -d {D} --tau eager"
    body = content(OBJECT, given.size * MIB)
    results = Results(list(binaries))
    with sandbox(given.dir) as folder:
        for _ in range(given.rounds):
            for side, binary in binaries.items():
                with (
                    closing(Relays(given.rtt / 1000)) as relays,
                    planaria.cluster(binary, folder / side, flags, N, relays.to) as cluster,
                ):
                    figures = measure(cluster, relays, body)
                for row, sample in figures.items():
                    results.record(row, side, sample)
    print_notes(
        "Method",
        [
            f"One object of {given.size} MiB goes through /v1/objects, with {flags}.",
            f"Relays add {given.rtt} ms to each round trip between daemons, and nothing to the "
            "client's. They share the cores, and do not show TCP's slow start or its windows.",
            "Each sample has a new cluster. The repair is timed by the controller's history, from "
            "the departure on. Peak memory is VmHWM.",
            *(f"The {side} binary is {binary}." for side, binary in binaries.items()),
        ],
    )
    results.print_table()


def parse_options() -> Namespace:
    parser = options.parser("distance", __doc__)
    parser.add_argument(
        "--baseline", type=options.executable, help="a planaria to compare with, from 0.1 on"
    )
    parser.add_argument(
        "--rtt", type=options.whole, default=50, metavar="MS", help="the round trip (default: 50)"
    )
    parser.add_argument("--scheme", default="d-mbr", help="of the object (default: d-mbr)")
    parser.add_argument("--rounds", type=options.positive, default=3, help="(default: 3)")
    return parser.parse_args()


def measure(cluster: planaria.Cluster, relays: Relays, body: bytes) -> dict[str, float]:
    received = blank(len(body))
    with through(relays, "the put", len(body) * N // K):
        start = time.perf_counter()
        cluster.request("PUT", PATH, body)
        put = time.perf_counter() - start
    with through(relays, "the get", len(body)):
        start = time.perf_counter()
        cluster.request("GET", PATH, into=received)
        get = time.perf_counter() - start
    verify("the object", received, body)

    cluster.grow_to(N + 1)
    lost, *helpers, newcomer = cluster.nodes
    peak = cluster.daemons.peak_memory_mib
    peak_of_lost = peak(lost)
    with through(relays, "the repair", len(body) // K):
        repair = cluster.lose_oldest_nodes(1, {OBJECT})
    figures = {
        "put, MB/s": len(body) / 1e6 / put,
        "get, MB/s": len(body) / 1e6 / get,
        "repair, seconds": repair,
        "peak of the controller, MiB": peak("controller"),
        "peak of the lost node, MiB": peak_of_lost,
        **{f"peak of helper {n}, MiB": peak(helper) for n, helper in enumerate(helpers, 1)},
        "peak of the newcomer, MiB": peak(newcomer),
    }

    # With only K nodes left, the get has to use the newcomer's fragment.
    cluster.daemons.kill(*helpers[K - 1 :])
    verify("the repaired object", cluster.request("GET", PATH, into=blank(len(body))), body)
    return figures


@contextmanager
def through(relays: Relays, work: str, least_bytes: int) -> Iterator[None]:
    """Fails if the daemons found a way around the relays for the work of the block."""
    before = relays.bytes_carried
    yield
    if relays.bytes_carried - before < least_bytes:
        raise Failure(f"{work} did not go through the relays, so it was not delayed")


if __name__ == "__main__":
    run_main(main)
