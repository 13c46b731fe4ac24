"""The three calls, beside the commands of the same names. Those must be on the PATH."""

import base64
import contextlib
import csv
import inspect
import io
import json
import re
import shlex
import subprocess
import threading
import warnings
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any
from unittest import mock

import numpy
import pandas
import planaria
from planaria import _flags, _keywords, _progress
from support import SMALL, Case


def printed(line: str) -> str:
    return subprocess.run(shlex.split(line), check=True, capture_output=True, text=True).stdout


class UntilWatched(planaria.Policy):
    """Holds its run back until the caller's thread has seen it under way."""

    def __init__(self) -> None:
        self.watched = threading.Event()

    def should_repair(self, obj: planaria.ObjectView) -> bool:
        return self.watched.wait(60)

    def watching(self) -> contextlib.AbstractContextManager[object]:
        show = _progress.Progress.show

        def show_and_tell(progress: _progress.Progress, task: _progress.Task | None) -> None:
            show(progress, task)
            if task is not None:
                self.watched.set()

        return mock.patch.object(_progress.Progress, "show", show_and_tell)


class Keywords(Case):
    def test_the_types_and_the_help_have_the_flags_of_the_commands(self) -> None:
        output_flags = {"json", "csv", "report", "out", "cycles_csv", "force"}
        calls: list[tuple[Callable[..., object], type]] = [
            (planaria.predict, _keywords.PredictKeywords),
            (planaria.plan, _keywords.PlanKeywords),
            (planaria.experiment, _keywords.ExperimentKeywords),
        ]
        for call, types in calls:
            with self.subTest(call.__name__):
                usage = printed(f"planaria {call.__name__} --help")
                listed = re.findall(r"^ {2,6}(?:--?|\[)([\w-]+)", usage, re.MULTILINE)
                flags = {_flags.keyword_of(it.lower()) for it in listed} - output_flags - {"h"}
                self.assertEqual(set(types.__annotations__), flags)
                named = set(inspect.signature(call).parameters)
                self.assertEqual(named - {"policy", "progress"}, flags)
                self.assertIn("min_mttdl: Choose only", str(call.__doc__))

    def test_values_may_have_the_types_of_python_and_numpy(self) -> None:
        found = planaria.predict(
            scheme=["d-mbr", "d-rs"],
            n=numpy.int64(9),
            k=4,
            d=6,
            tau=range(6, 8),
            lambda_=numpy.float64(1e-5),
            link={"20Mbit/s": "70%", "2Mbit/s": "30%"},
            size=1e6,
            min_mttdl=timedelta(days=2),
            mixed=False,
            group=None,
        )
        line = (
            "planaria predict --scheme d-mbr,d-rs -n 9 -k 4 -d 6 --tau 6,7 --lambda 1e-5 "
            "--link 20Mbit/s:70%,2Mbit/s:30% --size 1MB --min-mttdl 2d"
        )
        self.assertEqual(found.to_dict(), json.loads(printed(f"{line} --json")))
        self.assertEqual(f"{found}\n", printed(line))

    def test_a_duration_of_numpy_keeps_its_length_in_any_unit(self) -> None:
        minutes = numpy.array([10, 20], "timedelta64[m]")
        nanoseconds = minutes.astype("timedelta64[ns]")
        for periods in (minutes, nanoseconds, list(minutes), list(nanoseconds)):
            keywords: dict[str, Any] = {"scheme": "d-rs", "repair_every": periods}
            found = planaria.predict(**keywords).to_pandas()
            self.assertEqual(list(found["repair_every"]), [600, 1200])

    def test_mistakes_are_exceptions_that_name_the_cause(self) -> None:
        cases: list[tuple[dict[str, Any], type[Exception], str]] = [
            ({"lamda": 1}, TypeError, "did you mean 'lambda_'"),
            ({"lambda": -1}, planaria.BadOptions, "--lambda: "),
            ({"n": 4, "k": 9}, ValueError, "k"),
            ({"n": True}, planaria.BadOptions, "-n"),
            ({"trace": f"{self.folder}/missing"}, planaria.BadOptions, "missing"),
            ({"trace": [1, 2]}, TypeError, "a path or a pandas DataFrame"),
        ]
        for keywords, kind, words in cases:
            with self.subTest(keywords), self.assertRaisesRegex(kind, words):
                planaria.predict(**keywords)


