"""A repair policy in Python, and what it sees."""

import difflib
import json
import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from types import SimpleNamespace

from ._errors import PlanariaWarning


class NodeView(SimpleNamespace):
    """A node, as the controller knows it.

    id, zone: Its name, and that of its zone.
    age: The seconds since it arrived.
    expected_stay: The seconds that it is expected to stay yet. None until that has been learned.
    link: Its bandwidth in bytes a second, or None.
    fragments, load: How many fragments it holds, and that over the mean of all nodes.
    """

    id: str
    age: float
    expected_stay: float | None
    zone: str
    link: float | None
    fragments: int
    load: float


class ObjectView(SimpleNamespace):
    """An object that lacks a fragment. Times are in seconds of the experiment's clock.

    name, size, n, k, d: The object, its bytes and its code.
    now: The time.
    live: The fragments that count, with those of nodes that are away within their grace.
    suspect: How many of those are on nodes that are away.
    tau: The threshold that the controller would go by: the keyword `tau`, or else τ*.
    since_loss: The time since it last lost a fragment.
    since_repair: The time since its last repair ended, or else since it was stored.
    woken: Whether the time of the last `WaitUntil` has come.
    """

    __slots__ = ("_holders",)
    _holders: str

    name: str
    now: float
    live: int
    suspect: int
    n: int
    k: int
    d: int
    tau: int
    size: int
    since_loss: float
    since_repair: float
    woken: bool

    @property
    def holders(self) -> list[NodeView]:
        """The nodes of its live fragments."""
        return nodes(self._holders)


@dataclass(frozen=True)
class WaitUntil:
    """Not yet, but ask again at this time, on the clock of `obj.now`.

    It is no delay: a minute from now is `WaitUntil(obj.now + 60)`. A past time means at once.
    """

    time: float

    def __post_init__(self) -> None:
        if math.isnan(self.time):
            raise ValueError("WaitUntil needs a time, and NaN is none")


class Policy:
    """Your own rules for an experiment. Override either method, or both.

    The controller still does what safety needs: it never puts two fragments on one node, for
    example. The methods are called on another thread, and an exception in one ends the experiment.
    """

    def should_repair(self, obj: ObjectView) -> bool | WaitUntil:
        """Whether to start the object's repair now.

        It is asked whenever an object that lacks a fragment changes, and when a wait ends.
        """
        return obj.live <= obj.tau

    def rank(self, candidates: list[NodeView]) -> Iterable[NodeView | str]:
        """The nodes, or their ids, that should get new fragments, the best first.

        They come in the order of the keyword `placement`. Any that are left out follow the others.
        """
        return candidates

    def __str__(self) -> str:
        """The policy's name in results. It is that of the class, unless you override this."""
        return type(self).__name__


class Adapter:
    """A policy as the extension calls it: with JSON, and for answers that have been checked."""

    def __init__(self, policy: Policy) -> None:
        if not isinstance(policy, Policy):
            raise TypeError(f"policy must be an instance of a subclass of Policy, not {policy!r}")
        self.policy = policy
        self.name = str(policy)
        self.decides, self.ranks = (
            getattr(getattr(policy, it), "__func__", None) is not getattr(Policy, it)
            for it in ("should_repair", "rank")
        )
        if not (self.decides or self.ranks):
            raise TypeError(f"{self.name} overrides neither should_repair nor rank")
        if not (self.decides and self.ranks):
            missing = "rank" if self.decides else "should_repair"
            methods = {it for it in dir(type(policy)) if not it.startswith("_")} - {missing}
            for name in difflib.get_close_matches(missing, methods, n=1, cutoff=0.75):
                text = f"{self.name}.{name} is never called by planaria: did you mean {missing}?"
                warnings.warn(text, PlanariaWarning, stacklevel=3)

    def should_repair(self, view: str, holders: str) -> bool | float:
        """The decision, or the time at which to ask again."""
        obj = ObjectView(**json.loads(view))
        obj._holders = holders
        answer: object = self.policy.should_repair(obj)
        if isinstance(answer, WaitUntil):
            return float(answer.time)
        # NumPy has its own True and False. A number is refused, since it may be meant as a time.
        if isinstance(answer, bool) or getattr(answer, "dtype", None) == "bool":
            return bool(answer)
        raise TypeError(
            f"{self.name}.should_repair returned {answer!r}: it must be True, False or a WaitUntil"
        )

    def rank(self, views: str) -> list[int]:
        """The places that the candidates had, in their new order."""
        candidates = nodes(views)
        unranked = {node.id: place for place, node in enumerate(candidates)}
        ranking = self.policy.rank(candidates)
        if not isinstance(ranking, Iterable) or isinstance(ranking, str):
            raise TypeError(f"{self.name}.rank returned {ranking!r}: it must be a list of nodes")
        order = []
        for node in ranking:
            name = node.id if isinstance(node, NodeView) else node
            if not isinstance(name, str) or name not in unranked:
                raise ValueError(
                    f"{self.name}.rank named {name!r}, which is no candidate or was named twice"
                )
            order.append(unranked.pop(name))
        return [*order, *unranked.values()]


def nodes(views: str) -> list[NodeView]:
    return [NodeView(**fields) for fields in json.loads(views)]
