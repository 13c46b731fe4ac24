"""planaria as one side of the comparison."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import planaria
from connection import HOST
from s3 import Client, Endpoint
from store import NODES, K, N

REED_SOLOMON = f"--scheme d-rs -n {N} -k {K} -d {K} --tau eager"

# These are the codes for the repair of so many nodes at once.
REGENERATING = {
    1: f"--scheme d-msr -n {N} -k {K} -d {N - 1} --tau eager",
    2: f"--scheme d-mscr -n {N} -k {K} -d {N - 2} --tau {N - 2}",
}

# The controller must not take a pause of the whole cluster for the silence of its nodes.
BEAR_PAUSES = "--heartbeat-timeout 1h"


class PlanariaStore:
    name = "planaria"

    def __init__(self, cluster: planaria.Cluster, s3_port: int) -> None:
        self.cluster = cluster
        self.daemons = cluster.daemons
        key = cluster.ask("POST", "/v1/s3-keys")
        self.endpoint = Endpoint(s3_port, key["access_key"], key["secret_key"])

    def make_bucket(self, bucket: str) -> None:
        with Client(self.endpoint) as client:
            client.put(f"/{bucket}")

    def add_spares(self) -> None:
        self.cluster.grow_to(NODES)

    def lose_nodes(self, count: int) -> float:
        objects = {entry["name"] for entry in self.cluster.ask("GET", "/v1/objects")["objects"]}
        return self.cluster.lose_oldest_nodes(count, objects)


@contextmanager
def planaria_store(binary: Path, folder: Path, code: str, nodes: int) -> Iterator[PlanariaStore]:
    """Starts a store. It is given paused."""
    port = next(planaria.PORTS)
    flags = f"--s3 {HOST}:{port} {code} {BEAR_PAUSES}"
    with planaria.cluster(binary, folder / "planaria", flags, nodes) as cluster:
        store = PlanariaStore(cluster, port)
        store.daemons.pause()
        yield store
