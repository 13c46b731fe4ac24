"""planaria as one side of the comparison."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import planaria
from certificate import make_certificate
from connection import HOST
from daemons import Daemons
from s3 import Client, Endpoint
from store import NODES, PORTS, K, N, Settings, flatten

REED_SOLOMON = f"--scheme d-rs -n {N} -k {K} -d {K} --tau eager"

# These are the codes for the repair of so many nodes at once.
REGENERATING = {
    1: f"--scheme d-msr -n {N} -k {K} -d {N - 1} --tau eager",
    2: f"--scheme d-mscr -n {N} -k {K} -d {N - 2} --tau {N - 2}",
}

SETTINGS: Settings = {"As in its image and its systemd units": {"MALLOC_ARENA_MAX": "2"}}

# The controller must not take a pause of the whole cluster for the silence of its nodes.
BEAR_PAUSES = "--heartbeat-timeout 1h"

# A node has removed its journal by then, which it does every 5 s.
REST_SECONDS = 6
# What still waits after the default --pack-after has so little garbage that it may wait an hour.
PACK_AFTER_SECONDS = 60


class PlanariaStore:
    synced_copies = K

    def __init__(self, name: str, cluster: planaria.Cluster, s3_port: int) -> None:
        self.name, self.cluster, self.daemons = name, cluster, cluster.daemons
        key = cluster.ask("POST", "/v1/s3-keys")
        self.endpoint = Endpoint(
            s3_port, key["access_key"], key["secret_key"], HOST, cluster.authority
        )

    def make_bucket(self, bucket: str) -> None:
        with Client(self.endpoint) as client:
            client.put(f"/{bucket}")

    def disk_bytes_at_rest(self) -> int:
        self.wait_until_packed()
        return self.daemons.disk_bytes()

    def node_disk_bytes(self) -> int:
        return self.daemons.disk_bytes(*self.cluster.nodes)

    def wait_until_packed(self) -> None:
        last_busy, merges = time.monotonic(), 0

        def has_rested() -> bool:
            nonlocal last_busy, merges
            packing = self.cluster.summary().get("packing", {})
            if packing.get("in_flight") or packing.get("merges", 0) != merges:
                last_busy, merges = time.monotonic(), packing["merges"]
            rest = REST_SECONDS + PACK_AFTER_SECONDS * bool(packing.get("waiting"))
            return time.monotonic() - last_busy > rest

        self.daemons.wait_until("planaria has packed all that it will", has_rested, 900)

    def add_spares(self) -> None:
        self.cluster.grow_to(NODES)

    def lose_nodes(self, count: int) -> float:
        objects = {entry["name"] for entry in self.cluster.ask("GET", "/v1/objects")["objects"]}
        return self.cluster.lose_oldest_nodes(count, objects)


@contextmanager
def planaria_store(
    name: str, binary: Path, folder: Path, flags: str, nodes: int, serves_https: bool = False
) -> Iterator[PlanariaStore]:
    with closing(Daemons(folder / name, **flatten(SETTINGS))) as daemons:
        cluster, port = planaria.Cluster(binary, daemons, route=lambda port: port), next(PORTS)
        if serves_https:
            cluster.authority = make_certificate(daemons).certificate
            flags += " --tls-cert certs/public.crt --tls-key certs/private.key"
        cluster.start_controller(f"--s3 {HOST}:{port} {flags}")
        cluster.grow_to(nodes)
        yield PlanariaStore(name, cluster, port)
