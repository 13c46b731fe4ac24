"""A trace that is given as a DataFrame. The library reads it as it reads any CSV file."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any

from ._errors import BadOptions


@contextlib.contextmanager
def on_disk(keywords: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The keywords, with a temporary file in the place of a DataFrame."""
    frame = keywords.get("trace")
    if frame is None or isinstance(frame, str | bytes | os.PathLike):
        yield keywords
        return
    if not hasattr(frame, "select_dtypes"):
        raise TypeError(f"trace must be a path or a pandas DataFrame, not {type(frame).__name__}")
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    spans = frame.select_dtypes("timedelta")
    if len(spans.columns):
        if keywords.get("trace_unit") is not None:
            raise BadOptions("a column of Timedelta has its own unit: drop trace_unit")
        frame = frame.copy(deep=False)
        for column in spans.columns:
            frame[column] = spans[column].dt.total_seconds()
        keywords = keywords | {"trace_unit": "s"}
    with tempfile.TemporaryDirectory(prefix="planaria-") as folder:
        path = os.path.join(folder, "DataFrame")
        frame.to_csv(path, index=False)
        try:
            yield keywords | {"trace": path}
        except BadOptions as error:
            error.args = (str(error).replace(path, "DataFrame.to_csv()"),)
            raise


def doubt_about_unit(note: str, keywords: Mapping[str, Any]) -> str | None:
    """A warning if the note says that numbers were taken for milliseconds, though nobody asked.

    The command prints that note. Here nobody sees it, and every other bare number is in seconds.
    """
    if keywords.get("trace_unit") is None and "times in units of 1 ms" in note:
        return "the trace's times were read as milliseconds: confirm or change that with trace_unit"
    return None
