"""Puts and gets through S3, and the memory and the disk that the daemons take for them."""

import hashlib
import itertools
import random
import time
from collections.abc import Iterator

import crowd
import syncs
from content import MIB, SMALL_BYTES, blank, content, small_content, verify
from crowd import CLIENTS, Request, Run
from failure import Failure
from results import Results
from s3 import Client
from sandbox import loopback_bytes
from store import Store

GROUPS = ["large", "ranges", "small", "memory"]

# Gets and ranges run for this share of the time that small puts do.
READ_SHARE = 1 / 6

# Above this share of a core, the clients take so much that the store's rate is in doubt.
MOST_CLIENT_LOAD = 0.5

LARGE_OBJECT = "/large/0"


class Speed:
    def __init__(self, groups: set[str], size: int, seconds: float, results: Results) -> None:
        self.groups, self.seconds, self.results = groups, seconds, results
        self.body = content("large", size)
        self.etag = f'"{hashlib.md5(self.body).hexdigest()}"'
        self.runs: list[Run] = []
        # The first small object takes long to make, which must not count against any store.
        small_content(0)

    def round(self, store: Store, is_first: bool) -> None:
        """Measures a store that has just been started."""
        for bucket in ("large", "small"):
            store.make_bucket(bucket)
        store.daemons.settle()
        empty_mib = store.daemons.memory_mib()
        # Memory is always measured under the same work, whether or not that work's rows are wanted.
        if self.groups & {"large", "ranges", "memory"}:
            # This warms the store up, and gives it an object to have in its cache.
            self.put_and_get(store, LARGE_OBJECT)
            store.daemons.settle()
        if self.groups & {"large", "memory"}:
            self.large(store)
        if "ranges" in self.groups:
            self.ranges(store)
        large_mib = store.daemons.memory_mib()
        if self.groups & {"small", "memory"}:
            self.small(store)
        self.record("memory", "memory of all daemons, MiB", store, store.daemons.memory_mib())
        # A faster store has more small objects by the end.
        self.record("memory", "the same before the small objects, MiB", store, large_mib)
        self.record("memory", "the same before any object, MiB", store, empty_mib)
        # This comes last, so that no trace of strace is in any other figure.
        if is_first and self.groups & {"large", "small"}:
            syncs.measure(store, self.results)

    def record(self, group: str, row: str, store: Store, sample: float) -> None:
        if group in self.groups:
            self.results.record(row, store.name, sample)

    def record_rate(self, group: str, work: str, store: Store, run: Run) -> None:
        self.record(group, f"{work} with {CLIENTS} clients, a second", store, run.rate)
        self.runs.append(run)

    def large(self, store: Store) -> None:
        size = len(self.body)
        for work, seconds in zip(("put", "get"), self.put_and_get(store, "/large/1"), strict=True):
            self.record("large", f"{work} {size // MIB} MiB, MB/s", store, size / 1e6 / seconds)
        store.daemons.settle()

    def put_and_get(self, store: Store, path: str) -> tuple[float, float]:
        """Puts a new object and gets the first one. Gives the seconds that each took."""
        received = blank(len(self.body))
        with Client(store.endpoint) as client:
            start = time.perf_counter()
            answer = client.put(path, self.body)
            stored = time.perf_counter()
            client.get(LARGE_OBJECT, received)
            read = time.perf_counter()
        if answer.headers["etag"] != self.etag:
            raise Failure(f"{store.name} gave a large object an ETag that is not its MD5")
        verify(f"{store.name}'s large object", received, self.body)
        return stored - start, read - stored

    def ranges(self, store: Store) -> None:
        def at(start: int) -> Request:
            end = start + SMALL_BYTES
            header = f"range: bytes={start}-{end - 1}\r\n"
            return Request("GET", LARGE_OBJECT, headers=header, expected=self.body[start:end])

        source, last = random.Random(0), len(self.body) - SMALL_BYTES
        # A store may keep something of what a range has touched, so these are far apart.
        first_touches = [at(start) for start in range(MIB // 2, last, 2 * MIB)]
        source.shuffle(first_touches)
        anywhere = (at(source.randrange(last)) for _ in itertools.count())
        for work, requests in [
            ("get a range of 4 KiB, far from any other", iter(first_touches)),
            ("get a range of 4 KiB", anywhere),
        ]:
            before = loopback_bytes()
            run = crowd.run(store.endpoint, requests, self.seconds * READ_SHARE)
            moved = (loopback_bytes() - before) / run.requests
            self.record_rate("ranges", work, store, run)
            self.record("ranges", f"{work}: kB moved", store, moved / 1000)
        store.daemons.settle()

    def small(self, store: Store) -> None:
        disk_before = store.disk_bytes_at_rest() if "small" in self.groups else None
        puts = (Request("PUT", f"/small/{n}", small_content(n)) for n in itertools.count())
        stored = crowd.run(store.endpoint, puts, self.seconds)
        self.record_rate("small", "put 4 KiB", store, stored)
        read = crowd.run(store.endpoint, gets_among(stored.requests), self.seconds * READ_SHARE)
        self.record_rate("small", "get 4 KiB", store, read)
        if disk_before is not None and (disk_after := store.disk_bytes_at_rest()) is not None:
            taken = (disk_after - disk_before) / (stored.requests * SMALL_BYTES)
            self.record("small", "disk for each byte, at 4 KiB", store, taken)

    def check_clients(self) -> list[str]:
        """Warns if the clients may have limited a rate, and gives notes on what they cost."""
        if not self.runs:
            return []
        load = max(run.client_load for run in self.runs)
        if load > MOST_CLIENT_LOAD:
            self.results.warn(
                f"The clients took {load:.0%} of a core, so the fastest store may be faster than "
                "its figures for 4 KiB."
            )
        cpu = sum(run.client_cpu_seconds for run in self.runs)
        each = cpu / sum(run.requests for run in self.runs)
        return [
            f"In the rows of 4 KiB the clients took {each * 1e6:.0f} µs of CPU time for each "
            f"request, and at most {load:.0%} of one core."
        ]


def gets_among(count: int) -> Iterator[Request]:
    source = random.Random(0)
    while True:
        number = source.randrange(count)
        yield Request("GET", f"/small/{number}", expected=small_content(number))
