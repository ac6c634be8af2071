"""The times that a user names: events, and the parts of a recording to include or exclude."""

import dataclasses

import numpy as np


class Spans:
    """A set of times, given as starts and stops (s) of shape (intervals, 2) that may overlap."""

    def __init__(self, spans: np.ndarray) -> None:
        spans = spans[np.argsort(spans[:, 0])]
        self.starts = spans[:, 0]
        self.reach = np.append(-np.inf, np.maximum.accumulate(spans[:, 1]))

    def touch(self, start: np.ndarray | float, stop: np.ndarray | float) -> np.ndarray:
        """Whether some interval overlaps the time from `start` to `stop`."""
        return self.reach[np.searchsorted(self.starts, stop, side="right")] >= start


@dataclasses.dataclass(frozen=True, kw_only=True)
class Selection:
    """Which events of a continuous trace are wanted. Times are in s, on the recording's clock.

    Attributes:
        events: Starts and stops of shape (events, 2), which replace the search for events.
        include: Only events that peak in these intervals count.
        exclude: Events that peak in these do not.
        veto: When a reference channel is loud. Events that overlap these times are rejected.
    """

    events: np.ndarray | None = None
    include: Spans | None = None
    exclude: Spans | None = None
    veto: Spans | None = None

    def wants(self, time: np.ndarray | float) -> np.ndarray:
        """Whether each time is included and not excluded."""
        wanted = self.include.touch(time, time) if self.include else np.ones(np.shape(time), bool)
        return wanted & ~self.exclude.touch(time, time) if self.exclude else wanted
