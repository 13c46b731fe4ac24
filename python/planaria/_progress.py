"""One progress bar, which follows the oldest task that is under way."""

import sys
from typing import Any

from tqdm import tqdm

Task = tuple[str, bool, int, int | None]
"""A name, whether it counts cycles, the count so far and the total."""

DELAY = 1.0
"""The seconds for which a task goes on before its bar appears."""


class Bar(tqdm):  # type: ignore[misc]
    # Otherwise tqdm starts a thread that it never ends.
    monitor_interval = 0


class Progress:
    def __init__(self, wanted: bool | None) -> None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.is_shown = is_watched if wanted is None else wanted
        self.task: str | None = None
        self.bar: Any = None

    def show(self, task: Task | None) -> None:
        if task is None or not self.is_shown:
            return
        name, counts_cycles, done, total = task
        if name != self.task:
            self.close()
            self.task = name
            self.bar = Bar(
                desc=name,
                total=total,
                unit=" cycles",
                bar_format=None if counts_cycles else "{l_bar}{bar}| [{elapsed}<{remaining}]",
                leave=False,
                delay=DELAY,
                miniters=0,
            )
        self.bar.update(done - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
