"""The stores that can be compared: how each is installed, started and described."""

import subprocess
from argparse import Namespace
from contextlib import AbstractContextManager
from ctypes.util import find_library
from pathlib import Path

import ceph
import ceph_settings
import minio
import options
import seaweedfs
from content import MIB
from planaria_store import REED_SOLOMON, REGENERATING, SETTINGS, planaria_store
from repair import LOSSES
from results import print_notes
from store import NODES, K, Store, describe

# A name that ends so has TLS. planaria's daemons always have it, so there it is for the client.
TLS = "-tls"
NAMES = ["planaria", "planaria-tls", "ceph", "minio", "minio-tls", "seaweedfs", "seaweedfs-tls"]

CEPH_TOOLS = [
    "ceph-mon:ceph-mon",
    "ceph-mgr:ceph-mgr",
    "ceph-osd:ceph-osd",
    "crushtool:ceph-base",
    "radosgw:radosgw",
    "radosgw-admin:ceph-common",
]

# Ceph's files are written beforehand for so many small puts a second, which is more than it makes.
CEPH_PUTS = 500


class Sides:
    def __init__(self, given: Namespace) -> None:
        """Installs or builds the stores that are named, and no other."""
        self.given, self.names = given, list(given.stores)
        self.programs: dict[str, Path] = {}
        kinds = {name.removesuffix(TLS) for name in self.names}
        if "planaria" in kinds:
            self.programs["planaria"] = given.binary or options.build_release()
        if given.baseline:
            self.programs["baseline"] = given.baseline
            self.names.append("baseline")
        if "ceph" in kinds:
            options.need(*CEPH_TOOLS)
            if not find_library("tcmalloc_minimal"):
                # No command has this name, so the package is installed.
                options.need("libtcmalloc-minimal4:libtcmalloc-minimal4")
        if "minio" in kinds:
            self.programs["minio"] = options.from_conda_forge(minio.PACKAGE, "minio")
        if "seaweedfs" in kinds:
            self.programs["seaweedfs"] = options.from_conda_forge(seaweedfs.PACKAGE, "weed")
        if any(name.endswith(TLS) for name in self.names):
            options.need("openssl:openssl")

    def ours(self) -> dict[str, Path]:
        """The sides that are planaria with no TLS for its clients, and their binaries."""
        return {
            name: self.programs[name] for name in ("planaria", "baseline") if name in self.names
        }

    def flags(self, name: str) -> str:
        return "" if name == "baseline" else str(self.given.flags)

    def start(self, name: str, folder: Path) -> AbstractContextManager[Store]:
        """Starts an empty store for puts and gets."""
        given, kind, has_tls = self.given, name.removesuffix(TLS), name.endswith(TLS)
        if kind == "ceph":
            # Ceph pads a small object to a whole stripe.
            small = CEPH_PUTS * given.seconds * K * ceph_settings.SMALL.stripe_unit
            load = 2 * given.size * MIB + small
            return ceph.reed_solomon_store(folder, dict(given.ceph_set), load)
        program = self.programs[kind]
        if kind == "minio":
            return minio.minio_store(name, program, folder, has_tls, dict(given.env))
        if kind == "seaweedfs":
            return seaweedfs.seaweed_store(name, program, folder, has_tls, dict(given.env))
        flags = f"{REED_SOLOMON} {self.flags(name)}"
        return planaria_store(name, program, folder, flags, NODES, has_tls)

    def print_settings(self) -> None:
        given = self.given
        if "planaria" in self.programs:
            codes = [f"With {LOSSES[lost]}: {code}" for lost, code in REGENERATING.items()]
            notes = [f"Puts and gets: {REED_SOLOMON} {given.flags}", *codes]
            notes += describe(SETTINGS, {})
            print_notes(version(self.programs["planaria"]), notes)
        if "baseline" in self.programs:
            print_notes("baseline", [version(given.baseline)])
        if "ceph" in self.names:
            print_notes(version("ceph-osd"), ceph_settings.describe(dict(given.ceph_set)))
        for kind, package, settings, note in [
            ("minio", minio.PACKAGE, minio.SETTINGS, minio.TLS_NOTE),
            ("seaweedfs", seaweedfs.PACKAGE, seaweedfs.SETTINGS, seaweedfs.TLS_NOTE),
        ]:
            if kind in self.programs:
                print_notes(package, [*describe(settings, dict(given.env)), note])


def version(program: str | Path) -> str:
    return subprocess.check_output([program, "--version"], text=True).strip()
