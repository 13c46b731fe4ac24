"""Puts and gets through S3, and the memory that the daemons have around them."""

import hashlib
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from content import MIB, blank, content, verify
from failure import Failure
from results import Results
from s3 import Client
from store import Store

CLIENTS = 16
SMALL_BYTES = 4096

# A round puts new small objects, and then gets each of them this many times.
SMALL_READS = 3

# The figures of one round, by row.
Figures = dict[str, float]


class LargeObjects:
    """Puts a new object in each round, and gets the first, which both stores then have cached."""

    bucket = "large"

    def __init__(self, size: int) -> None:
        self.body = content(self.bucket, size)
        self.etag = f'"{hashlib.md5(self.body).hexdigest()}"'

    def round(self, store: Store, number: int) -> Figures:
        size = len(self.body)
        received = blank(size)
        with Client(store.endpoint) as client:
            start = time.perf_counter()
            answer = client.put(f"/{self.bucket}/{number}", self.body)
            stored = time.perf_counter()
            client.get(f"/{self.bucket}/0", received)
            read = time.perf_counter()
        if answer.headers["etag"] != self.etag:
            raise Failure(f"{store.name} gave a large object an ETag that is not its MD5")
        verify(f"{store.name}'s large object", received, self.body)
        return {
            f"put {size // MIB} MiB, MB/s": size / 1e6 / (stored - start),
            f"get {size // MIB} MiB, MB/s": size / 1e6 / (read - stored),
        }


class SmallObjects:
    bucket = "small"

    def __init__(self, count: int) -> None:
        self.count = count

    def round(self, store: Store, number: int) -> Figures:
        paths = [f"/{self.bucket}/{number}-{n}" for n in range(self.count)]
        bodies = [content(path, SMALL_BYTES) for path in paths]
        puts = rate(store, len(paths), lambda client, n: client.put(paths[n], bodies[n]))
        paths, bodies = paths * SMALL_READS, bodies * SMALL_READS
        received = [blank(SMALL_BYTES) for _ in paths]
        gets = rate(store, len(paths), lambda client, n: client.get(paths[n], received[n]))
        for path, buffer, body in zip(paths, received, bodies, strict=True):
            verify(f"{store.name}'s {path}", buffer, body)
        return {
            f"put 4 KiB with {CLIENTS} clients, a second": puts,
            f"get 4 KiB with {CLIENTS} clients, a second": gets,
        }


def rate(store: Store, count: int, request: Callable[[Client, int], object]) -> float:
    """Makes requests 0 to `count` − 1, each by the next client that is free. Gives their rate."""
    numbers = iter(range(count))

    def work(client: Client) -> None:
        for number in numbers:
            request(client, number)

    # The clients close first, so that an interrupted run does not wait for their requests.
    with ThreadPoolExecutor(CLIENTS) as threads, ExitStack() as stack:
        clients = [stack.enter_context(Client(store.endpoint)) for _ in range(CLIENTS)]
        start = time.perf_counter()
        list(threads.map(work, clients))
        return count / (time.perf_counter() - start)


def measure(
    stores: Sequence[Store],
    groups: set[str],
    size: int,
    small_objects: int,
    rounds: int,
    results: Results,
) -> None:
    """Measures those of `large`, `small` and `memory` that are in `groups`, on paused stores."""
    # Memory is always measured under the same work, whether or not that work's rows are wanted.
    loads: list[LargeObjects | SmallObjects] = []
    if groups & {"large", "memory"}:
        loads.append(LargeObjects(size))
    if groups & {"small", "memory"}:
        loads.append(SmallObjects(small_objects))

    for store in stores:
        with store.daemons.turn():
            for load in loads:
                store.make_bucket(load.bucket)
    empty = {store.name: store.daemons.memory_mib() for store in stores}

    # Round 0 warms the store up, and is not counted.
    for number in range(rounds + 1):
        for load in loads:
            for store in stores:
                with store.daemons.turn():
                    figures = load.round(store, number)
                if number > 0 and load.bucket in groups:
                    for row, sample in figures.items():
                        results.record(row, store.name, sample)
        if number > 0 and "memory" in groups:
            for store in stores:
                results.record("memory of all daemons, MiB", store.name, store.daemons.memory_mib())
    if "memory" in groups:
        for name, sample in empty.items():
            results.record("the same before any object, MiB", name, sample)
