"""Exit statuses, and warnings on stderr."""

import sys

DONE, BAD_INPUT, FELL_SHORT = 0, 2, 3


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)
