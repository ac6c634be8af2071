"""From the files that labs keep to channels with their sampling rates, and to intervals of time."""

from jaxripple.recordings.files._formats import is_text
from jaxripple.recordings.files._intervals import read_intervals, write_intervals
from jaxripple.recordings.files._read import read, read_all

__all__ = ["is_text", "read", "read_all", "read_intervals", "write_intervals"]
