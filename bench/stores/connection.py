"""A keep-alive HTTP/1.1 connection to loopback.

The client shares its cores with the stores. `http.client` spends longer on the headers of a small
answer than this module does on the whole request.
"""

import socket
from contextlib import suppress
from dataclasses import dataclass

from failure import Failure

HOST = "127.0.0.1"
TIMEOUT_SECONDS = 600

# A body up to this size goes out in one packet with its head. A larger one is not copied.
SMALL_BODY = 32 * 1024


@dataclass
class Answer:
    headers: dict[str, str]
    body: bytearray


class Connection:
    def __init__(self, port: int) -> None:
        self.host = f"{HOST}:{port}"
        self.socket = socket.create_connection((HOST, port), TIMEOUT_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.reader = self.socket.makefile("rb")

    def close(self) -> None:
        # This wakes any thread that waits for an answer. It fails if the server has hung up.
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
        self.reader.close()
        self.socket.close()

    def request(
        self, method: str, path: str, headers: str, body: bytes = b"", into: bytearray | None = None
    ) -> Answer:
        """Fails on any answer but a success. Each line of `headers` ends in CRLF.

        The answer's body must be just as long as `into`, if that is given, and is read into it.
        """
        head = (
            f"{method} {path} HTTP/1.1\r\nhost: {self.host}\r\n"
            f"content-length: {len(body)}\r\n{headers}\r\n"
        ).encode()
        if len(body) <= SMALL_BODY:
            self.socket.sendall(head + body)
        else:
            self.socket.sendall(head)
            self.socket.sendall(body)

        status = self.reader.readline().decode().strip()
        fields = self.read_fields()
        length = int(fields.get("content-length", 0))
        if not status.startswith("HTTP/1.1 2"):
            detail = self.reader.read(length).decode(errors="replace")
            raise Failure(f"{method} {path} got {status or 'no answer'} {detail}")
        if "transfer-encoding" in fields:
            raise Failure(f"{method} {path} got a chunked answer, which this client cannot read")
        if into is None:
            into = bytearray(length)
        if length != len(into) or self.reader.readinto(into) != length:
            raise Failure(f"{method} {path} did not get the {len(into)} bytes that were due")
        return Answer(fields, into)

    def read_fields(self) -> dict[str, str]:
        fields = {}
        while line := self.reader.readline().strip():
            name, _, value = line.decode().partition(":")
            fields[name.lower()] = value.strip()
        return fields


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
