"""Runs the C programs in `literal/`, and measures their spikes with NumPy and SciPy alone."""

import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import interpolate, ndimage, signal

_BUILD = tempfile.TemporaryDirectory()


@functools.cache
def _program(name: str) -> Path:
    source, program = Path(__file__).with_name("literal") / f"{name}.c", Path(_BUILD.name, name)
    subprocess.run(["cc", "-Ofast", "-march=native", source, "-o", program, "-lm"], check=True)
    return program


def simulate(name: str, networks: int, *parameters: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each network, the cells that fire and the times (ms) at which they do."""
    command = [_program(name), *map(str, (networks, *parameters))]
    records = np.frombuffer(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout, np.float32)
    parts = np.split(records.reshape(-1, 3), np.searchsorted(records[::3], np.arange(1, networks)))
    return [(part[:, 1].astype(int), part[:, 2].astype(float)) for part in parts]


def counts(times: np.ndarray, duration: float, width: float, smoothing: float = 0.0) -> np.ndarray:
    """Spikes per bin of `width` ms, smoothed by a Gaussian with an SD of `smoothing` ms."""
    bins = int(duration / width)
    binned = np.bincount((times / width).astype(int), minlength=bins)[:bins].astype(float)
    return ndimage.gaussian_filter1d(binned, smoothing / width) if smoothing else binned


def ramp_cycles(times: np.ndarray, end: float) -> np.ndarray:
    """The thesis's cycles under a ramp from 200 ms to `end`, as a row of times and one of frequencies."""
    rate = counts(times, end + 10, 0.01, 0.3)
    threshold = rate[5000:15_000].mean() + 4 * rate[5000:15_000].std()
    peaks = 0.01 * signal.find_peaks(rate, height=threshold, distance=250)[0]
    middles, hz = (peaks[1:] + peaks[:-1]) / 2, 1000 / np.diff(peaks)
    return np.array([middles, hz])[:, (middles > 200) & (middles < end) & (hz >= 70)]


def ringing_cycles(rate: np.ndarray) -> np.ndarray:
    """The same for Malerba's estimator, from the mean rate in bins of 0.1 ms over 100 ms after a step."""
    excess = rate - rate[500:].mean()
    top = signal.find_peaks(excess, height=0.2 * excess.max(), distance=25)[0]
    before, at, after = excess[top - 1], excess[top], excess[top + 1]
    peaks = 0.1 * (top + (before - after) / (2 * (before - 2 * at + after)))
    return np.array([(peaks[1:] + peaks[:-1]) / 2, 1000 / np.diff(peaks)])


def events(cells: np.ndarray, times: np.ndarray, duration: float, factor: float) -> list[list[float]]:
    """For each surge of model 2 above `factor` medians: the share of E cells in it, and spikes per I cell."""
    rate = counts(times[cells < 900], duration, 0.5, 5.0)
    peaks = 0.5 * signal.find_peaks(rate, height=factor * np.median(rate), distance=100)[0]
    active = [cells[np.abs(times - peak) < 25] for peak in peaks if 75 < peak < duration - 25]
    return [
        [len(set(each[each < 900])) / 900, np.sum(each >= 900) / len(set(each[each >= 900]))]
        for each in active
    ]


def leading_frequency(times: np.ndarray, duration: float) -> float:
    """Memmesheimer's estimate (Hz): the maximum from 120 to 700 Hz of a spectrum smoothed over 11 Hz."""
    hz, power = signal.periodogram(counts(times, duration, 0.5)[100:], 2000, "hamming")
    return hz[np.argmax(ndimage.gaussian_filter1d(power, 11 / hz[1]) * ((hz >= 120) & (hz <= 700)))]


def episodes(cells: np.ndarray, times: np.ndarray, duration: float) -> tuple[float, float]:
    """The share of time that 80 E cells spend in high-amplitude episodes, and their mean length (ms)."""
    binned = counts(times[(cells < 80) & (times >= 50)] - 50, duration - 50, 6.0)
    hz, power = signal.welch(binned, 1000 / 6, nperseg=min(167, len(binned)), nfft=1024)
    period = 1000 / 6 / hz[np.argmax(power * (hz > 5))]
    near, far, peaks = (
        int(np.ceil(period / 2)),
        int(np.ceil(1.5 * period)),
        [np.argmax(binned[: int(period) + 1])],
    )
    while peaks[-1] + far <= len(binned):
        peaks.append(peaks[-1] + near + np.argmax(binned[peaks[-1] + near : peaks[-1] + far]))
    high = (
        interpolate.CubicSpline(peaks, binned[peaks], bc_type="natural")(np.arange(peaks[0], peaks[-1]))
        > 20.001
    )
    number = ndimage.label(high)[1]
    return high.mean(), 6 * high.sum() / number if number else np.nan
