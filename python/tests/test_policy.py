"""Policies in Python, on both back ends."""

import pydoc
import signal
import threading
import traceback
import typing
from collections.abc import Callable
from typing import Any

import numpy
import planaria
import support
from planaria import NodeView, ObjectView, WaitUntil
from support import BACKENDS, SMALL, Case, run_of


class Deciding(planaria.Policy):
    def __init__(self, decide: Callable[[ObjectView], Any]) -> None:
        self.decide = decide

    def should_repair(self, obj: ObjectView) -> bool | WaitUntil:
        return typing.cast(bool, self.decide(obj))


class Ranking(planaria.Policy):
    def __init__(self, order: Callable[[list[NodeView]], Any]) -> None:
        self.order = order

    def rank(self, candidates: list[NodeView]) -> list[NodeView]:
        return typing.cast(list[NodeView], self.order(candidates))


class Policies(Case):
    def test_imitating_a_threshold_gives_its_payload_to_the_byte(self) -> None:
        at_six = Deciding(lambda obj: obj.live <= 6)
        # Under the continuing timing, the payload depends on every departure.
        busy = {"timing": "continuing", "rho": 0.1, "nodes": 12}
        for backend in BACKENDS:
            for conditions in ({}, busy):
                with self.subTest(backend=backend, conditions=conditions):
                    shared = {"backend": backend, "cycles": 6} | conditions
                    imitated, plain = (
                        run_of(policy=at_six, tau=6, **shared),
                        run_of(tau=6, **shared),
                    )
                    for field in ("payload_bytes", "departures", "losses", "verified"):
                        self.assertEqual(imitated[field], plain[field], field)
                    self.assertEqual((imitated["policy"], plain["policy"]), ("Deciding", None))

    def test_the_policy_decides_and_not_the_threshold(self) -> None:
        at_seven = Deciding(lambda obj: numpy.int64(obj.live) <= 7)
        run = run_of(backend="simulated", policy=at_seven, tau=6, cycles=5)
        self.assertEqual(run["departures"], 2 * 5)

    def test_one_that_never_repairs_loses_its_object_and_no_more(self) -> None:
        for backend in BACKENDS:
            with self.subTest(backend), self.leaving_nothing():
                run = run_of(backend=backend, policy=Deciding(lambda _: False), cycles=2)
                self.assertEqual((run["losses"], run["payload_bytes"]), (2, 0))

    def test_an_exception_ends_the_run_with_its_traceback(self) -> None:
        mine = KeyError("mine")

        def fails_at_seven(obj: ObjectView) -> bool:
            if obj.live == 7:
                raise mine
            return False

        for backend in BACKENDS:
            with self.subTest(backend), self.leaving_nothing():
                try:
                    run_of(backend=backend, policy=Deciding(fails_at_seven), cycles=1_000_000)
                except KeyError as error:
                    self.assertIs(error, mine)
                    self.assertIn("in fails_at_seven", traceback.format_exc())
                else:
                    self.fail("nothing was raised")
                self.assertEqual(run_of(backend=backend, cycles=1)["losses"], 0)

    def test_a_node_that_does_not_exist_is_an_error(self) -> None:
        for backend in BACKENDS:
            with self.subTest(backend), self.leaving_nothing():
                with self.assertRaisesRegex(ValueError, "'nobody', which is no candidate"):
                    run_of(backend=backend, policy=Ranking(lambda _: ["nobody"]), nodes=12)

    def test_wrong_answers_and_wrong_policies_are_explained(self) -> None:
        cases: list[tuple[Any, type[Exception], str]] = [
            (Deciding(lambda _: None), TypeError, "returned None"),
            (Deciding(lambda obj: obj.now + 5), TypeError, "or a WaitUntil"),
            (Deciding(lambda _: WaitUntil(float("nan"))), ValueError, "NaN"),
            (Ranking(lambda nodes: nodes.reverse()), TypeError, "a list of nodes"),
            (Ranking(lambda nodes: nodes + nodes), ValueError, "named twice"),
            (Deciding, TypeError, "an instance"),
            (planaria.Policy(), TypeError, "overrides neither"),
        ]
        for policy, kind, words in cases:
            with self.subTest(words), self.assertRaisesRegex(kind, words):
                run_of(backend="simulated", policy=policy, nodes=12)

    def test_a_misspelt_method_beside_a_right_one_gets_a_warning(self) -> None:
        class Misspelt(Ranking):
            def should_repiar(self, _: ObjectView) -> bool:
                return True

        with self.assertWarnsRegex(planaria.PlanariaWarning, "should_repiar is never") as caught:
            run_of(backend="simulated", policy=Misspelt(list), cycles=1)
        self.assertEqual(caught.filename, support.__file__)

    def test_a_ranking_chooses_the_holders(self) -> None:
        favourites: set[str] = set()
        strangers: list[str] = []

        class Lowest(planaria.Policy):
            def rank(self, candidates: list[NodeView]) -> list[str]:
                chosen = sorted(node.id for node in candidates)[: 3 if favourites else 9]
                favourites.update(chosen)
                return chosen

            def should_repair(self, obj: ObjectView) -> bool:
                strangers.extend(it.id for it in obj.holders if it.id not in favourites)
                return obj.live <= 6

        run_of(backend="simulated", policy=Lowest(), nodes=30, cycles=5)
        self.assertGreater(len(favourites), 9)
        self.assertEqual(strangers, [])

    def test_a_policy_is_woken_when_it_asks(self) -> None:
        def ten_seconds_late(obj: ObjectView) -> bool | WaitUntil:
            if obj.woken:
                waits.append(obj.since_loss)
            return obj.woken or WaitUntil(obj.now + 10)

        waits: list[float] = []
        run_of(backend="simulated", policy=Deciding(ten_seconds_late), cycles=5)
        self.assertEqual([round(it, 6) for it in waits], [10] * 5)

    def test_the_views_have_the_fields_that_their_types_declare(self) -> None:
        seen: list[ObjectView] = []

        def keep(obj: ObjectView) -> bool:
            seen.append(obj)
            return True

        run_of(backend="simulated", policy=Deciding(keep), cycles=1)
        self.assertEqual(len(seen[0].holders), 8)
        for view in (seen[0], seen[0].holders[0]):
            declared = typing.get_type_hints(type(view))
            self.assertEqual(vars(view).keys(), declared.keys() - {"_holders"})
            for field, value in vars(view).items():
                self.assertIsInstance(value, declared[field], field)
                self.assertRegex(pydoc.render_doc(type(view)), rf"\n \| +(\w+, )*{field}(, \w+)*: ")

    def test_ctrl_c_stops_a_run_and_keeps_what_it_measured(self) -> None:
        for backend in BACKENDS:
            with self.subTest(backend), self.leaving_nothing():
                policy = Deciding(interrupting_after(3))
                with self.assertRaises(planaria.Interrupted) as caught:
                    planaria.experiment(backend=backend, policy=policy, cycles=10**7, **SMALL)
                assert caught.exception.result is not None
                so_far = caught.exception.result.to_dict()
                self.assertTrue(so_far["interrupted"])
                self.assertGreater(so_far["runs"][0]["cycles"], 0)


def interrupting_after(calls: int) -> Callable[[ObjectView], bool]:
    # A process that a script starts in the background ignores SIGINT until it is told otherwise.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def repair_at_once(_: ObjectView) -> bool:
        nonlocal calls
        calls -= 1
        if calls == 0:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        return True

    return repair_at_once
