"""How many cycles a second the simulated back end runs at (9,4,6) under a policy in Python.

Time is the processor's, so that a busy machine matters little. An argument sets a run's cycles.
"""

import sys
import time

import planaria

TARGET = 1000


class AtSix(planaria.Policy):
    def should_repair(self, obj: planaria.ObjectView) -> bool:
        return obj.live <= 6


class AtSixOnOldest(AtSix):
    def rank(self, candidates: list[planaria.NodeView]) -> list[planaria.NodeView]:
        return sorted(candidates, key=lambda node: -node.age)


def speed(policy: planaria.Policy | None, nodes: int, cycles: int) -> float:
    start = time.process_time()
    planaria.experiment(
        backend="simulated",
        scheme="d-mbr",
        n=9,
        k=4,
        d=6,
        tau=6,
        nodes=nodes,
        cycles=cycles,
        sampling="independent",
        seed=1,
        policy=policy,
        progress=False,
    )
    return cycles / (time.process_time() - start)


def main(cycles: int) -> None:
    print(f"Cycles a processor second at (9,4,6). The target under a policy is {TARGET}.\n")
    print(f"{'':16}{'nodes':>6}{'policy':>9}{'τ = 6':>9}{'ratio':>7}")
    for policy, nodes in [(AtSix(), 9), (AtSixOnOldest(), 20)]:
        under, plain = speed(policy, nodes, cycles), speed(None, nodes, cycles)
        verdict = "  misses" if under < TARGET else ""
        print(f"{policy!s:16}{nodes:6}{under:9.0f}{plain:9.0f}{under / plain:7.2f}{verdict}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20_000)
