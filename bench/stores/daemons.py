"""The processes of one store, which are started, paused, measured and killed together."""

import os
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from failure import Failure

Command = Sequence[str | Path]

# This shell leads the daemons' process group, and kills it if the benchmark dies, even by SIGKILL.
# A group with stopped members is sent SIGHUP then, which the shell must outlive.
KILL_GROUP_AT_END_OF_INPUT = "trap '' HUP; read -r _; kill -KILL 0"

# Variables with these prefixes would change a store's settings unseen.
FOREIGN_SETTINGS = ("PLANARIA_", "RUST_LOG", "CEPH_", "MINIO_", "_MINIO_", "WEED_", "AWS_")

# A store is at rest once it uses less than this share of a core over one such period.
REST_SHARE = 0.15
REST_SECONDS = 0.3

# A store that never comes to rest is paused after this many periods all the same.
REST_PERIODS = 20


class Daemons:
    def __init__(self, folder: Path, **variables: str) -> None:
        self.folder = folder
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(FOREIGN_SETTINGS)}
        # Should a daemon hold an S3 client of its own, that must not look for real keys.
        self.environment = inherited | {"AWS_EC2_METADATA_DISABLED": "true"} | variables
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        folder.mkdir()
        # Ctrl-C does not reach a new group. A new session would do as well, but the scheduler may
        # give that a share of the CPU of its own.
        self.guard = subprocess.Popen(
            ["sh", "-c", KILL_GROUP_AT_END_OF_INPUT], stdin=subprocess.PIPE, process_group=0
        )

    def close(self) -> None:
        """Kills every process, and removes the folder."""
        self.kill(*self.processes)
        self.guard.communicate()
        shutil.rmtree(self.folder)

    def start(self, name: str, command: Command) -> None:
        with self.log(name).open("ab") as log:
            self.processes[name] = subprocess.Popen(
                command,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.environment,
                process_group=self.guard.pid,
            )

    def run(self, *commands: Command) -> None:
        """Runs tools side by side to their end, and fails if any of them does."""
        names = [f"{Path(command[0]).name}-{n}" for n, command in enumerate(commands)]
        for name, command in zip(names, commands, strict=True):
            self.start(name, command)
        for name in names:
            try:
                status = self.processes[name].wait(timeout=180)
            except subprocess.TimeoutExpired:
                raise Failure(f"{name} did not finish:\n{self.end_of_log(name)}") from None
            if status != 0:
                raise Failure(f"{name} failed:\n{self.end_of_log(name)}")
            del self.processes[name]

    def kill(self, *names: str) -> None:
        for name in names:
            self.processes[name].kill()
        for name in names:
            self.processes.pop(name).wait()

    def wait_until(
        self, what: str, holds: Callable[[], object], seconds: float = 300, period: float = 0.2
    ) -> None:
        deadline = time.monotonic() + seconds
        while not holds():
            self.check_alive()
            if time.monotonic() > deadline:
                raise Failure(f"waited {seconds:.0f} s in vain until {what}")
            time.sleep(period)

    def check_alive(self) -> None:
        for name, process in self.processes.items():
            if process.poll() is not None:
                raise Failure(f"{name} ended with {process.returncode}:\n{self.end_of_log(name)}")

    def settle(self) -> None:
        """Waits until the work that the store has put off is done."""
        for _ in range(REST_PERIODS):
            before = self.cpu_seconds()
            time.sleep(REST_SECONDS)
            if self.cpu_seconds() - before < REST_SHARE * REST_SECONDS:
                break
        self.check_alive()

    def pause(self) -> None:
        self.settle()
        self.send(signal.SIGSTOP)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Lets a paused store run for the length of the block."""
        self.send(signal.SIGCONT)
        # The timers that came due in the pause fire before anything is measured.
        time.sleep(REST_SECONDS)
        yield
        self.pause()

    def send(self, number: signal.Signals) -> None:
        for process in self.processes.values():
            process.send_signal(number)

    def cpu_seconds(self) -> float:
        ticks = 0
        for name in self.processes:
            fields = self.proc(name, "stat").rpartition(")")[2].split()
            user, system = fields[11:13]
            ticks += int(user) + int(system)
        return ticks / os.sysconf("SC_CLK_TCK")

    def memory_mib(self) -> float:
        """Sums the proportional set sizes, so that a page which daemons share counts once."""
        return sum(mib(self.proc(name, "smaps_rollup"), "Pss") for name in self.processes)

    def peak_memory_mib(self, name: str) -> float:
        return mib(self.proc(name, "status"), "VmHWM")

    def disk_bytes(self, *subfolders: str) -> int:
        """Counts the blocks of all but the daemons' logs, in these folders or in all."""
        logs = [f"--exclude=./{log.name}" for log in self.folder.glob("*.log")]
        command = ["du", "--total", "--summarize", "--block-size=1", *logs, *(subfolders or ".")]
        # It complains of each file that is removed while it counts, and counts the rest.
        counted = subprocess.run(command, cwd=self.folder, capture_output=True).stdout
        return int(counted.splitlines()[-1].split()[0])

    def is_traced(self, name: str) -> bool:
        threads = Path(f"/proc/{self.processes[name].pid}/task").iterdir()
        try:
            return not any("TracerPid:\t0\n" in (it / "status").read_text() for it in threads)
        except (FileNotFoundError, ProcessLookupError):
            return False

    def proc(self, name: str, file: str) -> str:
        return Path(f"/proc/{self.processes[name].pid}/{file}").read_text()

    def log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    def end_of_log(self, name: str) -> str:
        return "\n".join(self.log(name).read_text(errors="replace").splitlines()[-20:])


def mib(report: str, field: str) -> float:
    """Reads a line such as `Pss: 2048 kB` from one of the kernel's reports on a process."""
    return int(report.partition(f"\n{field}:")[2].split()[0]) / 1024
