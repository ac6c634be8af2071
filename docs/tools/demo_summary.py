"""The last words of `make demo`: what was found, and which figure to open."""

import json
import sys
import textwrap
from pathlib import Path


def summary(folder: Path) -> tuple[str, bool]:
    """The sentences about the results in `folder`, and whether the fit met its target."""
    ifa, fit = (json.loads((folder / name / "result.json").read_text("utf-8")) for name in ("ifa", "fit"))
    slope, verified = ifa["ripple_slope_hz_per_ms"], fit["verified"]
    text = (
        f"The published network ripples at {ifa['ripple_frequency_hz']:.0f} Hz and "
        f"{'slows down' if slope < 0 else 'speeds up'} by {abs(slope):.1f} Hz per ms, and "
    )
    if fit["converged"]:
        fitted = ", ".join(f"{name} = {fit['parameters'][name]:.3g}" for name in fit["bounds"])
        text += (
            f"the fit moved it to {verified['ripple_frequency_hz']:.0f} Hz and "
            f"{verified['ripple_slope_hz_per_ms']:.1f} Hz per ms with {fitted}."
        )
    else:
        text += "the fit missed its target."
    return f"{textwrap.fill(text, 80)}\nTo see one ripple, open {folder / 'ifa/event.png'}", fit["converged"]


if __name__ == "__main__":
    sentences, converged = summary(Path(sys.argv[1]))
    print(f"\n{sentences}")
    sys.exit(0 if converged else 3)