class Results(Case):
    def test_a_plan_is_that_of_the_command(self) -> None:
        plan = planaria.plan(nodes=12, lambda_="1/30d")
        expected = json.loads(printed("planaria plan --nodes 12 --lambda 1/30d --json"))
        self.assertEqual(plan.to_dict(), expected)
        self.assertEqual(list(plan.to_pandas()["n"]), [row["n"] for row in expected["rows"]])

    def test_an_experiment_is_that_of_the_command_that_it_records(self) -> None:
        result = planaria.experiment(backend="simulated", cycles=9, reads="2/h", **SMALL)
        line = result.to_dict()["command"]
        expected = json.loads(printed(f"{line} --json")) | {"command": line}
        self.assertEqual(result.to_dict(), expected)

        frame, [row] = result.to_pandas(), csv.DictReader(printed(f"{line} --csv").splitlines())
        self.assertEqual(set(frame.columns), row.keys())
        for column in ("ci95_low", "reads_gets"):
            self.assertEqual(frame[column][0], float(row[column]))
        cycles = result.cycles_to_pandas()
        self.assertEqual(cycles["payload_bytes"].sum(), frame["payload_bytes"][0])

    def test_results_draw_themselves_and_save_their_reports(self) -> None:
        measured = planaria.experiment(backend="simulated", cycles=9, **SMALL)
        for result in (measured, planaria.predict(n=9, k=4, d=6)):
            image, *_ = re.findall(r"base64,([^\"]+)", result._repr_html_())
            self.assertIn(b"Repair rate", base64.b64decode(image))
            page = Path(self.folder, "page.html")
            page.write_text("mine")
            self.assertRaises(planaria.Error, result.save_report, page)
            result.save_report(page, force=True)
            self.assertIn("<svg", page.read_text())

    def test_warnings_come_once_and_point_at_the_caller(self) -> None:
        with warnings.catch_warnings(record=True, action="always") as caught:
            planaria.predict(scheme="d-rs", min_mttdl=1e200)
            planaria.predict(scheme="d-rs", n=6, k=4, d=4)
        texts = [str(it.message) for it in caught]
        for words in ("meets --min-mttdl", "likely to lose"):
            self.assertEqual(sum(words in text for text in texts), 1, texts)
        places = {(it.category, it.filename) for it in caught}
        self.assertEqual(places, {(planaria.PlanariaWarning, __file__)})

    def test_a_warning_that_is_made_an_error_stops_the_run(self) -> None:
        with self.leaving_nothing(), warnings.catch_warnings(action="error"):
            with self.assertRaisesRegex(planaria.PlanariaWarning, "stratified"):
                planaria.experiment(sampling="stratified", nodes=12, cycles=10**7, **SMALL)

    def test_a_progress_bar_counts_cycles_if_it_is_wanted(self) -> None:
        self.enterContext(mock.patch.object(_progress, "DELAY", 0))
        for wanted in (True, None):
            shown = io.StringIO()
            policy = UntilWatched()
            with contextlib.redirect_stderr(shown), policy.watching():
                planaria.experiment(
                    backend="simulated", cycles=5, policy=policy, progress=wanted, **SMALL
                )
            self.assertEqual("0/5" in shown.getvalue(), bool(wanted), shown.getvalue())


class Traces(Case):
    def test_a_dataframe_is_read_as_its_file_is(self) -> None:
        path = Path(self.folder, "trace.csv")
        sessions = pandas.DataFrame({"node": [f"n{it}" for it in range(60)], "start": range(60)})
        sessions["end"] = sessions["start"] + 15
        sessions.to_csv(path, index=False)
        shared: dict[str, Any] = {"scheme": "d-rs", "n": 4, "k": 2, "mu": 10, "objects": 1}
        expected = planaria.predict(trace=path, trace_unit="s", **shared).to_dict()

        times = {it: pandas.to_timedelta(sessions[it], unit="s") for it in ("start", "end")}
        dates = {it: pandas.Timestamp("2024-05-01") + times[it] for it in times}
        columns = {"node": "who", "start": "start", "end": "end"}
        renamed = sessions.rename(columns={"node": "who"})
        cases: list[dict[str, Any]] = [
            {"trace": renamed, "trace_unit": "s", "trace_columns": columns},
            {"trace": sessions.assign(**times).set_index("node")},
            {"trace": sessions.assign(**dates)},
        ]
        for keywords in cases:
            found = planaria.predict(**keywords, **shared)
            self.assertEqual(found.to_dict(), expected)
            self.assertIn("60 nodes", found.notes[0])

    def test_numbers_that_are_taken_for_milliseconds_get_a_warning(self) -> None:
        # These are seconds, and too many for the library to doubt that they are milliseconds.
        starts = numpy.arange(30) * 10_000
        sessions = pandas.DataFrame({"node": range(30), "start": starts, "end": starts + 80_000})
        shared: dict[str, Any] = {"scheme": "d-rs", "n": 4, "k": 2, "mu": 10, "objects": 1}
        for unit in (None, "ms", "s"):
            with warnings.catch_warnings(record=True, action="always") as caught:
                planaria.predict(trace=sessions, trace_unit=unit, **shared)
            about_unit = [it.filename for it in caught if "trace_unit" in str(it.message)]
            self.assertEqual(about_unit, [] if unit else [__file__])

    def test_an_error_names_the_dataframe_and_not_a_file_that_is_gone(self) -> None:
        sessions = pandas.DataFrame({"node": ["a", "b"], "start": [0, 1], "end": [5, -1]})
        with self.assertRaisesRegex(
            planaria.BadOptions, r"^the trace .DataFrame.to_csv\(\).: line 3"
        ):
            planaria.predict(trace=sessions)
