"""A planaria cluster with gateways, in which every daemon and every client has a host to itself."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from connection import Connection
from daemons import Command, Daemons
from failure import Failure
from hosts import Host
from planaria import Json

HTTP_PORT, JOIN_PORT, S3_PORT = 7400, 7401, 7410
N, K = 9, 6
CODE = f"--scheme d-rs -n {N} -k {K} -d {K}"


class Spread:
    def __init__(self, binary: Path, daemons: Daemons, gateways: int, mbit: int | None) -> None:
        """It has as many hosts for clients as it has gateways."""
        self.binary, self.daemons, self.mbit = binary, daemons, mbit
        self.tokens = daemons.folder / "controller/tokens"
        ports = f"--http 0.0.0.0:{HTTP_PORT} --s3 0.0.0.0:{S3_PORT}"
        self.controller = self.start(
            "controller", f"controller --listen 0.0.0.0:{JOIN_PORT} {ports} {CODE}"
        )
        daemons.wait_until("the controller answers", lambda: answers(self.controller, "/healthz"))
        api_token = (self.tokens / "api").read_text().strip()
        self.authorization = f"authorization: Bearer {api_token}\r\n"

        join = f"--controller {self.controller.address}:{JOIN_PORT} --listen 0.0.0.0:7402"
        for number in range(N):
            self.start(f"node-{number}", f"node {join} --token-file", self.tokens / "join")
        words, token = f"gateway {join} {ports} --token-file", self.tokens / "gateway"
        self.gateways = [self.start(f"gateway-{n}", words, token) for n in range(gateways)]
        self.clients = [Host(daemons, mbit) for _ in range(gateways)]
        daemons.wait_until(f"{N} nodes are live", lambda: self.live_nodes() == N)
        daemons.wait_until(
            "the gateways are ready", lambda: all(answers(it, "/readyz") for it in self.gateways)
        )

    def start(self, name: str, words: str, *paths: Path) -> Host:
        host, data = Host(self.daemons, self.mbit), self.daemons.folder / name
        self.daemons.start(name, host.command(self.binary, *words.split(), *paths, "--data", data))
        return host

    def live_nodes(self) -> int:
        nodes = self.ask("GET", "/v1/status")["nodes"]
        return sum(node["state"] == "live" and bool(node.get("reachable", True)) for node in nodes)

    def ask(self, method: str, path: str) -> Json:
        with closing(Connection(HTTP_PORT, self.controller.address)) as connection:
            return json.loads(connection.request(method, path, self.authorization).body or "null")

    def client(self, host: Host, server: Host, *words: str | Path) -> Command:
        """A command of planaria's on `host`, whose --url is that of `server`."""
        url = f"http://{server.address}:{HTTP_PORT}"
        return host.command(self.binary, *words, "--url", url, "--token-file", self.tokens / "api")


def answers(host: Host, path: str) -> bool:
    try:
        with closing(Connection(HTTP_PORT, host.address)) as connection:
            connection.request("GET", path, "")
    except (Failure, ConnectionError):
        return False
    return True


@contextmanager
def spread(binary: Path, folder: Path, gateways: int, mbit: int | None = None) -> Iterator[Spread]:
    with closing(Daemons(folder)) as daemons:
        yield Spread(binary, daemons, gateways, mbit)
