"""What the measurements ask of a store, and the shape that both stores are given."""

from typing import Protocol

from daemons import Daemons
from s3 import Endpoint

NODES = 12

# Every code has N fragments, of which any K give the object back.
N = 9
K = 6


class Store(Protocol):
    name: str
    daemons: Daemons
    endpoint: Endpoint

    def make_bucket(self, bucket: str) -> None: ...


class RepairableStore(Store, Protocol):
    """A store that starts with N nodes in use, so that each holds a fragment of every object."""

    def add_spares(self) -> None:
        """Brings the store up to NODES running nodes, with empty ones."""

    def lose_nodes(self, count: int) -> float:
        """Kills nodes that hold a fragment of every object, and waits until all is repaired.

        It returns the seconds from when the store declared them gone, by the store's own records.
        """
