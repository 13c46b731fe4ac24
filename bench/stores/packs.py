"""What small objects cost planaria in disk and in repairs: a real tree, and constant overwrites."""

import itertools
import json
import os
import random
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import crowd
from content import SMALL_BYTES, small_content
from crowd import CLIENTS, Request
from failure import Failure
from planaria import Json
from planaria_store import PlanariaStore, planaria_store
from results import Results

GROUPS = ["tree", "overwrites"]

N, TAU = 12, 10
CODE = f"--scheme d-mbr -n {N} -k 6 -d 10 --tau {TAU}"
# The rates only let the controller say what the model predicts. No repair depends on them.
RATES = "--lambda 0.0001 --mu 1"

# The sources of the crates that planaria is built from are on every machine that has built it.
DEFAULT_TREE = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo")) / "registry/src"
MOST_FILE_BYTES = 16 * 1024

BUCKET = "packs"
DELETE_SHARE = 0.25
SAMPLE_SECONDS = 0.5
# Nodes report the bytes of their sockets with their heartbeats, which are a second apart.
REPORT_SECONDS = 2.5

Objects = dict[str, bytes]


def read_tree(root: Path, count: int) -> Objects:
    """Gives the first `count` small files of a folder, by the path that each is to have in S3."""
    files = (path for path in sorted(root.rglob("*")) if path.is_file())
    small = (path for path in files if path.stat().st_size <= MOST_FILE_BYTES)
    tree = {
        quote(f"/{BUCKET}/{path.relative_to(root)}"): path.read_bytes()
        for path in itertools.islice(small, count)
    }
    if len(tree) < count:
        raise Failure(
            f"{root} has {len(tree)} small files: give another --tree, or fewer --objects"
        )
    return tree


def predict(binary: Path, timing: str) -> Json:
    words = f"predict {CODE} {RATES} --timing {timing} --json".split()
    return json.loads(subprocess.check_output([binary, *words]))["rows"][0]


@contextmanager
def filled(
    name: str, binary: Path, folder: Path, flags: str, objects: Objects
) -> Iterator[tuple[PlanariaStore, int]]:
    """Gives a store of N nodes that has been put these objects, and its nodes' disk before that."""
    usage = subprocess.check_output([binary, "controller", "--help"], text=True)
    # Otherwise fragments would move to the spare nodes before any is lost.
    flags += " --rebalance off" * ("--rebalance" in usage)
    with planaria_store(name, binary, folder, f"{CODE} {RATES} {flags}", N) as store:
        store.make_bucket(BUCKET)
        empty = store.node_disk_bytes()
        crowd.run(store.endpoint, (Request("PUT", *it) for it in objects.items()))
        store.wait_until_packed()
        yield store, empty


def read_back(store: PlanariaStore, objects: Objects) -> None:
    if len(store.cluster.ask("GET", "/v1/objects")["objects"]) != len(objects):
        raise Failure(f"{store.name} does not list just the {len(objects)} objects that it has")
    gets = (Request("GET", path, expected=body) for path, body in objects.items())
    crowd.run(store.endpoint, gets)


def measure_tree(store: PlanariaStore, empty: int, tree: Objects, results: Results) -> None:
    cluster = store.cluster
    fixed, continuing = (predict(cluster.binary, timing) for timing in ("fixed", "continuing"))
    size = sum(map(len, tree.values()))
    disk = (store.node_disk_bytes() - empty) / (size * fixed["overhead"])
    results.record("a tree: disk over what its code needs", store.name, disk)

    cluster.grow_to(2 * N - TAU)
    time.sleep(REPORT_SECONDS)
    before = cluster.summary()
    seconds = cluster.time_repair(N - TAU)
    time.sleep(REPORT_SECONDS)
    after = cluster.summary()["repair"]
    payload, wire = (after[it] - before["repair"][it] for it in ("payload_bytes", "wire_bytes"))
    # The controller's prediction is the model's rate times the coded size of all that it repairs.
    coded_bytes = before["repair"]["predicted_rate"] / continuing["rate"]
    for row, sample in {
        "seconds": seconds,
        "wire bytes over payload": wire / payload,
        "payload over the model's": payload / (fixed["cost"] * coded_bytes),
        "payload over the model's for the files alone": payload / (fixed["cost"] * size),
    }.items():
        results.record(f"its repair: {row}", store.name, sample)
    read_back(store, tree)


def small_objects(count: int) -> Objects:
    return {f"/{BUCKET}/{number}": small_content(number) for number in range(count)}


class Overwrites:
    """Overwrites and deletes objects at random, and puts deleted ones again."""

    def __init__(self, objects: Objects) -> None:
        self.live, self.paths, self.puts = dict(objects), list(objects), 0

    def of_client(self, client: int) -> Iterator[Request]:
        """Each client has names of its own, so it is known what every name comes to stand for."""
        source, paths = random.Random(client), self.paths[client::CLIENTS]
        while paths:
            path = source.choice(paths)
            if path in self.live and source.random() < DELETE_SHARE:
                del self.live[path]
                yield Request("DELETE", path)
            else:
                self.puts += 1
                self.live[path] = small_content(len(self.paths) + self.puts)
                yield Request("PUT", path, self.live[path])


def measure_overwrites(
    store: PlanariaStore, empty: int, objects: Objects, seconds: float, results: Results
) -> None:
    overhead, work = predict(store.cluster.binary, "fixed")["overhead"], Overwrites(objects)

    def disk() -> float:
        needed = len(work.live) * SMALL_BYTES * overhead
        return float((store.node_disk_bytes() - empty) / needed)

    def rewritten() -> int:
        return int(store.cluster.summary().get("packing", {}).get("written_bytes", 0))

    rewritten_before, samples = rewritten(), [disk()]
    with ThreadPoolExecutor(1) as thread:
        series = [work.of_client(client) for client in range(CLIENTS)]
        running = thread.submit(crowd.run_each, store.endpoint, series, seconds)
        while not running.done():
            time.sleep(SAMPLE_SECONDS)
            samples.append(disk())
    rate = running.result().rate
    store.wait_until_packed()
    put_bytes = work.puts * SMALL_BYTES * overhead
    for row, sample in {
        "requests a second": rate,
        "peak disk over what the live data needs": max(samples),
        "the same at rest": disk(),
        "bytes that packing wrote, over those of puts": (rewritten() - rewritten_before)
        / put_bytes,
    }.items():
        results.record(f"overwrites: {row}", store.name, sample)
    read_back(store, work.live)
