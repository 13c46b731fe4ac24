"""From keywords to a command line, which the library then parses as it does the command's."""

import difflib
import functools
import inspect
import keyword
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from typing import Any, NamedTuple, TypeVar

from . import _native

Function = TypeVar("Function", bound=Callable[..., Any])


class Flag(NamedTuple):
    spelling: str
    help: str | None


@functools.cache
def flags(command: str) -> dict[str, Flag]:
    """The flags of a command, by their keywords."""
    return {keyword_of(it[0].lstrip("-")): Flag(*it) for it in _native.flags(command)}


def keyword_of(name: str) -> str:
    return f"{name}_" if keyword.iskeyword(name) else name.replace("-", "_")


def words(command: str, keywords: Mapping[str, object]) -> list[str]:
    """The command line. None and False leave a flag out, and True gives it with no value."""
    known = flags(command)
    named, placed = [command], []
    for name, value in keywords.items():
        flag = known.get(keyword_of(name))
        if flag is None:
            close = difflib.get_close_matches(name, known, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"see help(planaria.{command})"
            raise TypeError(f"{command}() has no keyword {name!r}: {advice}")
        value = plain(value)
        if value is None or value is False:
            continue
        if not flag.spelling.startswith("-"):
            placed += ["--", text(value)]
        elif value is True:
            named.append(flag.spelling)
        else:
            named.append(f"{flag.spelling}={text(value, '=' if name == 'trace_columns' else ':')}")
    return named + placed


def plain(value: Any) -> object:  # noqa: ANN401
    """The value in Python's own types, if it is in those of NumPy or pandas."""
    # NumPy would turn a duration in nanoseconds into a bare number, which stands for seconds.
    if str(getattr(value, "dtype", "")).startswith("timedelta64"):
        value = value.astype("timedelta64[us]")
    return value.tolist() if hasattr(value, "tolist") else value


def text(value: object, between_pairs: str = ":") -> str:
    match value := plain(value):
        case str() | bytes() | os.PathLike():
            return os.fsdecode(value)
        case timedelta():
            return f"{value.total_seconds()}s"
        case float() if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
        case Mapping():
            return ",".join(f"{text(key)}{between_pairs}{text(it)}" for key, it in value.items())
        case Iterable():
            return ",".join(map(text, value))
    return str(value)


def takes_flags(function: Function) -> Function:
    """Adds the flags of the command of the same name to a function's docstring and signature."""
    shown = {name: it.help for name, it in flags(function.__name__).items() if it.help}
    lines = [
        textwrap.fill(f"{name}: {it}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, it in shown.items()
    ]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Keywords:", *lines])
    signature = inspect.signature(function)
    own = [it for it in signature.parameters.values() if it.kind != it.VAR_KEYWORD]
    more = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in shown]
    vars(function)["__signature__"] = signature.replace(parameters=own + more)
    return function
