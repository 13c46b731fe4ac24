"""The CRUSH map, which says which OSDs each pool may use.

A repair must move nothing but the lost fragments, as planaria's does. In a flat map, taking one OSD
out also moves fragments between the others. So the OSDs are grouped into N hosts, and the rule
`one-per-host` puts a fragment in each. The first hosts have a second OSD, which is out until it
takes the place of its partner.
"""

from store import NODES, N

OSDS = range(NODES)
HOSTS = [list(OSDS[host::N]) for host in range(N)]
PAIRS = [osds for osds in HOSTS if len(osds) == 2]
UNPAIRED = [osds[0] for osds in HOSTS if len(osds) == 1]

# These are the tunables that a new cluster has.
PREAMBLE = """\
tunable choose_local_tries 0
tunable choose_local_fallback_tries 0
tunable choose_total_tries 50
tunable chooseleaf_descend_once 1
tunable chooseleaf_vary_r 1
tunable chooseleaf_stable 1
tunable straw_calc_version 1
tunable allowed_bucket_algs 54
type 0 osd
type 1 host
type 2 root
"""


def crush_map(replica_osds: list[int]) -> str:
    """Gives the map as text for crushtool. Replicated pools will use only `replica_osds`."""
    buckets = [
        *((f"host host{number}", devices(osds)) for number, osds in enumerate(HOSTS)),
        ("root hosts", [f"host{number}" for number in range(N)]),
        ("root flat", devices(list(OSDS))),
        ("root replicas", devices(replica_osds)),
    ]
    rules = [
        ("replicated_rule", "replicated", "replicas", ["firstn 0 type osd"]),
        ("any-osds", "erasure", "flat", ["indep 0 type osd"]),
        ("one-per-host", "erasure", "hosts", ["indep 0 type host", "indep 1 type osd"]),
    ]
    lines = [PREAMBLE, *(f"device {osd} osd.{osd}" for osd in OSDS)]
    for number, (name, items) in enumerate(buckets, 1):
        lines += [f"{name} {{", f"id -{number}", "alg straw2", "hash 0"]
        lines += [*(f"item {item} weight 1" for item in items), "}"]
    for number, (name, kind, root, choices) in enumerate(rules):
        lines += [f"rule {name} {{", f"id {number}", f"type {kind}", "min_size 1", f"max_size {N}"]
        lines += ["step set_choose_tries 200", f"step take {root}"]
        lines += [*(f"step choose {choice}" for choice in choices), "step emit", "}"]
    return "\n".join(lines) + "\n"


def devices(osds: list[int]) -> list[str]:
    return [f"osd.{osd}" for osd in osds]
