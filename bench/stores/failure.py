"""How a benchmark fails: with a message, and never with a figure that it cannot stand behind."""

import sys
from collections.abc import Callable


class Failure(Exception):
    """A store or a tool did not do what the measurement depends on."""


def run_main(main: Callable[[], None]) -> None:
    try:
        main()
    except (Failure, OSError) as error:
        sys.exit(f"error: {error}")
