"""The samples of a run, and the table of their medians."""

import statistics
import sys
import textwrap
import time

WIDTH = 100


class Results:
    def __init__(self, sides: list[str]) -> None:
        self.sides = sides
        self.rows: dict[str, dict[str, list[float]]] = {}
        self.start = time.monotonic()

    def record(self, row: str, side: str, sample: float) -> None:
        self.rows.setdefault(row, {}).setdefault(side, []).append(sample)
        self.progress(f"{side}: {row}: {figure(sample)}")

    def progress(self, text: str) -> None:
        print(f"[{time.monotonic() - self.start:4.0f} s] {text}", file=sys.stderr)

    def print_table(self) -> None:
        """Prints each side's median and range. With two sides, it adds the ratio of the medians."""
        compared = len(self.sides) == 2
        lines = [["median (least to most)", *self.sides] + compared * [" / ".join(self.sides)]]
        for row, by_side in self.rows.items():
            samples = [by_side[side] for side in self.sides]
            lines.append([row, *map(summary, samples)])
            if compared:
                first, second = map(statistics.median, samples)
                lines[-1].append(f"{first / second:.2f}")
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        print()
        for line in lines:
            print("   ".join(map(str.ljust, line, widths)).rstrip())


def summary(samples: list[float]) -> str:
    median = figure(statistics.median(samples))
    if len(samples) == 1:
        return median
    return f"{median} ({figure(min(samples))} to {figure(max(samples))})"


def figure(value: float) -> str:
    decimals = 0 if value >= 100 else 1 if value >= 10 else 2
    return f"{value:,.{decimals}f}"


def print_notes(title: str, notes: list[str]) -> None:
    print(f"\n{title}")
    for note in notes:
        print(textwrap.fill(note, WIDTH, initial_indent="- ", subsequent_indent="  "))
