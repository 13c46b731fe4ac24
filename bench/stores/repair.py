"""What it costs a store to repair the loss of nodes, in bytes on the network and in seconds."""

from collections.abc import Sequence

from content import blank, content, verify
from results import Results
from s3 import Client
from sandbox import loopback_bytes
from store import K, RepairableStore

BUCKET = "repair"
OBJECTS = 8

# A round loses up to two of the nine nodes that hold a fragment of every object.
MOST_ROUNDS = 4

LOSSES = {1: "one node lost", 2: "two nodes lost"}


class Repairs:
    def __init__(self, object_size: int) -> None:
        paths = [f"/{BUCKET}/{number}" for number in range(OBJECTS)]
        self.objects = {path: content(path, object_size) for path in paths}
        self.total_bytes = OBJECTS * object_size

    def fill(self, store: RepairableStore) -> None:
        with store.daemons.turn():
            store.make_bucket(BUCKET)
            with Client(store.endpoint) as client:
                for path, body in self.objects.items():
                    client.put(path, body)

    def measure(
        self, stores: Sequence[RepairableStore], lost: int, rounds: int, results: Results
    ) -> None:
        """Has stores that are filled and paused take turns to lose `lost` nodes at once."""
        for _ in range(rounds):
            for store in stores:
                with store.daemons.turn():
                    store.add_spares()
                with store.daemons.turn():
                    before = loopback_bytes()
                    seconds = store.lose_nodes(lost)
                    moved = loopback_bytes() - before
                    self.read_back(store)
                # A store's padding does not count as lost, so it counts against the store.
                cost = moved / (lost * self.total_bytes / K)
                results.record(f"{LOSSES[lost]}: bytes moved for each lost", store.name, cost)
                results.record(f"{LOSSES[lost]}: seconds to repair", store.name, seconds)

    def read_back(self, store: RepairableStore) -> None:
        with Client(store.endpoint) as client:
            for path, body in self.objects.items():
                received = client.get(path, blank(len(body))).body
                verify(f"{store.name}'s {path}", received, body)
