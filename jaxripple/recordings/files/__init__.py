"""From the files that labs keep to channels with their sampling rates, and to intervals of time."""

from jaxripple.recordings.files._interval_text import is_event_file
from jaxripple.recordings.files._intervals import read_intervals, write_intervals
from jaxripple.recordings.files._read import is_text, parts_of, read, read_all

__all__ = ["is_event_file", "is_text", "parts_of", "read", "read_all", "read_intervals", "write_intervals"]
