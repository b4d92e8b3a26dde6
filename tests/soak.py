#!/usr/bin/env python3
"""Runs a loaded testnet under random faults, and checks that it passes and does not leak.

Needs Linux, for /proc. Exits 0 only if the verdict is `pass`, no process has gained a descriptor,
and memory is flat once the transaction indexes are taken off.
"""

import argparse
import json
import random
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
# The control connection of the last command may not be closed yet.
CONDUCTOR_SPARE_DESCRIPTORS = 2
# Bounded caches fill during the first part of the run, which is left out.
WARM_UP = 1 / 4
FEWEST_SAMPLES = 4
# A healed testnet that commits nothing for this long is stuck.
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

    def run(self, command: str) -> str:
        words = [str(self.conductor), *command.split(), "--dir", str(self.folder)]
        return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout

    def status(self) -> Any:
        return json.loads(self.run("status --json"))

    def sample(self) -> Sample:
        status = self.status()
        replicas = [replica["pid"] for replica in status["replicas"]]
        return Sample(
            epoch=status["epoch"],
            replica_descriptors=sum(map(descriptors, replicas)),
            conductor_descriptors=descriptors(status["pid"]),
            replica_memory=sum(map(memory, replicas)),
            conductor_memory=memory(status["pid"]),
        )


def descriptors(pid: int) -> int:
    """The least of a few counts, since a process opens a file for an instant to store a block."""
    return min(len(list(Path(f"/proc/{pid}/fd").iterdir())) for _ in range(3))


def memory(pid: int) -> int:
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) << 10 for line in lines if line.startswith("Pss:"))


def draw_faults(draw: random.Random, n: int) -> list[str]:
    """A network fault, a process fault, or one of each."""
    cut = draw.randrange(n // 10, n - n // 10)
    network = [
        f"partition groups=0-{cut}/rest",
        f"partition groups=0-{cut}/rest hold=true",
        f"partition groups=0-{cut}/rest one_way=true",
        f"delay by=0ms..{draw.randrange(200, 900)}ms",
        f"drop rate={draw.randrange(5, 40)}%",
        f"duplicate rate={draw.randrange(5, 40)}%",
        f"corrupt rate={draw.randrange(5, 20)}%",
        "bandwidth who=30% limit=10kB",
        f"zones groups=0-{cut}/rest latency=5ms,150ms/150ms,5ms",
    ]
    phase = draw.choice(["propose", "disseminate", "vote"])
    process = [
        f"crash who={draw.randrange(1, 30)}% phase={phase}",
        f"crash who=leader phase={phase}",
        f"pause who={draw.randrange(1, 30)}% phase={phase}",
        # A wiped replica counts as faulty for good, so the same few are wiped each time.
        f"crash who={draw.randrange(n // 10)} wipe=true",
    ]
    return [draw.choice(kinds) for kinds in draw.choice([[network], [process], [network, process]])]


def soak(testnet: Testnet, draw: random.Random, n: int, minutes: float) -> list[Sample]:
    samples: list[Sample] = []
    deadline = time.monotonic() + 60 * minutes
    while time.monotonic() < deadline:
        faults = draw_faults(draw, n)
        for fault in faults:
            testnet.run(f"fault {fault}")
        until = testnet.status()["epoch"] + draw.randrange(3, 15)
        testnet.run(f"wait --epoch {until} --timeout {PATIENCE}")
        testnet.run("heal")
        testnet.run(f"wait --commits {draw.randrange(1, 6)} --timeout {PATIENCE}")
        samples.append(testnet.sample())
        print(f"{samples[-1]}  after {' and '.join(faults)}", flush=True)
    return samples


def is_flat(samples: list[Sample], n: int) -> bool:
    """Compares the first and the last fifth of the samples after the warm-up, and prints each."""
    samples = samples[int(len(samples) * WARM_UP) :]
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
            "KiB of the conductor, less its index and timeline",
            lambda s: (
                (s.conductor_memory - s.buckets * CONDUCTOR_BUCKET - s.epoch * EPOCH_BYTES) >> 10
            ),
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

    load = f"--set load.per_epoch={TRANSACTIONS_PER_EPOCH}"
    try:
        print(testnet.run(f"up --detach --n {options.n} --seed {options.seed} {load}"), flush=True)
        try:
            samples = soak(testnet, random.Random(options.seed), options.n, options.minutes)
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
