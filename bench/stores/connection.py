"""A keep-alive HTTP/1.1 connection.

The client shares its cores with the stores. `http.client` spends longer on the headers of a small
answer than this module does on the whole request.
"""

import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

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
    def __init__(self, port: int, host: str = HOST, authority: Path | None = None) -> None:
        """With the certificate of an `authority`, it speaks HTTPS."""
        self.host = f"{host}:{port}"
        self.socket = socket.create_connection((host, port), TIMEOUT_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if authority:
            context = ssl.create_default_context(cafile=authority)
            self.socket = context.wrap_socket(self.socket, server_hostname=host)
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
        head = self.head(method, path, headers, len(body))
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
            if into is not None:
                raise Failure(f"{method} {path} got a chunked answer, which cannot be timed")
            return Answer(fields, self.read_chunks())
        if into is None:
            into = bytearray(length)
        if length != len(into) or self.reader.readinto(into) != length:
            raise Failure(f"{method} {path} did not get the {len(into)} bytes that were due")
        return Answer(fields, into)

    def head(self, method: str, path: str, headers: str, length: int) -> bytes:
        return (
            f"{method} {path} HTTP/1.1\r\nhost: {self.host}\r\n"
            f"content-length: {length}\r\n{headers}\r\n"
        ).encode()

    def read_chunks(self) -> bytearray:
        body = bytearray()
        while length := int(self.reader.readline(), 16):
            body += self.reader.read(length + 2)[:length]
        self.read_fields()
        return body

    def read_fields(self) -> dict[str, str]:
        fields = {}
        while line := self.reader.readline().strip():
            name, _, value = line.decode().partition(":")
            fields[name.lower()] = value.strip()
        return fields


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
