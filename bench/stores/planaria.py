"""A planaria cluster of one controller and node processes, driven through its HTTP API."""

import itertools
import json
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from connection import HOST, Connection, is_listening
from daemons import Daemons
from store import PORTS

# A repair is timed to this, at little cost to the controller.
POLL_SECONDS = 0.05

Json = Any


class Cluster:
    def __init__(self, binary: Path, daemons: Daemons, route: Callable[[int], int]) -> None:
        self.binary = binary
        self.daemons = daemons
        self.route = route
        self.data = daemons.folder / "controller"
        self.http_port = next(PORTS)
        self.join_port = next(PORTS)
        self.routed_join_port = route(self.join_port)
        # With this, its ports for clients speak HTTPS.
        self.authority: Path | None = None
        self.nodes: list[str] = []
        self.node_numbers = itertools.count(1)

    def start_controller(self, flags: str) -> None:
        addresses = f"--http {HOST}:{self.http_port} --listen {HOST}:{self.join_port}"
        command = f"controller {addresses} {flags}".split()
        self.daemons.start("controller", [self.binary, *command, "--data", self.data])
        self.daemons.wait_until("the controller listens", lambda: is_listening(self.http_port))
        self.daemons.wait_until("the API token is written", (self.data / "tokens/api").exists)

    def grow_to(self, count: int) -> None:
        while len(self.nodes) < count:
            name, port = f"node-{next(self.node_numbers)}", next(PORTS)
            command = (
                f"node --controller {HOST}:{self.routed_join_port} "
                f"--listen {HOST}:{port} --advertise {HOST}:{self.route(port)}"
            ).split()
            data, token = self.daemons.folder / name, self.data / "tokens/join"
            self.daemons.start(name, [self.binary, *command, "--data", data, "--token-file", token])
            self.nodes.append(name)
        self.daemons.wait_until(f"{count} nodes are live", lambda: self.live_nodes() == count)

    def live_nodes(self) -> int:
        nodes = self.ask("GET", "/v1/status")["nodes"]
        return sum(node["state"] == "live" and bool(node.get("reachable", True)) for node in nodes)

    def lose_oldest_nodes(self, count: int, objects: set[str]) -> float:
        """Returns the seconds from the departure until the last of `objects` was whole again."""
        cursor = self.ask("GET", "/v1/events?from=0")["next"]
        self.kill_oldest_nodes(count)
        history: list[Json] = []

        def all_restored() -> bool:
            nonlocal cursor
            page = self.ask("GET", f"/v1/events?from={cursor}")
            cursor = page["next"]
            history.extend(entry for entry in page["entries"] if entry["object"] in objects)
            return {entry["object"] for entry in history if entry["event"] == "restored"} == objects

        self.daemons.wait_until("planaria has repaired every object", all_restored)
        restored = max(entry["time"] for entry in history if entry["event"] == "restored")
        return float(restored - history[0]["time"])

    def time_repair(self, count: int) -> float:
        """Kills nodes that hold a fragment of everything, and waits until as many spares do.

        It reads no history, which would not hold the repairs of very many objects.
        """

        def fragments() -> list[int]:
            return [
                node["fragments"] for node in self.summary()["nodes"] if node["state"] == "live"
            ]

        whole = [max(fragments())] * (len(self.nodes) - count)
        start = self.kill_oldest_nodes(count)
        self.daemons.wait_until("all is repaired", lambda: fragments() == whole, 1800, POLL_SECONDS)
        return time.perf_counter() - start

    def kill_oldest_nodes(self, count: int) -> float:
        """Has them depart with no grace, and returns when they were killed."""
        self.ask("POST", "/v1/waive-grace?for=60s")
        lost, self.nodes, start = self.nodes[:count], self.nodes[count:], time.perf_counter()
        self.daemons.kill(*lost)
        return start

    def summary(self) -> Json:
        return self.ask("GET", "/v1/status?summary=true")

    def ask(self, method: str, path: str) -> Json:
        return json.loads(self.request(method, path) or "null")

    def request(
        self, method: str, path: str, body: bytes = b"", into: bytearray | None = None
    ) -> bytearray:
        token = (self.data / "tokens/api").read_text().strip()
        with closing(Connection(self.http_port, HOST, self.authority)) as connection:
            headers = f"authorization: Bearer {token}\r\n"
            return connection.request(method, path, headers, body, into).body


@contextmanager
def cluster(
    binary: Path, folder: Path, flags: str, nodes: int, route: Callable[[int], int] = lambda p: p
) -> Iterator[Cluster]:
    """Runs a cluster. `route` gives the port by which others reach a daemon that listens on one."""
    with closing(Daemons(folder)) as daemons:
        running = Cluster(binary, daemons, route)
        running.start_controller(flags)
        running.grow_to(nodes)
        yield running
