#!/usr/bin/env python3
"""Runs a loaded testnet under the nemesis, and checks that it passes and does not leak.

Needs Linux, for /proc. Exits 0 only if the verdict is `pass`, no process has gained a descriptor,
and memory is flat once the transaction indexes are taken off.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

REPOSITORY = Path(__file__).resolve().parent.parent
TRANSACTIONS_PER_EPOCH = 10
# The bytes of one bucket in the transaction index of a replica, and in that of the conductor.
REPLICA_BUCKET, CONDUCTOR_BUCKET = 25, 17
# The allocator keeps what the worst fault so far made a replica buffer.
REPLICA_SLACK = 128 << 10
# The conductor also keeps a hash and a row of the report's timeline for each epoch.
CONDUCTOR_SLACK, EPOCH_BYTES = 1 << 20, 96
# And about one event for each epoch, for clients of its API, until it has this many.
EVENT_BYTES, KEPT_EVENTS = 200, 10_000
# The control connection of the last command may not be closed yet.
CONDUCTOR_SPARE_DESCRIPTORS = 2
# Bounded caches fill during the first part of the run, which is left out.
WARM_UP, WARM_UP_EPOCHS = 1 / 4, 300
FEWEST_SAMPLES = 4
# A testnet that plays no epoch for this long is stuck.
PATIENCE = "300s"
MIB = 1 << 20


@dataclass(frozen=True)
class Sample:
    """Taken while every replica runs. Memory is PSS in bytes."""

    epoch: int
    replica_descriptors: int
    conductor_descriptors: int
    replica_memory: int
    conductor_memory: int

    @property
    def buckets(self) -> int:
        """Of a transaction index. Rust's hash table doubles when it is seven eighths full."""
        return 1 << (TRANSACTIONS_PER_EPOCH * self.epoch * 8 // 7).bit_length()

    @property
    def conductor_records(self) -> int:
        """The bytes that the conductor is meant to have kept by now."""
        events = min(self.epoch, KEPT_EVENTS) * EVENT_BYTES
        return self.buckets * CONDUCTOR_BUCKET + self.epoch * EPOCH_BYTES + events

    def __str__(self) -> str:
        return (
            f"epoch {self.epoch:>5}"
            f"  descriptors {self.replica_descriptors} + {self.conductor_descriptors}"
            f"  MiB {self.replica_memory / MIB:.1f} + {self.conductor_memory / MIB:.1f}"
        )


@dataclass(frozen=True)
class Testnet:
    conductor: Path
    folder: Path

    def run(self, command: str, *more: str) -> str:
        words = [str(self.conductor), *command.split(), *more, "--dir", str(self.folder)]
        return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout

    def status(self) -> Any:
        return json.loads(self.run("status --json"))

    def sample(self) -> Sample | None:
        """None unless the testnet is calm and commits, both before and after it is measured."""
        status = self.status()
        if status["faults"] or status["health"] != "healthy":
            return None
        replicas = [replica["pid"] for replica in status["replicas"]]
        try:
            sample = Sample(
                epoch=status["epoch"],
                replica_descriptors=sum(map(descriptors, replicas)),
                conductor_descriptors=descriptors(status["pid"]),
                replica_memory=sum(map(memory, replicas)),
                conductor_memory=memory(status["pid"]),
            )
        except (FileNotFoundError, ProcessLookupError, PermissionError):
            # The nemesis has just killed one.
            return None
        return None if self.status()["faults"] else sample


def descriptors(pid: int) -> int:
    """The least of a few counts, since a process opens a file for an instant to store a block."""
    return min(len(list(Path(f"/proc/{pid}/fd").iterdir())) for _ in range(3))


def memory(pid: int) -> int:
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) << 10 for line in lines if line.startswith("Pss:"))


