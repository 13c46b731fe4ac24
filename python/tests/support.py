"""What the tests share."""

import contextlib
import os
import tempfile
import time
import unittest
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import planaria

BACKENDS = ["simulated", "embedded"]
SMALL: dict[str, Any] = {"scheme": "d-mbr", "n": 9, "k": 4, "d": 6, "size": 4096, "seed": 7}


def run_of(**keywords: object) -> dict[str, Any]:
    """The one run of a small experiment."""
    merged: dict[str, Any] = SMALL | keywords
    [run] = planaria.experiment(**merged).to_dict()["runs"]
    return dict(run)


def threads_and_files() -> tuple[int, int]:
    return len(os.listdir("/proc/self/task")), len(os.listdir("/proc/self/fd"))


class Case(unittest.TestCase):
    def setUp(self) -> None:
        self.enterContext(warnings.catch_warnings(action="ignore"))
        self.folder = self.enterContext(tempfile.TemporaryDirectory())

    @contextlib.contextmanager
    def leaving_nothing(self) -> Iterator[None]:
        """Fails if a thread, a socket or a temporary file outlives the block."""
        # The first daemons of a process set up what all later ones share.
        run_of(cycles=1)
        before = threads_and_files()
        with mock.patch.dict(os.environ, TMPDIR=self.folder):
            yield
        self.assertEqual(os.listdir(self.folder), [])

        def has_grown() -> bool:
            return any(now > then for now, then in zip(threads_and_files(), before, strict=True))

        # The kernel lists a thread for a moment after it has been joined.
        deadline = time.monotonic() + 30
        while has_grown() and time.monotonic() < deadline:
            time.sleep(0.01)
        self.assertFalse(has_grown(), f"from {before} to {threads_and_files()}")
