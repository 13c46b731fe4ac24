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
        self.warnings: list[str] = []
        self.start = time.monotonic()

    def record(self, row: str, side: str, sample: float) -> None:
        self.rows.setdefault(row, {}).setdefault(side, []).append(sample)
        self.progress(f"{side}: {row}: {figure(sample)}")

    def progress(self, text: str) -> None:
        print(f"[{time.monotonic() - self.start:4.0f} s] {text}", file=sys.stderr)

    def warn(self, text: str) -> None:
        self.warnings.append(text)

    def print_table(self) -> None:
        """Prints each side's median and range. With two sides, it adds the ratio of the medians."""
        compared = len(self.sides) == 2
        lines = [["median (least to most)", *self.sides] + compared * [" / ".join(self.sides)]]
        for row, by_side in self.rows.items():
            samples = [by_side.get(side, []) for side in self.sides]
            lines.append([row, *map(summary, samples)])
            if compared:
                lines[-1].append(ratio(*samples))
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        print()
        for line in lines:
            print("   ".join(map(str.ljust, line, widths)).rstrip())
        if self.warnings:
            print_notes("Warnings", self.warnings)


def ratio(first: list[float], second: list[float]) -> str:
    if not first or not second or not statistics.median(second):
        return ""
    return f"{statistics.median(first) / statistics.median(second):.2f}"


def summary(samples: list[float]) -> str:
    if not samples:
        return ""
    median = figure(statistics.median(samples))
    if len(samples) == 1:
        return median
    return f"{median} ({figure(min(samples))} to {figure(max(samples))})"


def figure(value: float) -> str:
    decimals = 0 if value >= 100 or isinstance(value, int) else 1 if value >= 10 else 2
    return f"{value:,.{decimals}f}"


def print_notes(title: str, notes: list[str]) -> None:
    print(f"\n{title}")
    for note in notes:
        print(textwrap.fill(note, WIDTH, initial_indent="- ", subsequent_indent="  "))
