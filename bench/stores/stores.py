"""Compares planaria with Ceph on this machine, through the same S3 client."""

import subprocess
from argparse import ArgumentTypeError, Namespace
from contextlib import ExitStack
from ctypes.util import find_library
from pathlib import Path

import ceph
import ceph_repair
import ceph_settings
import options
import repair
import speed
from content import MIB
from failure import run_main
from planaria_store import REED_SOLOMON, REGENERATING, planaria_store
from results import Results, print_notes
from sandbox import sandbox
from store import NODES, K, N, RepairableStore, Store

SPEED_GROUPS = ["large", "small", "memory"]

# Each of these groups loses so many nodes at once.
REPAIR_GROUPS = {"lose-one": 1, "lose-two": 2}

GROUPS = [*SPEED_GROUPS, *REPAIR_GROUPS]

CEPH_TOOLS = [
    "ceph-mon:ceph-mon",
    "ceph-mgr:ceph-mgr",
    "ceph-osd:ceph-osd",
    "crushtool:ceph-base",
    "radosgw:radosgw",
    "radosgw-admin:ceph-common",
]


def main() -> None:
    given = parse_options()
    options.need("ip:iproute2")
    if given.ceph:
        options.need(*CEPH_TOOLS)
        if not find_library("tcmalloc_minimal"):
            # No command has this name, so the package is installed.
            options.need("libtcmalloc-minimal4:libtcmalloc-minimal4")
    if given.planaria and not given.binary:
        given.binary = options.build_release()
    results = Results(given.planaria * ["planaria"] + given.ceph * ["Ceph"])
    with sandbox(given.dir) as folder:
        if given.groups & set(SPEED_GROUPS):
            measure_speed(given, folder, results)
        if given.groups & set(REPAIR_GROUPS):
            measure_repair(given, folder, results)
    print_conditions(given)
    results.print_table()


def parse_options() -> Namespace:
    parser = options.parser("stores", __doc__)
    parser.add_argument(
        "groups", nargs="*", type=group, metavar="GROUP", help=f"{', '.join(GROUPS)} (default: all)"
    )
    parser.add_argument("--only", choices=["planaria", "ceph"], help="run one side alone")
    parser.add_argument(
        "--rounds", type=options.positive, default=5, help="of puts and gets (default: 5)"
    )
    parser.add_argument(
        "--objects",
        type=options.positive,
        default=480,
        help="small objects in a round (default: 480)",
    )
    parser.add_argument(
        "--repairs",
        type=int,
        choices=range(1, repair.MOST_ROUNDS + 1),
        default=3,
        help="rounds of each loss (default: 3)",
    )
    parser.add_argument(
        "--ceph-set",
        type=setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="override a setting of ceph.conf; may be repeated",
    )
    given = parser.parse_intermixed_args()
    given.groups = set(given.groups or GROUPS)
    given.overrides = dict(given.ceph_set)
    given.planaria, given.ceph = given.only != "ceph", given.only != "planaria"
    return given


def group(text: str) -> str:
    if text not in GROUPS:
        raise ArgumentTypeError(f"{text} is not one of {', '.join(GROUPS)}")
    return text


def setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not name or not equals:
        raise ArgumentTypeError(f"{text} is not NAME=VALUE")
    return name, value


def measure_speed(given: Namespace, folder: Path, results: Results) -> None:
    results.progress("starting the stores with Reed-Solomon")
    with ExitStack() as stack:
        stores: list[Store] = []
        if given.planaria:
            ours = planaria_store(given.binary, folder, REED_SOLOMON, NODES)
            stores.append(stack.enter_context(ours))
        if given.ceph:
            # Ceph pads a small object to a whole stripe.
            padded = K * ceph_settings.SMALL.stripe_unit
            load = (given.rounds + 1) * (given.size * MIB + given.objects * padded)
            theirs = ceph.reed_solomon_store(folder, given.overrides, load)
            stores.append(stack.enter_context(theirs))
        results.progress("warming up")
        speed.measure(stores, given.groups, given.size * MIB, given.objects, given.rounds, results)


def measure_repair(given: Namespace, folder: Path, results: Results) -> None:
    """Ceph's Clay pool serves both losses, and planaria has a cluster with a code for each."""
    results.progress("starting the stores with regenerating codes")
    repairs = repair.Repairs(repair_object_size(given))
    with ExitStack() as stack:
        theirs: list[RepairableStore] = []
        if given.ceph:
            clay = ceph_repair.clay_store(folder, given.overrides, repairs.total_bytes)
            theirs.append(stack.enter_context(clay))
            repairs.fill(theirs[0])
        for lost in (lost for name, lost in REPAIR_GROUPS.items() if name in given.groups):
            if given.planaria:
                with planaria_store(given.binary, folder, REGENERATING[lost], N) as ours:
                    repairs.fill(ours)
                    repairs.measure([ours, *theirs], lost, given.repairs, results)
            else:
                repairs.measure(theirs, lost, given.repairs, results)


def repair_object_size(given: Namespace) -> int:
    return int(given.size) * MIB // 4


def print_conditions(given: Namespace) -> None:
    print_notes(
        "Method",
        [
            f"Each store has {NODES} nodes, syncs its writes, and is stopped while the other runs.",
            "Gets are of objects that the store may have cached. All that is read is verified.",
            "Memory is the sum of the daemons' proportional set sizes (Pss) after each round. It "
            "has BlueStore's cache in it, but not the kernel's, from which planaria reads.",
            f"A repair is of {repair.OBJECTS} objects of {repair_object_size(given) / MIB:g} MiB, "
            "each of which had a fragment on every lost node. The bytes are all that crossed "
            "loopback. The seconds are by the store's own records: from the departure to the last "
            "`restored`, or from `out` to the last `active+clean`.",
        ],
    )
    if given.planaria:
        codes = [f"With {repair.LOSSES[lost]}: {code}" for lost, code in REGENERATING.items()]
        print_notes(version(given.binary), [f"Puts and gets: {REED_SOLOMON}", *codes])
    if given.ceph:
        print_notes(version("ceph-osd"), ceph_settings.describe(given.overrides))


def version(program: str | Path) -> str:
    return subprocess.check_output([program, "--version"], text=True).strip()


if __name__ == "__main__":
    run_main(main)
