"""What every experiment shares: its flags, its output folder and its table."""

import argparse
import io
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def start(description: str | None) -> tuple[bool, Path]:
    """Parse `--quick` and `--out`, and return the first with a new output folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, which give only rough figures")
    parser.add_argument("--out", type=Path, help="a new folder (default: results/NAME-DATE-TIME)")
    flags = parser.parse_args()
    out = flags.out or Path("results", f"{Path(sys.argv[0]).stem}-{time.strftime('%Y%m%d-%H%M%S')}")
    if out.exists():
        parser.error(f"{out} exists; name a new folder")
    out.mkdir(parents=True)
    print(f"Writing to {out}")
    return flags.quick, out


def report(out: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table and add it to `tables.md` in `out`."""
    lines = [header, ["---"] * len(header), *rows]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    print(text, flush=True)
    with (out / "tables.md").open("a", encoding="utf-8") as file:
        file.write(text + "\n")


def selection(names: Sequence[str]) -> list[str]:
    """Those of a script's parts that `--only A,B` names, or all of them. Call it before `start`."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--only", default=",".join(names))
    flags, sys.argv[1:] = parser.parse_known_args()
    if unknown := [name for name in flags.only.split(",") if name not in names]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(names)}")
    return flags.only.split(",")


def save_small(figure: "Figure", path: Path) -> None:
    """Save a figure for the manual, with a palette of 128 colours that keeps the file small."""
    from PIL import Image  # Matplotlib depends on it.

    figure.savefig(picture := io.BytesIO(), dpi=110)
    Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
