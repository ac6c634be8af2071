"""Simulate a hidden network, analyse its exported rate and its noisy field, and fit a network to that."""

import _synthetic as synthetic
import jax
import numpy as np
from _common import report, start

import jaxripple as jr
from jaxripple import analysis, plot, recordings
from jaxripple.fit import fit

quick, out = start(__doc__)
cells, trials = (500, 4) if quick else (10_000, 100)
hidden = jr.Reduced(n_neurons=cells, delay=1.4, slope=0.28, peak=8.0)


@jax.jit
def simulate(keys: jax.Array) -> tuple[jr.Trial, tuple[jax.Array, jax.Array]]:
    ramp, record = hidden.ramp, jr.Record(spikes=20)
    batch = jax.vmap(lambda key: jr.simulate(hidden, key, drive=ramp, record=record))(keys)
    cycles = analysis.cycles(batch.rate, batch.dt, window=ramp.window)
    return batch, (analysis.mean_frequency(cycles), analysis.ifa_slope(cycles))


simulated, truth = simulate(jax.random.split(jax.random.key(123), trials))
recordings.write_nwb(simulated, out / "hidden.nwb")

found = recordings.analyze(out / "hidden.nwb")
measured = {
    "the simulation's own measures": truth,
    "analysed from the file": (found.mean_frequency_hz, found.ifa_slope_hz_per_ms),
}
as_field = recordings.analyze(out / "hidden.nwb", recordings.Detector(signal="field"))
measured["the same, taken as a field"] = as_field.mean_frequency_hz, as_field.ifa_slope_hz_per_ms

field = analysis.field_proxy(simulated.rate, simulated.dt)
ripples = {
    "the simulation's own field": analysis.ripple(field, simulated.dt, window=hidden.ramp.window),
    "its rate, analysed from the file": found,
}
for noise in (0.05, 0.1)[: 1 if quick else None]:
    trace, rate = synthetic.as_recorded(np.asarray(field), simulated.dt, noise)
    np.savez(file := out / f"field_{noise}.npz", lfp=trace, fs=rate)
    ripples[f"its field with noise of {noise}, analysed from a file"] = noisy = recordings.analyze(file)

if not quick:
    plot.recorded_events(noisy).savefig(out / "events.png", dpi=150)
    fitted = fit(recordings.to_target(noisy, ripple=True), jr.Reduced(n_neurons=cells))
    audit = jr.ifa(fitted.model, seed=77)
    plot.recording_and_fit(noisy, audit).savefig(out / "fit.png", dpi=150)
    ripples["the network fitted to that, on a new seed"] = audit.ripple
    report(
        out,
        [f"parameter (converged: {fitted.converged})", "hidden", "fitted"],
        ([name, getattr(hidden, name), f"{value:.3f}"] for name, value in fitted.fitted.items()),
    )
report(
    out,
    ["", "events", "ripple frequency (Hz)", "ripple slope (Hz/ms)", "ripple duration (ms)"],
    (
        [
            name,
            one.events,
            f"{one.ripple_frequency_hz:.1f}",
            f"{one.ripple_slope_hz_per_ms:.2f}",
            f"{one.ripple_duration_ms:.1f}",
        ]
        for name, one in ripples.items()
    ),
)
report(
    out,
    ["", "mean frequency (Hz)", "IFA slope (Hz/ms)"],
    ([name, f"{frequency:.1f}", f"{slope:.2f}"] for name, (frequency, slope) in measured.items()),
)
