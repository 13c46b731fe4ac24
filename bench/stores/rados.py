"""Commands to Ceph's daemons, over one connection of librados.

The `ceph` command would start Python and fetch the cluster's maps for each of them, which would
show in the seconds and the bytes of a repair that it polls.
"""

import json
import os
from collections.abc import Callable
from ctypes import CDLL, byref, c_char_p, c_size_t, c_void_p, string_at
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any

from failure import Failure

Json = Any

TIMEOUT_SECONDS = 60


class Rados:
    def __init__(self, configuration: Path) -> None:
        self.library = CDLL("librados.so.2")
        self.handle = c_void_p()
        self.busy = False
        check("start librados", self.library.rados_create(byref(self.handle), b"admin"))
        path = bytes(configuration)
        check("read ceph.conf", self.library.rados_conf_read_file(self.handle, path))
        check("reach the monitor", self.wait_for(self.library.rados_connect, self.handle))

    def close(self) -> None:
        # A call that was given up on still uses the handle.
        if not self.busy:
            self.wait_for(self.library.rados_shutdown, self.handle)

    def monitor(self, prefix: str, data: bytes = b"", **arguments: object) -> Json:
        return self.command(
            partial(self.library.rados_mon_command, self.handle), prefix, data, arguments
        )

    def manager(self, prefix: str, **arguments: object) -> Json:
        return self.command(
            partial(self.library.rados_mgr_command, self.handle), prefix, b"", arguments
        )

    def osd(self, number: int, prefix: str) -> Json:
        return self.command(
            partial(self.library.rados_osd_command, self.handle, number), prefix, b"", {}
        )

    def command(
        self, call: Callable[..., int], prefix: str, data: bytes, arguments: dict[str, object]
    ) -> Json:
        """Returns the answer's JSON, or None if the command has none."""
        request = json.dumps({"prefix": prefix, "format": "json", **arguments}).encode()
        answer, answer_length = c_void_p(), c_size_t()
        remark, remark_length = c_void_p(), c_size_t()
        status = self.wait_for(
            call,
            *(byref(c_char_p(request)), c_size_t(1), data, c_size_t(len(data))),
            *(byref(answer), byref(answer_length), byref(remark), byref(remark_length)),
        )
        text = self.take(answer, answer_length)
        check(f"run `{prefix}`", status, self.take(remark, remark_length))
        return json.loads(text) if text.startswith(("{", "[")) else None

    def wait_for(self, call: Callable[..., int], *arguments: object) -> int:
        """Makes a call on a thread of its own, since librados heeds no signal while it waits."""
        outcome: list[int] = []
        thread = Thread(target=lambda: outcome.append(call(*arguments)), daemon=True)
        self.busy = True
        thread.start()
        thread.join(TIMEOUT_SECONDS)
        if not outcome:
            raise Failure(f"Ceph gave no answer in {TIMEOUT_SECONDS} s")
        self.busy = False
        return outcome[0]

    def take(self, buffer: c_void_p, length: c_size_t) -> str:
        text = string_at(buffer, length.value).decode().strip()
        self.library.rados_buffer_free(buffer)
        return text


def check(action: str, status: int, remark: str = "") -> None:
    if status < 0:
        raise Failure(f"Ceph could not {action}: {remark or os.strerror(-status)}")
