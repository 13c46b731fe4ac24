"""Many S3 clients with small requests, on one thread.

A thread for each client would spend more on handing the interpreter's lock around than on its
requests, and would take that from the store, which has the same cores.
"""

import select
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

from connection import TIMEOUT_SECONDS
from failure import Failure
from s3 import Client, Endpoint

CLIENTS = 16
RECEIVE_BYTES = 64 * 1024


class Request(NamedTuple):
    method: str
    path: str
    body: bytes = b""
    # Each of these lines ends in CRLF.
    headers: str = ""
    # The answer must be a success, with this body if one is given.
    expected: bytes | None = None


@dataclass
class Run:
    requests: int
    seconds: float
    client_cpu_seconds: float

    @property
    def rate(self) -> float:
        return self.requests / self.seconds

    @property
    def client_load(self) -> float:
        """The share of one core that the clients used. Near 1, they were what limited the rate."""
        return self.client_cpu_seconds / self.seconds


class Member:
    """One client, which sends each request when the last has been answered."""

    def __init__(self, client: Client, requests: Iterator[Request]) -> None:
        self.client, self.requests = client, requests
        self.socket = client.connection.socket
        self.request = Request("", "")
        self.received = b""

    def send_next(self) -> bool:
        request = next(self.requests, None)
        if request is None:
            return False
        method, path, body, headers, _ = self.request = request
        headers += self.client.sign(method, path)
        self.socket.sendall(self.client.connection.head(method, path, headers, len(body)) + body)
        self.received = b""
        return True

    def receive(self) -> bool:
        """Takes what has come, and says whether that completes the answer."""
        method, path, _, _, expected = self.request
        more = self.socket.recv(RECEIVE_BYTES)
        if not more:
            raise Failure(f"{method} {path} got no whole answer")
        self.received += more
        head, ended, body = self.received.partition(b"\r\n\r\n")
        if not ended:
            return False
        length = head.lower().partition(b"\r\ncontent-length:")[2].partition(b"\r")[0]
        if len(body) < int(length or 0):
            return False
        if not head.startswith(b"HTTP/1.1 2"):
            raise Failure(f"{method} {path} got {self.received.decode(errors='replace')}")
        if expected is not None and body != expected:
            raise Failure(f"{method} {path} did not read back as it was stored")
        return True


def run(endpoint: Endpoint, requests: Iterator[Request], seconds: float = float("inf")) -> Run:
    """Makes each request by the next client that is free, and starts none after `seconds`."""
    return run_each(endpoint, [requests] * CLIENTS, seconds)


def run_each(endpoint: Endpoint, work: Sequence[Iterator[Request]], seconds: float) -> Run:
    """Has a client for each series of requests."""
    with ExitStack() as stack:
        poll = stack.enter_context(select.epoll())
        members = [Member(stack.enter_context(Client(endpoint)), requests) for requests in work]
        start, cpu_before, answered = time.perf_counter(), time.thread_time(), 0
        busy = {member.socket.fileno(): member for member in members if member.send_next()}
        for descriptor in busy:
            poll.register(descriptor, select.EPOLLIN)
        while busy:
            ready = poll.poll(TIMEOUT_SECONDS)
            if not ready:
                raise Failure(f"no request was answered for {TIMEOUT_SECONDS} s")
            for descriptor, _ in ready:
                if busy[descriptor].receive():
                    answered += 1
                    if time.perf_counter() - start > seconds or not busy[descriptor].send_next():
                        poll.unregister(descriptor)
                        del busy[descriptor]
        return Run(answered, time.perf_counter() - start, time.thread_time() - cpu_before)