def soak(testnet: Testnet, minutes: float) -> list[Sample]:
    """Takes one sample in the calm after each of the nemesis's faults."""
    samples: list[Sample] = []
    last_faults: list[str] = []
    deadline = time.monotonic() + 60 * minutes
    while time.monotonic() < deadline:
        testnet.run(f"wait --epoch +1 --timeout {PATIENCE}")
        last_faults = testnet.status()["faults"] or last_faults
        if last_faults and (sample := testnet.sample()):
            samples.append(sample)
            print(f"{sample}  after {' and '.join(last_faults)}", flush=True)
            last_faults = []
    return samples


def is_flat(samples: list[Sample], n: int) -> bool:
    """Compares the first and the last fifth of the samples after the warm-up, and prints each."""
    samples = [s for s in samples[int(len(samples) * WARM_UP) :] if s.epoch >= WARM_UP_EPOCHS]
    if len(samples) < FEWEST_SAMPLES:
        print("FAIL  too few samples to judge; raise --minutes")
        return False
    window = max(len(samples) // 5, 1)
    early, late = samples[:window], samples[-window:]

    def check(name: str, measure: Callable[[Sample], int], allowed: int) -> bool:
        before, after = (statistics.median_low(map(measure, part)) for part in (early, late))
        holds = after - before <= allowed
        print(f"{'ok  ' if holds else 'FAIL'}  {name}: {before} to {after}, may grow by {allowed}")
        return holds

    checks = [
        check("descriptors of all replicas", lambda s: s.replica_descriptors, 0),
        check(
            "descriptors of the conductor",
            lambda s: s.conductor_descriptors,
            CONDUCTOR_SPARE_DESCRIPTORS,
        ),
        check(
            "KiB per replica, less its index",
            lambda s: (s.replica_memory // n - s.buckets * REPLICA_BUCKET) >> 10,
            REPLICA_SLACK >> 10,
        ),
        check(
            "KiB of the conductor, less its index, timeline and events",
            lambda s: (s.conductor_memory - s.conductor_records) >> 10,
            CONDUCTOR_SLACK >> 10,
        ),
    ]
    return all(checks)


def build() -> Path:
    subprocess.run(["cargo", "build", "--release", "--locked"], cwd=REPOSITORY, check=True)
    return REPOSITORY / "target/release/conductor"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="default: 30")
    parser.add_argument("--n", type=int, default=100, help="at least 20; default: 100")
    parser.add_argument("--seed", type=int, default=1, help="of the run and its faults; default: 1")
    parser.add_argument("--conductor", help="the binary; default: build this checkout's")
    parser.add_argument("--dir", type=Path, help="the run's folder; default: a new temporary one")
    parser.add_argument("--set", action="append", default=[], help="as for `conductor up`")
    options = parser.parse_args()
    if options.n < 20:
        parser.error("--n must be at least 20")
    if not Path("/proc/self/smaps_rollup").exists():
        parser.error("this host has no /proc to read memory from")
    conductor = shutil.which(options.conductor or build())
    if conductor is None:
        parser.error(f"cannot run {options.conductor or 'target/release/conductor'}")
    testnet = Testnet(
        Path(conductor).resolve(), options.dir or Path(tempfile.mkdtemp(prefix="soak-"))
    )

    settings = [f"load.per_epoch={TRANSACTIONS_PER_EPOCH}", *options.set]
    start = f"up --detach --nemesis --n {options.n} --seed {options.seed}"
    try:
        print(testnet.run(start, *(f"--set={setting}" for setting in settings)), flush=True)
        try:
            samples = soak(testnet, options.minutes)
        finally:
            print(testnet.run("down"))
        verdict = json.loads((testnet.folder / "report.json").read_text())["verdict"]
    except (subprocess.CalledProcessError, OSError) as error:
        print(f"FAIL  {error}", file=sys.stderr)
        return 1
    print(f"{'ok  ' if verdict == 'pass' else 'FAIL'}  verdict: {verdict}")
    return 0 if is_flat(samples, options.n) and verdict == "pass" else 1


if __name__ == "__main__":
    sys.exit(main())
