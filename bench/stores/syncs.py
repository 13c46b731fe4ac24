"""The check that a store really syncs a put before it answers, by watching it with strace."""

import re
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from content import MIB, SMALL_BYTES, content
from results import Results
from s3 import Client
from store import Store

PUTS = 5
SIZES = {"4 KiB": ("small", SMALL_BYTES), "8 MiB": ("large", 8 * MIB)}

CALLS = "fsync,fdatasync,syncfs,openat"

# strace gives the time at which a call began. A file that is opened so syncs each of its writes.
SYNC = re.compile(r"(\d+\.\d+) (?:f(?:data)?sync\(|syncfs\(|openat\(.*O_(?:WRONLY|RDWR).*O_D?SYNC)")


def measure(store: Store, results: Results) -> None:
    """Counts the daemons that begin a sync between a lone put's request and its answer."""
    for size_name, (bucket, size) in SIZES.items():
        body, spans = content(size_name, size), []
        with traced(store) as traces, Client(store.endpoint) as client:
            for number in range(PUTS):
                start = time.time()
                client.put(f"/{bucket}/synced-{number}", body)
                spans.append((start, time.time()))
        times = [[float(at) for at in SYNC.findall(trace.read_text())] for trace in traces]
        fewest = min(
            sum(any(start <= at <= end for at in of_daemon) for of_daemon in times)
            for start, end in spans
        )
        results.record(f"daemons that sync a put of {size_name}", store.name, fewest)
        if fewest < store.synced_copies:
            results.warn(
                f"{store.name} answered a put of {size_name} when {fewest} of its daemons had "
                f"synced, of the {store.synced_copies} that it needs. Its puts are not durable, "
                "and cost it less than those of a store that syncs."
            )


@contextmanager
def traced(store: Store) -> Iterator[list[Path]]:
    """Traces each daemon into a file of its own, which is whole once the block has ended."""
    daemons, tracers = store.daemons, []
    traces = {name: daemons.folder / f"{name}.trace.log" for name in daemons.processes}
    try:
        for name, trace in traces.items():
            words = f"strace -f -qq -ttt -e trace={CALLS} -p {daemons.processes[name].pid} -o"
            tracers.append(subprocess.Popen([*words.split(), trace]))
        daemons.wait_until(
            "strace watches every thread", lambda: all(map(daemons.is_traced, traces)), 60
        )
        yield list(traces.values())
    finally:
        for tracer in tracers:
            tracer.send_signal(signal.SIGINT)
        for tracer in tracers:
            tracer.wait()
