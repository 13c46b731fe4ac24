"""What the calls return."""

import base64
import html
import json
from os import PathLike
from typing import TYPE_CHECKING, Any

from ._native import Outcome

if TYPE_CHECKING:
    from pandas import DataFrame

SERIES = {"timeline", "channel_loads", "learned_stays"}
"""The fields of a run that are too long for a cell."""


class Result:
    """What a call found. It prints as the command's table, and draws itself in a notebook."""

    def __init__(self, outcome: Outcome, notes: list[str]) -> None:
        self._outcome = outcome
        self.notes = notes
        """What the command would log, such as how a trace was read."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. Times are in seconds, and rates are per second."""
        document: dict[str, Any] = json.loads(self._outcome.json())
        return document

    def to_pandas(self) -> "DataFrame":
        """A row for each design or run, with columns named as in `--csv`. It needs pandas."""
        return frame(self._rows())

    def _rows(self) -> list[dict[str, Any]]:
        return list(self.to_dict()["rows"])

    def __repr__(self) -> str:
        return self._outcome.text()

    def _repr_html_(self) -> str:
        # As images, the figures cannot mix their styles with the notebook's.
        images = "".join(
            '<img alt="a plot" style="width:30em;max-width:100%;vertical-align:top" '
            f'src="data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}">'
            for svg in self._outcome.figures()
        )
        table = html.escape(repr(self))
        return f'<pre style="white-space:pre;overflow-x:auto">{table}</pre><div>{images}</div>'


class Reported(Result):
    def save_report(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Writes the HTML page of `--report`. Only `force` replaces a file that is no report."""
        self._outcome.save_report(path, force)


class Predictions(Reported):
    """What `predict` found."""


class Plan(Result):
    """What `plan` found. The best design is in the first row."""


class Measurements(Reported):
    """What `experiment` measured."""

    def cycles_to_pandas(self) -> "DataFrame":
        """A row for each repair cycle. Its `run` is the number of a row of `to_pandas()`."""
        runs = enumerate(json.loads(self._outcome.cycles_json()))
        return frame([{"run": number} | cycle for number, cycles in runs for cycle in cycles])

    def _rows(self) -> list[dict[str, Any]]:
        document = self.to_dict()
        shared = {
            it: document[it] for it in ("seed", "backend", "transport", "clock", "file_bytes")
        }
        return [run | shared for run in document["runs"]]


def frame(rows: list[dict[str, Any]]) -> "DataFrame":
    import pandas

    # NaN stands for what is unknown, so that a column of figures stays one even if all are.
    cells = [{name: float("nan") if it is None else it for name, it in flat(row)} for row in rows]
    return pandas.DataFrame(cells)


def flat(record: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """The cells of a record, with its intervals and its inner records taken apart."""
    cells: list[tuple[str, Any]] = []
    for field, value in record.items():
        name = prefix + field
        if field.endswith("ci95"):
            cells += zip([f"{name}_low", f"{name}_high"], value or [None, None], strict=True)
        elif field in SERIES:
            continue
        elif isinstance(value, dict) and field != "start_chance":
            cells += flat(value, f"{name}_")
        else:
            cells.append((name, value))
    return cells
