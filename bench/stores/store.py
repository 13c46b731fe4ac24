"""What the measurements ask of a store, and the shape that all stores are given."""

import itertools
from typing import Protocol

from daemons import Daemons
from s3 import Endpoint

NODES = 12

# Every code has N fragments, of which any K give the object back.
N = 9
K = 6

# Every port of the namespace is free, and these lie below the ones that the kernel hands out.
PORTS = itertools.count(10_000)

ACCESS_KEY, SECRET_KEY = "benchmark-access-key", "benchmark-secret-key"

# Groups of settings, each under its reason.
Settings = dict[str, dict[str, str]]

GO_SETTINGS: Settings = {"Memory is traded for less collection of garbage": {"GOGC": "400"}}


class Store(Protocol):
    name: str
    daemons: Daemons
    endpoint: Endpoint
    # So many daemons must have synced a put, for it to outlast a power cut.
    synced_copies: int

    def make_bucket(self, bucket: str) -> None: ...

    def disk_bytes_at_rest(self) -> int | None:
        """The disk that it takes once it has done what it put off, if its files show that."""


class RepairableStore(Store, Protocol):
    """A store that starts with N nodes in use, so that each holds a fragment of every object."""

    def add_spares(self) -> None:
        """Brings the store up to NODES running nodes, with empty ones."""

    def lose_nodes(self, count: int) -> float:
        """Kills nodes that hold a fragment of every object, and waits until all is repaired.

        It returns the seconds from when the store declared them gone, by the store's own records.
        """


def flatten(settings: Settings) -> dict[str, str]:
    return {name: value for group in settings.values() for name, value in group.items()}


def describe(settings: Settings, overrides: dict[str, str]) -> list[str]:
    groups = settings | ({"Overridden for this run": overrides} if overrides else {})
    return [
        f"{reason}: {' '.join(f'{name}={value}' for name, value in group.items())}"
        for reason, group in groups.items()
    ]
