"""Making a call on a thread of its own, so that the caller's stays free for Ctrl-C and warnings."""

import contextlib
import shlex
import threading
import warnings
from collections.abc import Mapping
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from . import _flags, _native, _traces
from ._errors import Error, Interrupted, PlanariaWarning
from ._policy import Adapter
from ._progress import Progress
from ._results import Measurements, Result

Kind = TypeVar("Kind", bound=Result)

POLL = 0.1
EXPERIMENT_WIND_DOWN = 30.0
"""The seconds that a cancelled experiment may take to read back and to stop its daemons."""
SEARCH_WIND_DOWN = 1.0
"""A search of the model cannot be cut short. It holds nothing, and is left to end by itself."""


def call(
    command: str,
    kind: type[Kind],
    keywords: Mapping[str, Any],
    progress: bool | None,
    policy: Adapter | None = None,
) -> Kind:
    with _traces.on_disk(dict(keywords)) as settled:
        words = _flags.words(command, settled)
        line = shlex.join(["planaria", *words]).encode(errors="replace").decode()
        native = _native.Call(words, line, policy)
        future: Future[_native.Outcome] = Future()
        worker = threading.Thread(target=work, args=(native, future), name="planaria", daemon=True)
        notes: list[str] = []
        try:
            worker.start()
            watch(native, future, Progress(progress), notes, settled)
            worker.join()
        except BaseException as cause:
            native.cancel()
            if worker.is_alive():
                worker.join(EXPERIMENT_WIND_DOWN if kind is Measurements else SEARCH_WIND_DOWN)
            if not isinstance(cause, KeyboardInterrupt):
                raise
            interrupted = Interrupted()
            if kind is Measurements and future.done() and future.exception() is None:
                interrupted.result = Measurements(future.result(), notes)
            raise interrupted from None
        outcome = future.result()

    if outcome.failure is not None:
        error = Error(outcome.failure)
        error.result = Measurements(outcome, notes)
        raise error
    for text in outcome.warnings():
        warnings.warn(text, PlanariaWarning, stacklevel=3)
    return kind(outcome, notes)


def work(native: _native.Call, future: Future[_native.Outcome]) -> None:
    try:
        future.set_result(native.run())
    except BaseException as error:
        future.set_exception(error)


def watch(
    native: _native.Call,
    future: Future[Any],
    progress: Progress,
    notes: list[str],
    keywords: Mapping[str, Any],
) -> None:
    """Passes on what the call tells, until it has ended."""
    with contextlib.closing(progress):
        has_ended = False
        while not has_ended:
            has_ended = bool(wait([future], POLL).done)
            for text, is_warning in native.take_messages():
                if not is_warning:
                    notes.append(text)
                if warning := text if is_warning else _traces.doubt_about_unit(text, keywords):
                    warnings.warn(warning, PlanariaWarning, stacklevel=4)
            progress.show(native.oldest_task())
