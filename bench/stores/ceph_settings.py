"""Ceph's settings: the best that were found which keep its checksums and its synced writes.

Trials found no gain in jerasure, stripe units of 256 KiB and 1 MiB, pieces of 3 and 6 MiB, fewer
placement groups, deferred writes, caching of writes or the bitmap allocator. `--ceph-set` tries
other values for ceph.conf.
"""

from dataclasses import dataclass

from content import MIB
from store import K, N

KIB = 1024
HOUR = 3600


@dataclass(frozen=True)
class Pool:
    """An erasure-coded pool, which holds the data of the bucket with the same name."""

    name: str
    code: str
    stripe_unit: int
    placement_groups: int
    rule: str

    def profile(self) -> list[str]:
        return [*self.code.split(), f"k={K}", f"m={N - K}", f"stripe_unit={self.stripe_unit}"]


# Ceph's own builds link tcmalloc and Debian's does not, so it is preloaded.
ALLOCATOR = "libtcmalloc_minimal.so.4"

REED_SOLOMON = "plugin=isa technique=reed_sol_van"

# Wide stripes suit large objects, but Ceph pads a small one to a whole stripe. So each size has a
# pool of its own. Sixteen placement groups give each OSD twelve, and keep its memory low.
LARGE = Pool("large", REED_SOLOMON, 64 * KIB, 16, "any-osds")
SMALL = Pool("small", REED_SOLOMON, 4 * KIB, 16, "any-osds")

# Clay cuts this code's stripe unit into 27 sub-chunks, of which a helper reads nine. At 8 KiB they
# are whole blocks of BlueStore, and padding adds under 1% to an object of 64 MiB.
CLAY = Pool("repair", f"plugin=clay scalar_mds=isa d={N - 1}", 27 * 8 * KIB, 8, "one-per-host")

# Each group of settings for ceph.conf is under its reason, and both are printed with the results.
SETTINGS: dict[str, dict[str, object]] = {
    "No logs, debugging or tracking of requests": {
        "log_file": '""',
        "mon_cluster_log_to_file": "false",
        "clog_to_monitors": "false",
        "osd_enable_op_tracker": "false",
        "rgw_enable_ops_log": "false",
        "rocksdb_perf": "false",
        "throttler_perf_counter": "false",
    },
    "No authentication or encryption between daemons, though planaria has both": {
        "auth_cluster_required": "none",
        "auth_service_required": "none",
        "auth_client_required": "none",
        "ms_mon_cluster_mode": "crc",
        "ms_mon_service_mode": "crc",
        "ms_mon_client_mode": "crc",
    },
    "No manager modules, and no work in the background": {
        "mgr_module_path": "$run_dir/no-modules",
        "mgr_initial_modules": '""',
        "osd_pool_default_pg_autoscale_mode": "off",
        "osd_max_scrubs": 0,
        "rgw_enable_apis": "s3",
        "rgw_enable_gc_threads": "false",
        "rgw_enable_lc_threads": "false",
        "rgw_enable_quota_threads": "false",
        "rgw_run_sync_thread": "false",
        "rgw_dynamic_resharding": "false",
    },
    "Few threads, since all daemons share the cores": {
        "ms_async_op_threads": 1,
        "osd_op_num_shards": 1,
        "osd_op_num_threads_per_shard": 1,
        "rgw_thread_pool_size": 16,
    },
    "BlueStore as for an SSD, with a cache that holds all that is read": {
        "bluestore_debug_enforce_settings": "ssd",
        "bluefs_buffered_io": "false",
        "osd_memory_target": 1024 * MIB,
    },
    "The gateway's index and metadata in replicated pools": {
        "osd_pool_default_size": 3,
        "osd_pool_default_pg_num": 1,
        "osd_pool_default_pgp_num": 1,
        "rgw_override_bucket_index_max_shards": 1,
    },
    "The gateway's pieces are whole stripes, with several in flight": {
        "rgw_max_chunk_size": 12 * MIB,
        "rgw_obj_stripe_size": 12 * MIB,
        "rgw_get_obj_max_req_size": 12 * MIB,
        "rgw_put_obj_min_window_size": 48 * MIB,
        "rgw_get_obj_window_size": 48 * MIB,
    },
    "Recovery is not throttled, and new maps are not held back": {
        "osd_max_backfills": 16,
        "osd_recovery_max_active": 16,
        "osd_recovery_max_single_start": 8,
        "osd_recovery_max_chunk": 16 * MIB,
        "osd_recovery_sleep_hdd": 0,
        "osd_recovery_sleep_hybrid": 0,
        "osd_delete_sleep_hdd": 0,
        "osd_delete_sleep_ssd": 0,
        "osd_delete_sleep_hybrid": 0,
        "paxos_propose_interval": 0.02,
        "paxos_min_wait": 0.005,
        "mgr_stats_period": 1,
        "mgr_tick_period": 1,
    },
    "Heartbeats add little to the count of bytes, and a pause is not taken for a failure": {
        "osd_heartbeat_min_size": 0,
        "osd_heartbeat_grace": HOUR,
        "osd_heartbeat_stale": HOUR,
        "osd_op_thread_timeout": HOUR,
        "osd_op_thread_suicide_timeout": HOUR,
        "osd_client_watch_timeout": HOUR,
        "mon_osd_report_timeout": HOUR,
        "mon_client_ping_timeout": HOUR,
        # mon_mgr_beacon_grace stays as it is. With an hour there, on a machine that had been up
        # for less, the monitor restarted the manager every five seconds.
    },
}

# Even with no log file, these subsystems would format their messages into a ring in memory.
SILENCED = """
    asok auth bdev bluefs bluestore buffer compressor context crush crypto finisher heartbeatmap mgr
    mgrc mon monc ms objclass objecter optracker osd paxos perfcounter prioritycache rados rgw
    rgw_sync rocksdb throttle timer tp
""".split()


def tuning(overrides: dict[str, str]) -> dict[str, object]:
    silence = {f"debug_{subsystem}": "0/0" for subsystem in SILENCED}
    chosen = {name: value for group in SETTINGS.values() for name, value in group.items()}
    return {**silence, **chosen, **overrides}


def describe(overrides: dict[str, str]) -> list[str]:
    groups = dict(SETTINGS)
    if overrides:
        groups["Overridden for this run"] = {**overrides}
    return [
        f"The daemons preload {ALLOCATOR}. The OSDs' files are written beforehand, so that a "
        "synced write does not wait for the file system to fill a hole.",
        *(
            f"Pool {pool.name}: {' '.join(pool.profile())} pg_num={pool.placement_groups}"
            for pool in (LARGE, SMALL, CLAY)
        ),
        *(
            f"{reason}: {' '.join(f'{name}={value}' for name, value in group.items())}"
            for reason, group in groups.items()
        ),
    ]
