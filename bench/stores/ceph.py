"""A Ceph cluster of one monitor, one manager, BlueStore OSDs on files, and radosgw."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import ceph_settings
from ceph_settings import Pool
from connection import HOST, is_listening
from content import MIB
from crush import OSDS, crush_map
from daemons import Command, Daemons
from rados import Json, Rados
from s3 import Client, Endpoint
from store import ACCESS_KEY, SECRET_KEY, K

MONITOR_PORT = 3300
ENDPOINT = Endpoint(7480, ACCESS_KEY, SECRET_KEY)

# The gateway would make these pools itself, but one after another.
INDEX_POOL = "default.rgw.buckets.index"
GATEWAY_POOLS = [
    INDEX_POOL,
    ".rgw.root",
    "default.rgw.control",
    "default.rgw.log",
    "default.rgw.meta",
]

# An OSD's file is sparse past the part that is written beforehand, so its size costs nothing.
OSD_BYTES = 64 << 30

# BlueStore keeps about this much at the start of an OSD for its database, mostly for the log.
DATABASE_BYTES = 300 * MIB


class CephStore:
    name = "ceph"
    endpoint = ENDPOINT
    synced_copies = K

    def __init__(self, daemons: Daemons, rados: Rados) -> None:
        self.daemons = daemons
        self.rados = rados

    def make_bucket(self, bucket: str) -> None:
        """Makes a bucket whose data goes to the pool of the same name."""
        placement = f"<LocationConstraint>:{bucket}</LocationConstraint>"
        body = f"<CreateBucketConfiguration>{placement}</CreateBucketConfiguration>"
        with Client(self.endpoint) as client:
            client.put(f"/{bucket}", body.encode())

    def disk_bytes_at_rest(self) -> None:
        """The OSDs' files are written beforehand, so they do not show it."""

    def create_osds(self, replica_osds: list[int], bytes_each: int) -> None:
        """Formats the OSDs, each of which will be given about `bytes_each` of fragments."""
        text, compiled = self.daemons.folder / "crush.txt", self.daemons.folder / "crush"
        text.write_text(crush_map(replica_osds))
        self.daemons.run(["crushtool", "--compile", text, "--outfn", compiled])
        formats = []
        for osd in OSDS:
            identity = str(uuid.uuid4())
            self.rados.monitor("osd new", uuid=identity, id=osd)
            make_device(self.daemons.folder / f"osd.{osd}/block", DATABASE_BYTES + bytes_each)
            formats.append(tool(self.daemons, f"ceph-osd -i {osd} --mkfs --osd-uuid {identity}"))
        self.rados.monitor("osd setcrushmap", compiled.read_bytes())
        self.daemons.run(*formats)

    def start_osds(self) -> None:
        """Starts those that are not running."""
        for osd in OSDS:
            if f"osd.{osd}" not in self.daemons.processes:
                self.daemons.start(f"osd.{osd}", tool(self.daemons, f"ceph-osd -f -i {osd}"))
        self.daemons.wait_until(
            "every OSD is up", lambda: self.rados.monitor("osd stat")["num_up_osds"] == len(OSDS)
        )

    def create_pools(self, pools: list[Pool]) -> None:
        for name in GATEWAY_POOLS:
            self.rados.monitor("osd pool create", pool=name)
        for pool in pools:
            self.rados.monitor(
                "osd erasure-code-profile set", name=pool.name, profile=pool.profile()
            )
            self.rados.monitor(
                "osd pool create",
                pool=pool.name,
                pool_type="erasure",
                erasure_code_profile=pool.name,
                rule=pool.rule,
                pg_num=pool.placement_groups,
                pgp_num=pool.placement_groups,
            )
        self.wait_until_clean()

    def start_gateway(self, pools: list[Pool]) -> None:
        keys = f"--access-key {ENDPOINT.access_key} --secret-key {ENDPOINT.secret_key}"
        steps = [f"user create --uid benchmark --display-name benchmark {keys}"]
        for pool in pools:
            steps += [
                f"zonegroup placement add --rgw-zonegroup default --placement-id {pool.name}",
                f"zone placement add --rgw-zone default --placement-id {pool.name} "
                f"--data-pool {pool.name} --index-pool {INDEX_POOL} --data-extra-pool {INDEX_POOL}",
            ]
        for step in steps:
            self.daemons.run(tool(self.daemons, f"radosgw-admin {step}"))
        self.daemons.start("radosgw", tool(self.daemons, "radosgw -f"))
        self.daemons.wait_until("radosgw listens", lambda: is_listening(ENDPOINT.port))

    def wait_until_clean(self) -> None:
        self.wait_for_groups("Ceph is clean", lambda group: group["state"] == "active+clean")

    def wait_for_groups(self, what: str, holds: Callable[[Json], bool]) -> None:
        """Waits until the manager has heard of every placement group that `holds` is true of it."""
        count = sum(pool["pg_num"] for pool in self.rados.monitor("osd dump")["pools"])
        self.daemons.wait_until(what, lambda: sum(map(holds, self.placement_groups())) == count)

    def placement_groups(self, **filters: object) -> list[Json]:
        return list(self.rados.manager("pg ls", **filters).get("pg_stats", []))


