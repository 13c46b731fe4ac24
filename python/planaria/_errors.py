"""What the calls raise, and what they warn of."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._results import Measurements


class Error(Exception):
    """A call failed. The message names a keyword as its flag: `--min-mttdl` for `min_mttdl`."""

    result: "Measurements | None" = None
    """What an experiment had measured by then."""


class BadOptions(Error, ValueError):
    """The caller can put it right by changing the keywords."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C has stopped a call."""

    result: "Measurements | None" = None
    """What an experiment had measured by then."""


class PlanariaWarning(UserWarning):
    """What the command would print after `warning:`."""
