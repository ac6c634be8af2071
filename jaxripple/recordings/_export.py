"""Simulated rates, fields and spikes as Neo objects and NWB files."""

from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxripple._errors import InputError
from jaxripple._status import Status
from jaxripple.engine.loop import Trial
from jaxripple.recordings.files._channels import import_optional
from jaxripple.recordings.files._nwb import FORMAT_VERSION, SIMULATION, new_file, save

if TYPE_CHECKING:
    import neo

_FIELD_DESCRIPTION = "A model of the field potential, in arbitrary units"


def to_neo(trial: Trial, *, field: ArrayLike | None = None) -> "neo.Block":
    """Convert a simulation to Neo's objects. Values lie at the middle of their step.

    Args:
        trial: What `simulate` returned, or a batch of such trials with any leading axes.
        field: A model of the field potential, in the shape of `trial.rate` and in arbitrary units.

    Returns:
        A `neo.Block` with a segment per trial, the last axis of a batch running fastest. A segment has an
            `AnalogSignal` (Hz) per population, named `rate` or like `rate_E`, and a `SpikeTrain` (ms) per
            recorded cell with the annotations `population` and `cell`. Neo has no arbitrary unit, so the
            signal `field` is dimensionless and has the annotation `unit="a.u."`.
    """
    neo, units = (import_optional(package, "the export to Neo") for package in ("neo", "quantities"))
    block = neo.Block(name="jaxripple", format_version=FORMAT_VERSION, jaxripple_version=version("jaxripple"))
    populations, dt = _populations(trial), trial.dt * units.ms
    fields, start = _fields(trial, field), trial.start * units.ms
    clock = {"sampling_period": dt, "t_start": start + dt / 2}
    for index, status in enumerate(_statuses(trial)):
        segment = neo.Segment(name=f"trial {index}", index=index, status=status)
        for population, (rates, spikes) in populations.items():
            segment.analogsignals.append(
                neo.AnalogSignal(rates[index], units="Hz", name=_series_name(population), **clock)
            )
            segment.spiketrains.extend(
                [
                    neo.SpikeTrain(
                        start + _spike_steps(spikes[index, :, cell]) * dt,
                        t_start=start,
                        t_stop=start + rates.shape[1] * dt,
                        population=population,
                        cell=cell,
                    )
                    for cell in range(spikes.shape[-1])
                ]
            )
        if fields is not None:
            segment.analogsignals.append(
                neo.AnalogSignal(
                    fields[index],
                    units="dimensionless",
                    name="field",
                    description=_FIELD_DESCRIPTION,
                    unit="a.u.",
                    **clock,
                )
            )
        block.segments.append(segment)
    return block


def write_nwb(trial: Trial, file: str | Path, *, field: ArrayLike | None = None) -> None:
    """Write a new NWB file. The trials of a batch follow each other, and the `trials` table marks them.

    The processing module `simulation` has a `TimeSeries` per population, named `rate` or like `rate_E`.
    The `units` table has a row per recorded cell. Values lie at the middle of their step.

    Args:
        trial: A trial, or a batch of them with any leading axes, of which the last runs fastest.
        file: The file to create. An existing one is never overwritten.
        field: A model of the field potential, in the shape of `trial.rate`. It becomes the series `field`,
            with the unit "a.u.".
    """
    pynwb = import_optional("pynwb", "the export to NWB")
    populations, dt = _populations(trial), trial.dt / 1000
    fields, start = _fields(trial, field), trial.start / 1000
    clock = {"starting_time": start + dt / 2, "rate": 1 / dt}
    nwb = new_file(SIMULATION, {})
    nwb.add_trial_column("status", "What became of the trial")
    length = trial.rate.shape[-1] * dt
    for index, status in enumerate(_statuses(trial)):
        nwb.add_trial(
            start_time=start + index * length, stop_time=start + (index + 1) * length, status=status
        )
    module = nwb.create_processing_module("simulation", "What the network did, trial after trial")
    if fields is not None:
        module.add(
            pynwb.TimeSeries(
                name="field", description=_FIELD_DESCRIPTION, data=fields.ravel(), unit="a.u.", **clock
            )
        )
    for population, (rates, spikes) in populations.items():
        module.add(
            pynwb.TimeSeries(
                name=_series_name(population),
                description="Spikes per cell and second",
                data=rates.ravel(),
                unit="Hz",
                **clock,
            )
        )
        for cell in range(spikes.shape[-1]):
            if nwb.units is None:
                nwb.units = pynwb.misc.Units(name="units", description="The recorded cells", resolution=dt)
                nwb.add_unit_column("population", "The population of the cell")
                nwb.add_unit_column("cell", "Its index there")
            times = start + _spike_steps(spikes[..., cell].ravel()) * dt
            nwb.add_unit(spike_times=times, population=population, cell=cell)
    save(nwb, file)


def _populations(trial: Trial) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return each population's rates, shape (trials, steps), and spikes, shape (trials, steps, cells).

    The only population of a network has the empty name.
    """
    if not isinstance(trial, Trial):
        raise InputError(f"cannot export a {type(trial).__name__}; give the Trial that `simulate` returns")
    found = {}
    for name, part in (trial.populations or {"": trial}).items():
        rates = np.asarray(part.rate).reshape(-1, part.rate.shape[-1])
        spikes = np.zeros((*rates.shape, 0), bool) if part.spikes is None else np.asarray(part.spikes)
        found[name] = rates, spikes.reshape(*rates.shape, spikes.shape[-1])
    return found


def _fields(trial: Trial, field: ArrayLike | None) -> np.ndarray | None:
    """Check the field against the trial, and return it in shape (trials, steps)."""
    if field is None:
        return None
    values = np.asarray(field)
    if values.shape != trial.rate.shape or values.dtype.kind not in "fiu":
        raise InputError(
            f"field is {values.dtype} of shape {values.shape}; "
            f"give numbers in the rate's shape {trial.rate.shape}"
        )
    return values.reshape(-1, values.shape[-1])


def _statuses(trial: Trial) -> list[str]:
    return [Status(int(status)).name.lower() for status in np.ravel(trial.status)]


def _spike_steps(spikes: np.ndarray) -> np.ndarray:
    return np.flatnonzero(spikes) + 0.5


def _series_name(population: str) -> str:
    return f"rate_{population}".rstrip("_")