def make_device(path: Path, used_bytes: int) -> None:
    """Makes an OSD's file, and fills the start of it, which is where BlueStore allocates first.

    A synced write into a hole also waits for the file system's journal. Ceph would not pay for that
    on the raw device that it is meant for.
    """
    path.parent.mkdir()
    zeros = bytes(MIB)
    with path.open("wb", buffering=0) as device:
        for _ in range(used_bytes // MIB):
            device.write(zeros)
        device.truncate(OSD_BYTES)
        os.fsync(device.fileno())
        os.posix_fadvise(device.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def tool(daemons: Daemons, words: str) -> Command:
    """Gives the command line of one of Ceph's programs, for the cluster of `daemons`."""
    return [*words.split(), "--conf", daemons.folder / "ceph.conf"]


def start_monitor_and_manager(daemons: Daemons, overrides: dict[str, str]) -> None:
    layout = {
        "fsid": uuid.uuid4(),
        "mon_host": f"v2:{HOST}:{MONITOR_PORT}",
        "public_addr": HOST,
        "ms_bind_msgr1": "false",
        "run_dir": daemons.folder,
        "crash_dir": "$run_dir",
        "admin_socket": '""',
        "keyring": "$run_dir/keyring",
        "mon_data": "$run_dir/$name",
        "mgr_data": "$run_dir",
        "osd_data": "$run_dir/$name",
        "rgw_data": "$run_dir",
        "mon_data_avail_crit": 0,
        "osd_crush_update_on_start": "false",
        "osd_class_update_on_start": "false",
        "rgw_frontends": f"beast endpoint={HOST}:{ENDPOINT.port} tcp_nodelay=1",
    }
    settings = layout | ceph_settings.tuning(overrides)
    lines = ["[global]", *(f"{name} = {value}" for name, value in settings.items())]
    # An OSD answers commands only if it has a socket. A relative path is never too long for one.
    lines += ["[osd]", "admin_socket = $name.asok"]
    (daemons.folder / "ceph.conf").write_text("\n".join(lines) + "\n")
    (daemons.folder / "keyring").touch()
    (daemons.folder / "no-modules").mkdir()
    daemons.run(tool(daemons, "ceph-mon -i a --mkfs"))
    daemons.start("mon", tool(daemons, "ceph-mon -f -i a"))
    daemons.wait_until("the monitor listens", lambda: is_listening(MONITOR_PORT), 60)
    daemons.start("mgr", tool(daemons, "ceph-mgr -f -i a"))


@contextmanager
def monitor(folder: Path, overrides: dict[str, str]) -> Iterator[tuple[Daemons, Rados]]:
    """Runs a cluster that has no OSDs yet, and at the end removes all that it has come to hold."""
    with closing(Daemons(folder / "ceph", LD_PRELOAD=ceph_settings.ALLOCATOR)) as daemons:
        start_monitor_and_manager(daemons, overrides)
        with closing(Rados(daemons.folder / "ceph.conf")) as rados:
            yield daemons, rados


@contextmanager
def reed_solomon_store(folder: Path, overrides: dict[str, str], load: int) -> Iterator[CephStore]:
    """Starts a store for `load` bytes in the buckets `large` and `small`."""
    pools = [ceph_settings.LARGE, ceph_settings.SMALL]
    with monitor(folder, overrides) as (daemons, rados):
        store = CephStore(daemons, rados)
        # No OSD holds more than one fragment of each object, and the fullest come close to that.
        store.create_osds(replica_osds=list(OSDS), bytes_each=load // K)
        store.start_osds()
        store.create_pools(pools)
        store.start_gateway(pools)
        yield store
