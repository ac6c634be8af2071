"""Simulated rates and spikes as Neo objects and NWB files."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from jaxripple._status import Status
from jaxripple.engine.loop import Trial
from jaxripple.recordings.files._channels import optional
from jaxripple.recordings.files._nwb_writing import FORMAT_VERSION, SIMULATION, new_file, save


def to_neo(trial: Trial) -> Any:
    """A `neo.Block` with a segment for the trial, or for each of a batch.

    A segment has an `AnalogSignal` per population, named `rate` or like `rate_E`, and a `SpikeTrain` per
    recorded cell with the annotations `population` and `cell`. Values lie at the middle of their step.
    """
    neo, units = (optional(package, "the export to Neo") for package in ("neo", "quantities"))
    block = neo.Block(name="jaxripple", format_version=FORMAT_VERSION, jaxripple_version=version("jaxripple"))
    populations, dt = _populations(trial), trial.dt * units.ms
    for index, status in enumerate(_statuses(trial)):
        segment = neo.Segment(name=f"trial {index}", index=index, status=status)
        for population, (rates, spikes) in populations.items():
            segment.analogsignals.append(
                neo.AnalogSignal(
                    rates[index], units="Hz", sampling_period=dt, t_start=dt / 2, name=_title(population)
                )
            )
            segment.spiketrains.extend(
                [
                    neo.SpikeTrain(
                        _steps(spikes[index, :, cell]) * dt,
                        t_stop=rates.shape[1] * dt,
                        population=population,
                        cell=cell,
                    )
                    for cell in range(spikes.shape[-1])
                ]
            )
        block.segments.append(segment)
    return block


def write_nwb(trial: Trial, file: str | Path) -> None:
    """Write a new NWB file. The trials of a batch follow each other, and the `trials` table marks them.

    The processing module `simulation` has a `TimeSeries` per population, named `rate` or like `rate_E`.
    The `units` table has a row per recorded cell. Values lie at the middle of their step.
    """
    pynwb = optional("pynwb", "the export to NWB")
    populations, dt = _populations(trial), trial.dt / 1000
    nwb = new_file(SIMULATION, {})
    nwb.add_trial_column("status", "What became of the trial")
    length = trial.rate.shape[-1] * dt
    for index, status in enumerate(_statuses(trial)):
        nwb.add_trial(start_time=index * length, stop_time=(index + 1) * length, status=status)
    module = nwb.create_processing_module("simulation", "Population rates")
    for population, (rates, spikes) in populations.items():
        module.add(
            pynwb.TimeSeries(
                name=_title(population),
                description="Spikes per cell and second",
                data=rates.ravel(),
                unit="Hz",
                starting_time=dt / 2,
                rate=1 / dt,
            )
        )
        for cell in range(spikes.shape[-1]):
            if nwb.units is None:
                nwb.units = pynwb.misc.Units(name="units", description="The recorded cells", resolution=dt)
                nwb.add_unit_column("population", "The population of the cell")
                nwb.add_unit_column("cell", "Its index there")
            nwb.add_unit(spike_times=_steps(spikes[..., cell].ravel()) * dt, population=population, cell=cell)
    save(nwb, file)


def _populations(trial: Trial) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Rates (trials, steps) and spikes (trials, steps, cells). A lone population has no name."""
    found = {}
    for name, part in (trial.populations or {"": trial}).items():
        rates = np.asarray(part.rate).reshape(-1, part.rate.shape[-1])
        spikes = np.zeros((*rates.shape, 0), bool) if part.spikes is None else np.asarray(part.spikes)
        found[name] = rates, spikes.reshape(*rates.shape, spikes.shape[-1])
    return found


def _statuses(trial: Trial) -> list[str]:
    return [Status(int(status)).name.lower() for status in np.ravel(trial.status)]


def _steps(spikes: np.ndarray) -> np.ndarray:
    return np.flatnonzero(spikes) + 0.5


def _title(population: str) -> str:
    return f"rate_{population}".rstrip("_")
