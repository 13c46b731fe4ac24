"""Compares planaria with other stores on this machine, through the same S3 client."""

from argparse import ArgumentTypeError, Namespace
from contextlib import ExitStack
from pathlib import Path

import ceph_repair
import options
import packs
import repair
import speed
from content import MIB
from failure import run_main
from planaria_store import BEAR_PAUSES, REGENERATING, planaria_store
from results import Results, print_notes
from sandbox import sandbox
from sides import NAMES, Sides
from store import NODES, N, RepairableStore

# Each of these groups loses so many nodes at once.
REPAIR_GROUPS = {"lose-one": 1, "lose-two": 2}

GROUPS = [*speed.GROUPS, *REPAIR_GROUPS, *packs.GROUPS]


def main() -> None:
    given = parse_options()
    options.need("ip:iproute2", "strace:strace")
    sides = Sides(given)
    results, notes = Results(sides.names), []
    with sandbox(given.dir) as folder:
        # The tree is read first, so that a folder which will not do ends the run at once.
        tree = packs.read_tree(given.tree, given.objects) if "tree" in given.groups else {}
        if given.groups & set(speed.GROUPS):
            notes += measure_speed(given, sides, folder, results)
        if given.groups & set(REPAIR_GROUPS):
            notes += measure_repair(given, sides, folder, results)
        if given.groups & set(packs.GROUPS):
            notes += measure_packs(given, sides, tree, folder, results)
    print_notes("Method", notes)
    sides.print_settings()
    results.print_table()


def parse_options() -> Namespace:
    parser = options.parser("stores", __doc__)
    parser.add_argument(
        "groups", nargs="*", type=group, metavar="GROUP", help=f"{', '.join(GROUPS)} (default: all)"
    )
    parser.add_argument(
        "--stores",
        type=store_names,
        default=["planaria"],
        metavar="NAME,...",
        help=f"all, or some of {', '.join(NAMES)}. No other is installed (default: planaria)",
    )
    parser.add_argument(
        "--baseline", type=options.executable, help="another planaria to compare, from 0.2 on"
    )
    parser.add_argument(
        "--rounds", type=options.positive, default=3, help="each with new stores (default: 3)"
    )
    parser.add_argument(
        "--seconds",
        type=options.positive,
        default=60,
        help="of small puts, and of overwrites. Small reads get a sixth of that (default: 60)",
    )
    parser.add_argument(
        "--objects",
        type=options.positive,
        default=20_000,
        help="in the tree, and to overwrite (default: 20000)",
    )
    parser.add_argument(
        "--tree",
        type=Path,
        default=packs.DEFAULT_TREE,
        help="a folder of small files (default: the sources of cargo's crates)",
    )
    parser.add_argument(
        "--repairs",
        type=int,
        choices=range(1, repair.MOST_ROUNDS + 1),
        default=3,
        help="rounds of each loss (default: 3)",
    )
    parser.add_argument(
        "--flags",
        default="",
        help="more for planaria's controller, as in --flags='--pack-after 1s'",
    )
    for flag, what in [
        ("--ceph-set", "a setting of ceph.conf"),
        ("--env", "a variable of MinIO and SeaweedFS"),
    ]:
        parser.add_argument(
            flag,
            type=setting,
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help=f"override {what}; may be repeated",
        )
    given = parser.parse_intermixed_args()
    given.groups = set(given.groups or GROUPS)
    return given


def group(text: str) -> str:
    if text not in GROUPS:
        raise ArgumentTypeError(f"{text} is not one of {', '.join(GROUPS)}")
    return text


def store_names(text: str) -> list[str]:
    names = NAMES if text == "all" else text.split(",")
    if unknown := [name for name in names if name not in NAMES]:
        raise ArgumentTypeError(f"{unknown[0]} is not one of {', '.join(NAMES)}")
    return [name for name in NAMES if name in names]


def setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not name or not equals:
        raise ArgumentTypeError(f"{text} is not NAME=VALUE")
    return name, value


def measure_speed(given: Namespace, sides: Sides, folder: Path, results: Results) -> list[str]:
    work = speed.Speed(given.groups, given.size * MIB, given.seconds, results)
    for number in range(given.rounds):
        for name in sides.names:
            results.progress(f"starting {name}")
            with sides.start(name, folder) as store:
                work.round(store, is_first=number == 0)
    return [
        f"In each round the stores are started anew, one at a time. planaria and Ceph have {NODES} "
        f"nodes, and the others {N}.",
        f"Small puts run for {given.seconds} s. Gets are of objects that the store may have "
        "cached. All that is read is verified.",
        *work.check_clients(),
        "A range's bytes are all that crossed loopback, the client's too. Disk is the blocks of "
        "all the store's files but its logs, once it is at rest.",
        "Memory is the sum of the daemons' proportional set sizes (Pss) after each round. It has "
        "BlueStore's cache in it, but not the kernel's, from which the others read.",
    ]


def measure_repair(given: Namespace, sides: Sides, folder: Path, results: Results) -> list[str]:
    """Ceph's Clay pool serves both losses, and planaria has a cluster with a code for each."""
    results.progress("starting the stores with regenerating codes")
    repairs = repair.Repairs(given.size * MIB // 4)
    with ExitStack() as stack:
        theirs: list[RepairableStore] = []
        if "ceph" in sides.names:
            clay = ceph_repair.clay_store(folder, dict(given.ceph_set), repairs.total_bytes)
            theirs.append(stack.enter_context(clay))
            repairs.fill(theirs[0])
        for lost in (lost for name, lost in REPAIR_GROUPS.items() if name in given.groups):
            with ExitStack() as clusters:
                ours: list[RepairableStore] = []
                for name, binary in sides.ours().items():
                    flags = f"{REGENERATING[lost]} {BEAR_PAUSES} {sides.flags(name)}"
                    store = planaria_store(name, binary, folder, flags, N)
                    ours.append(clusters.enter_context(store))
                    repairs.fill(ours[-1])
                repairs.measure(ours + theirs, lost, given.repairs, results)
    return [
        f"A repair is of {repair.OBJECTS} objects of {given.size / 4:g} MiB, each of which had a "
        "fragment on every lost node. The other stores are stopped meanwhile. The bytes are all "
        "that crossed loopback. The seconds are by the store's own records: from the departure to "
        "the last `restored`, or from `out` to the last `active+clean`.",
    ]


def measure_packs(
    given: Namespace, sides: Sides, tree: packs.Objects, folder: Path, results: Results
) -> list[str]:
    objects = packs.small_objects(given.objects)
    for _ in range(given.rounds):
        for name, binary in sides.ours().items():
            results.progress(f"filling {name} with small objects")
            if "tree" in given.groups:
                with packs.filled(name, binary, folder, sides.flags(name), tree) as (store, empty):
                    packs.measure_tree(store, empty, tree, results)
            if "overwrites" in given.groups:
                filled = packs.filled(name, binary, folder, sides.flags(name), objects)
                with filled as (store, empty):
                    packs.measure_overwrites(store, empty, objects, given.seconds, results)
    notes = {
        "tree": f"The tree is {len(tree)} files of {given.tree}, with "
        f"{sum(map(len, tree.values())) / MIB:.1f} MiB in all. Its repair is timed from the death "
        f"of {packs.N - packs.TAU} nodes, and its wire bytes are what the daemons' sockets "
        "received.",
        "overwrites": f"{given.objects} objects of 4 KiB are overwritten, deleted and put again at "
        f"random for {given.seconds} s.",
    }
    return [
        *(note for name, note in notes.items() if name in given.groups),
        f"Those have {packs.CODE}, and their disk is the blocks of the nodes' folders.",
    ]


if __name__ == "__main__":
    run_main(main)
