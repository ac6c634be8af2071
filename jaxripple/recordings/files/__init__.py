"""From the files that labs keep to one channel with its sampling rate."""
