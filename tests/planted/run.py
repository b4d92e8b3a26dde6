#!/usr/bin/env python3
"""Plants each bug in a scratch copy of the source, and shows that the testnet finds it.

A bug is a patch in this folder. The lines before its diff say what it is (`Bug:`), what it does
(`Harm:`) and which command should find it (`Find:`). The copy and its build are in
target/planted. The exit code is 1 if a bug is missed, and 2 if one cannot be planted.
"""

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parent.parent
SCRATCH = CHECKOUT / "target" / "planted"
SOURCE, BUILD, RUNS = SCRATCH / "source", SCRATCH / "build", SCRATCH / "runs"
NOT_SOURCE = {"target", ".git", ".testnet", "__pycache__"}
MOST_SEEDS = 1000
# A hunt plays all its seeds, so short ones stop sooner after the first failure.
SEEDS_PER_HUNT = 50
FAILED = 1


class Trouble(Exception):
    """Something other than the bug went wrong."""


@dataclass(frozen=True)
class Bug:
    patch: Path
    what: str
    harm: str
    command: str

    @staticmethod
    def read(patch: Path) -> "Bug":
        header = patch.read_text(encoding="utf-8").split("\ndiff ")[0].splitlines()
        fields = dict(line.split(": ", 1) for line in header if ": " in line)
        if not fields.keys() >= {"Bug", "Harm", "Find"}:
            raise Trouble(f"{patch} must begin with the lines Bug:, Harm: and Find:")
        return Bug(patch, fields["Bug"], fields["Harm"], fields["Find"])


@dataclass(frozen=True)
class Finding:
    scenario: Path
    seeds: int


def call(command: list[str], folder: Path, allowed: tuple[int, ...] = (0,)) -> int:
    # Without the ceiling, git would take the scratch copy for a part of the checkout.
    ours = {"CARGO_TARGET_DIR": str(BUILD), "GIT_CEILING_DIRECTORIES": str(folder.parent)}
    done = subprocess.run(
        command, cwd=folder, env=os.environ | ours, capture_output=True, text=True, check=False
    )
    if done.returncode not in allowed:
        raise Trouble(f"`{shlex.join(command)}` exited with {done.returncode}:\n{done.stderr}")
    return done.returncode


def files(root: Path) -> Iterator[Path]:
    for folder, folders, names in os.walk(root, followlinks=True):
        folders[:] = [name for name in folders if name not in NOT_SOURCE]
        yield from (Path(folder, name).relative_to(root) for name in set(names) - NOT_SOURCE)


def build(bug: Bug | None) -> Path:
    """Builds the checkout with this bug. Only files that differ are written, to spare cargo."""
    wanted = set(files(CHECKOUT))
    for stale in set(files(SOURCE)) - wanted:
        (SOURCE / stale).unlink()
    for name in wanted:
        copy, content = SOURCE / name, (CHECKOUT / name).read_bytes()
        if not copy.exists() or copy.read_bytes() != content:
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
    if bug:
        call(["git", "apply", str(bug.patch)], SOURCE)
    call(["cargo", "build", "--locked", "--workspace", "--bins"], SOURCE)
    return Path(shutil.copy(BUILD / "debug" / "conductor", RUNS / ("planted" if bug else "sound")))


def fails(conductor: Path, arguments: list[str], folder: Path) -> bool:
    shutil.rmtree(folder, ignore_errors=True)
    return call([str(conductor), *arguments, "--dir", str(folder)], RUNS, (0, FAILED, 3)) == FAILED


def search(conductor: Path, bug: Bug) -> Finding | None:
    arguments, folder = shlex.split(bug.command), RUNS / bug.patch.stem
    if arguments[0] != "hunt":
        return Finding(folder / "scenario.toml", 1) if fails(conductor, arguments, folder) else None
    for first in range(1, MOST_SEEDS, SEEDS_PER_HUNT):
        if fails(conductor, [*arguments, f"--seed={first}", f"--seeds={SEEDS_PER_HUNT}"], folder):
            findings = json.loads((folder / "hunt.json").read_bytes())
            return Finding(folder / "failure.toml", findings["failed"][0]["seed"])
    return None


def first_wrong(conductor: Path, folder: Path) -> str | None:
    """The epoch and the replica at which `explain` says that the run in `folder` went wrong."""
    command = [str(conductor), "explain", "--json", "--dir", str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise Trouble(f"`{shlex.join(command)}` exited with {done.returncode}:\n{done.stderr}")
    step = json.loads(done.stdout)["broken_rule"]
    return f"epoch {step['epoch']}: {step['text']}" if step and step["replicas"] else None


def judge(bug: Bug, sound: Path, save: bool) -> tuple[bool, str]:
    """Whether the bug is found, and the last two cells of its row."""
    planted = build(bug)
    finding = search(planted, bug)
    if finding is None:
        return False, "MISSED | "
    replay = RUNS / f"{bug.patch.stem}-replay"
    if fails(sound, ["sim", str(finding.scenario)], replay):
        return False, f"MISSED: {finding.scenario} fails without the bug too | "
    if not fails(planted, ["run", str(finding.scenario)], replay):
        return False, f"MISSED: {finding.scenario} does not fail on real processes | "
    if save:
        shutil.copy(finding.scenario, bug.patch.with_suffix(".toml"))
    cause = first_wrong(planted, replay)
    if cause is None:
        return False, f"MISSED: `explain --dir {replay}` points at no epoch and replica | "
    print(f"{bug.patch.stem} first goes wrong in {cause}", file=sys.stderr)
    checks = json.loads((replay / "report.json").read_bytes())["checks"]
    failed = next(check["name"] for check in checks if check["outcome"] == "fail")
    return True, f"`{failed}` | {finding.seeds}"


def main() -> int:
    patches = {patch.stem: patch for patch in sorted(HERE.glob("*.patch"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the bugs to plant [default: all]")
    parser.add_argument("--check", action="store_true", help="only check that each patch applies")
    parser.add_argument("--save", action="store_true", help="rewrite each bug's failing scenario")
    options = parser.parse_args()
    for unknown in set(options.names) - patches.keys():
        parser.error(f"there is no bug {unknown!r}; there are {', '.join(patches)}")
    bugs = [Bug.read(patches[name]) for name in options.names or patches]
    for bug in bugs:
        call(["git", "apply", "--check", str(bug.patch)], CHECKOUT)
    if options.check:
        print(f"All {len(bugs)} patches apply.")
        return 0

    RUNS.mkdir(parents=True, exist_ok=True)
    print(f"Building in {SCRATCH}. The first build takes some minutes.", file=sys.stderr)
    sound, missed = build(None), 0
    print("| patch | the bug | harm | found by | check | seeds |\n|---|---|---|---|---|---|")
    for bug in bugs:
        is_found, cells = judge(bug, sound, options.save)
        missed += not is_found
        row = f"`{bug.patch.stem}` | {bug.what} | {bug.harm} | `{bug.command}` | {cells}"
        print(f"| {row} |", flush=True)
    print(f"Found {len(bugs) - missed} of {len(bugs)}.", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Trouble, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
