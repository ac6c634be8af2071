"""Exit statuses, and warnings on stderr."""

import sys

DONE, BAD_INPUT, FELL_SHORT, INTERRUPTED = 0, 2, 3, 130
NO_RIPPLE = (
    "there is no ripple above the noise within the band, and the thesis's cycles may be peaks of noise"
)


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)
