"""Recordings of hidden networks, made with SciPy and with none of the rig's code."""

import numpy as np
from scipy import signal

import jaxripple as jr

RATE, SAMPLES = 2000, 240
_NOISE = 0.1  # its SD within the band, over the height of a typical ripple


def recorded(model: jr.Model, events: int, seed: int, **choices: object) -> jr.recordings.Rig:
    """Simulate events, add pink noise, band-pass them from 80 to 300 Hz, and cut rows around their peaks."""
    random = np.random.default_rng(seed)
    network = jr.Spiking(trials=events, seed=10**6 + seed, traces=True, scheme=model.fast_scheme)
    experiment = network.experiment(model, "ifa", **({"population": "I"} | choices))
    network = network.prepared(experiment)
    fields = np.asarray(jr.analysis.field_proxy(network.evaluate(experiment)["rate"], network.dt))
    fields = signal.resample_poly(fields, round(RATE * network.dt / 10), 100, axis=1, padtype="line")
    sections = signal.butter(4, (80, 300), "bandpass", fs=RATE, output="sos")
    fields = signal.sosfiltfilt(sections, np.pad(fields, ((0, 0), (SAMPLES, SAMPLES)), mode="edge"))
    envelope = np.abs(signal.hilbert(fields))
    envelope[:, : SAMPLES + 30] = 0  # a network may begin with a burst
    peaks = envelope[:, : -SAMPLES // 2].argmax(1)
    rows = np.stack(
        [row[at - SAMPLES // 2 : at + SAMPLES // 2] for row, at in zip(fields, peaks, strict=True)]
    )

    spectrum = np.fft.rfft(random.normal(size=(events + 600, 4 * SAMPLES)))
    noise = signal.sosfiltfilt(sections, np.fft.irfft(spectrum / np.sqrt(1 + np.arange(spectrum.shape[1]))))
    noise = noise[:, SAMPLES : 2 * SAMPLES] * _NOISE / noise.std()
    rows = rows / envelope.max(1).mean() + noise[:events]
    return jr.recordings.Rig.of(
        rows, rate=RATE, events_in_rows=True, background=noise[events:], prefilter=(80, 300)
    )
