"""A Ceph cluster with a Clay pool, in which a spare OSD takes the place of each that is lost."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from pathlib import Path

import ceph
from ceph_settings import CLAY
from crush import PAIRS, UNPAIRED
from daemons import Daemons
from failure import Failure
from rados import Rados
from store import K

# An OSD that is in has this weight, which is 1 in 16.16 fixed point.
FULL_WEIGHT = 0x10000


class ClayStore(ceph.CephStore):
    def __init__(self, daemons: Daemons, rados: Rados) -> None:
        super().__init__(daemons, rados)
        self.holders = [holder for holder, _ in PAIRS]
        self.spares = [spare for _, spare in PAIRS]

    def add_spares(self) -> None:
        """Restarts the OSDs that were lost. They are out, so Ceph erases what they held."""
        self.start_osds()
        self.daemons.wait_until("the spare OSDs are empty", self.spares_are_empty)
        self.wait_until_clean()

    def spares_are_empty(self) -> bool:
        return all(self.rados.osd(spare, "status")["num_pgs"] == 0 for spare in self.spares)

    def lose_nodes(self, count: int) -> float:
        lost, newcomers = self.holders[:count], self.spares[:count]
        replacement = dict(zip(lost, newcomers, strict=True))
        wanted = {
            group: [replacement.get(osd, osd) for osd in osds]
            for group, osds in self.clean_groups().items()
        }
        self.daemons.kill(*(f"osd.{osd}" for osd in lost))
        self.rados.monitor("osd down", ids=[str(osd) for osd in lost], definitely_dead=True)
        self.wait_until_peered_without(lost)

        # Ceph declares an OSD gone by marking it out. One new map does so and brings in the spare.
        self.reweight({**dict.fromkeys(lost, 0), **dict.fromkeys(newcomers, FULL_WEIGHT)})
        declared = datetime.fromisoformat(self.rados.monitor("osd dump")["last_in_change"])
        self.daemons.wait_until("Ceph has repaired", lambda: self.clean_groups() == wanted)
        self.holders[:count], self.spares[:count] = newcomers, lost

        # The manager hears of a change a second or two late, but the OSDs note when it happened.
        groups = self.placement_groups(pool=self.pool_id)
        clean = max(datetime.fromisoformat(group["last_change"]) for group in groups)
        if clean <= declared:
            raise Failure("Ceph's placement groups were clean before its OSDs were out")
        return (clean - declared).total_seconds()

    def wait_until_peered_without(self, lost: list[int]) -> None:
        """Waits for what Ceph does in its grace, between marking an OSD down and marking it out."""
        self.wait_for_groups(
            "Ceph runs degraded",
            lambda group: (
                "active" in group["state"].split("+") and set(lost).isdisjoint(group["acting"])
            ),
        )

    def clean_groups(self) -> dict[str, list[int]]:
        """Gives the OSDs of each of the pool's clean placement groups, by fragment."""
        groups = self.placement_groups(pool=self.pool_id)
        return {g["pgid"]: g["acting"] for g in groups if g["state"] == "active+clean"}

    def reweight(self, weights: dict[int, int]) -> None:
        as_text = {str(osd): str(weight) for osd, weight in weights.items()}
        self.rados.monitor("osd reweightn", weights=json.dumps(as_text))

    @cached_property
    def pool_id(self) -> int:
        pools = self.rados.monitor("osd lspools")
        return int(next(pool["poolnum"] for pool in pools if pool["poolname"] == CLAY.name))


@contextmanager
def clay_store(folder: Path, overrides: dict[str, str], load: int) -> Iterator[ClayStore]:
    """Starts a store for `load` bytes in the bucket `repair`. It is given paused."""
    with ceph.monitor(folder, overrides) as (daemons, rados):
        store = ClayStore(daemons, rados)
        # The gateway's index is kept off the OSDs that are lost, as planaria's catalog is.
        store.create_osds(replica_osds=UNPAIRED, bytes_each=load // K)
        store.start_osds()
        rados.monitor("osd out", ids=[str(osd) for osd in store.spares])
        store.create_pools([CLAY])
        store.start_gateway([CLAY])
        daemons.pause()
        yield store
