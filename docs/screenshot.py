#!/usr/bin/env python3
"""Captures the terminal view of 500 real replicas in a split, as docs/tui.svg. Needs tmux."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from html import escape
from itertools import groupby
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parent.parent
COLUMNS, ROWS = 120, 36
SPLIT_FROM, SHOWN_EPOCH = 24, 36
PATIENCE_SECONDS = 300
WIDTH, HEIGHT, MARGIN = 9, 18, 14
INK, PAPER = "#d6dae0", "#14171c"
FONTS = "ui-monospace,SFMono-Regular,Menlo,Consolas,DejaVu Sans Mono,monospace"
# Fonts differ in how these meet their neighbours, so they are drawn. A path starts at the centre.
LINES = {
    "─": "m-4.5 0h9",
    "│": "m0-9v18",
    "├": "h4.5m-4.5-9v18",
    "╭": "m4.5 0q-4.5 0-4.5 5v4",
    "╮": "m-4.5 0q4.5 0 4.5 5v4",
    "╰": "m4.5 0q-4.5 0-4.5-5v-4",
    "╯": "m-4.5 0q4.5 0 4.5-5v-4",
    "━": "m-4.5-1h9m0 1h-9m0 1h9",
    "╌": "m-4 0h3m1.5 0h3",
}
BARS = "▁▂▃▄▅▆▇█"


@dataclass(frozen=True)
class Style:
    ink: str = INK
    paper: str = PAPER
    bold: bool = False
    reverse: bool = False


def colour(index: int) -> str:
    """One of the 256 colours. The view leaves the first 16, which themes redefine, alone."""
    if index >= 232:
        return "#" + f"{8 + 10 * (index - 232):02x}" * 3
    levels = ((index - 16) // step % 6 for step in (36, 6, 1))
    return "#" + "".join(f"{55 + 40 * level if level else 0:02x}" for level in levels)


def restyle(style: Style, parameters: str) -> Style:
    codes = (int(code or 0) for code in parameters.split(";"))
    for code in codes:
        if code in (38, 48):
            _, index = next(codes), next(codes)
            chosen = colour(index)
            style = replace(style, ink=chosen) if code == 38 else replace(style, paper=chosen)
        else:
            style = {
                0: Style(),
                1: replace(style, bold=True),
                22: replace(style, bold=False),
                7: replace(style, reverse=True),
                27: replace(style, reverse=False),
                39: replace(style, ink=INK),
                49: replace(style, paper=PAPER),
            }.get(code, style)
    return style


def runs(screen: str) -> Iterator[tuple[int, int, str, Style]]:
    """The stretches of one style, each with the pixel at its top left."""
    style = Style()
    for row, line in enumerate(screen.splitlines()):
        column = 0
        for place, part in enumerate(re.split(r"\x1b\[([0-9;]*)m", line)):
            if place % 2:
                style = restyle(style, part)
            elif part:
                yield MARGIN + column * WIDTH, MARGIN + row * HEIGHT, part, style
                column += len(part)


def shapes(x: int, y: int, text: str, style: Style) -> Iterator[str]:
    ink, paper = (style.paper, style.ink) if style.reverse else (style.ink, style.paper)
    if paper != PAPER:
        size = f'width="{len(text) * WIDTH}" height="{HEIGHT - 2}"'
        yield f'<rect x="{x}" y="{y + 1}" {size} fill="{paper}"/>'
    cells = [(x + column * WIDTH, letter) for column, letter in enumerate(text) if letter != " "]
    for (is_line, is_bar), group in groupby(cells, lambda c: (c[1] in LINES, c[1] in BARS)):
        lefts, letters = zip(*group, strict=True)
        pairs = zip(lefts, letters, strict=True)
        if is_line:
            path = "".join(f"M{at + WIDTH / 2} {y + HEIGHT // 2}{LINES[c]}" for at, c in pairs)
            yield f'<path d="{path}" stroke="{ink}" fill="none"/>'
        elif is_bar:
            tall = {bar: HEIGHT * eighths / 8 for eighths, bar in enumerate(BARS, 1)}
            path = "".join(
                f"M{at} {y + HEIGHT}v-{tall[c]}h{WIDTH - 1}v{tall[c]}z" for at, c in pairs
            )
            yield f'<path d="{path}" fill="{ink}" shape-rendering="crispEdges"/>'
        else:
            place = f'x="{" ".join(map(str, lefts))}" y="{y + 14}"'
            weight = ' font-weight="bold"' if style.bold else ""
            yield f'<text {place} fill="{ink}"{weight}>{escape("".join(letters))}</text>'


def svg(screen: str) -> str:
    width, height = COLUMNS * WIDTH + 2 * MARGIN, ROWS * HEIGHT + 2 * MARGIN
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"',
        f' viewBox="0 0 {width} {height}" font-family="{FONTS}" font-size="14.5">',
        "<title>500 replicas split in half, in the terminal view</title>",
        f'<rect width="{width}" height="{height}" rx="8" fill="{PAPER}"/>',
        *(shape for run in runs(screen) for shape in shapes(*run)),
        "</svg>\n",
    ]
    return "\n".join(lines)


def capture(conductor: Path, folder: Path) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"}

    def run(*words: str | Path) -> str:
        done = subprocess.run(
            words, check=True, stdout=subprocess.PIPE, encoding="utf-8", cwd=folder, env=environment
        )
        return done.stdout

    # A server of its own, which leaves the user's sessions and settings alone.
    tmux = ["tmux", "-u", "-f", "/dev/null", "-S", str(folder / "tmux")]
    split = ["kind=partition", "groups=0-249/rest", f"from={SPLIT_FROM}"]
    up = ["up", "--detach", "--n=500", *(f"--set=fault.0.{key}" for key in split)]
    run(conductor, *up)
    try:
        run(*tmux, "new-session", "-d", f"-x{COLUMNS}", f"-y{ROWS}", conductor, "attach")
        run(conductor, "wait", f"--epoch={SHOWN_EPOCH}", f"--timeout={PATIENCE_SECONDS}s")
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            screen = run(*tmux, "capture-pane", "-p", "-e", "-N")
            if "STALLED" in screen and "No commits" in screen:
                return screen
            time.sleep(0.1)
        raise TimeoutError("the view never showed the stall")
    finally:
        # The view ends with the testnet, and the tmux server with the view.
        run(conductor, "down")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--conductor", help="the binary; default: build this checkout's")
    parser.add_argument("--out", type=Path, default=REPOSITORY / "docs/tui.svg")
    options = parser.parse_args()
    if shutil.which("tmux") is None:
        parser.error("tmux is not installed")
    try:
        if options.conductor is None:
            subprocess.run(["cargo", "build", "--release", "--locked"], cwd=REPOSITORY, check=True)
        wanted = options.conductor or REPOSITORY / "target/release/conductor"
        conductor = shutil.which(wanted)
        if conductor is None:
            parser.error(f"cannot run {wanted}")
        with tempfile.TemporaryDirectory() as folder:
            screen = capture(Path(conductor).resolve(), Path(folder))
        options.out.write_text(svg(screen), encoding="utf-8")
    except (subprocess.CalledProcessError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(options.out)
    return 0


if __name__ == "__main__":
    sys.exit(main())
