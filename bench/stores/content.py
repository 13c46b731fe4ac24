"""The bytes that are stored, and the check that they came back."""

import random
from functools import cache

from failure import Failure

MIB = 1 << 20
SMALL_BYTES = 4096


def content(name: str, size: int) -> bytes:
    """Gives bytes that do not compress, and that are the same for the same name."""
    source = random.Random(name)
    return b"".join(source.randbytes(min(MIB, size - start)) for start in range(0, size, MIB))


def small_content(number: int) -> bytes:
    """Gives one of 16 million small objects, in less time than its request takes."""
    # The step is odd and the pool a power of two, so no two numbers have the same start.
    start = number * (SMALL_BYTES + 1) % (16 * MIB)
    return small_pool()[start : start + SMALL_BYTES]


@cache
def small_pool() -> bytes:
    return content("small", 16 * MIB + SMALL_BYTES)


def blank(size: int) -> bytearray:
    """Gives a buffer whose pages are in memory already, so that a timed read does not fault."""
    return bytearray(b"\xff") * size


def verify(name: str, received: bytearray, stored: bytes) -> None:
    if received != stored:
        raise Failure(f"{name} did not read back as it was stored")
