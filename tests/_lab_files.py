"""Writers of labs' formats, from their specifications. Each takes int16 of shape (samples, channels)."""

import datetime
import json
import struct

import numpy as np
import pytest

RATE = 1250


def neuroscope(file, counts, lfp_rate=RATE, skip=()):
    counts.astype("<i2").tofile(file)
    channels = "".join(f'<channel skip="{int(i in skip)}">{i}</channel>' for i in range(counts.shape[1]))
    file.with_suffix(".xml").write_text(
        f"<?xml version='1.0'?><parameters><acquisitionSystem><nBits>16</nBits><nChannels>{counts.shape[1]}"
        "</nChannels><samplingRate>20000</samplingRate><voltageRange>20</voltageRange>"
        "<amplification>1000</amplification><offset>0</offset></acquisitionSystem>"
        f"<fieldPotentials><lfpSamplingRate>{lfp_rate}</lfpSamplingRate></fieldPotentials>"
        f"<anatomicalDescription><channelGroups><group>{channels}</group></channelGroups>"
        "</anatomicalDescription></parameters>"
    )
    return file


def neuralynx(file, trace, *, pause_after=None, start=7.0, true_rate=RATE, jitter=0):
    """Records of 512 samples. The last one, and the one before a pause of 2 s, are only partly filled."""
    header = (
        f"######## Neuralynx Data File Header\r\n-FileType NCS\r\n-RecordSize 1044\r\n"
        f"-AcqEntName {file.stem.partition('_')[0]}\r\n"
        '-ApplicationName Cheetah "6.3.2"\r\n-TimeCreated 2020/01/02 10:00:00\r\n-ADChannel 1\r\n'
        f"-HardwareSubSystemType DigitalLynxSX\r\n-SamplingFrequency {RATE}\r\n-ADBitVolts 0.000000250\r\n"
        "-InputRange 8192\r\n-InputInverted True\r\n"
    )
    random, cut = np.random.default_rng(0), pause_after or len(trace)
    with file.open("wb") as stream:
        stream.write(header.encode().ljust(16384, b"\0"))
        for low, high, delay in ((0, cut, 0), (cut, len(trace), 2)):
            for first in range(low, high, 512):
                part = trace[first : min(high, first + 512)]
                time = round(1e6 * (start + delay + first / true_rate) + jitter * random.normal())
                stream.write(
                    np.array(time, "<u8").tobytes() + np.array([1, RATE, len(part)], "<u4").tobytes()
                )
                stream.write(part.astype("<i2").tobytes().ljust(1024, b"\0"))
    return file


def open_ephys(folder, counts, numbers=None, place="Record Node 101/experiment1/recording1"):
    """A recording with a stream at 30 kHz and, second, the wanted one."""
    folder = folder / place
    streams = []
    for name, rate, data in (("Probe-100.AP", 30_000, counts[:9]), ("Probe-100.LFP", RATE, counts)):
        (stream := folder / "continuous" / name).mkdir(parents=True)
        data.astype("<i2").tofile(stream / "continuous.dat")
        np.save(
            stream / "sample_numbers.npy",
            (np.arange(len(counts)) if numbers is None else numbers)[: len(data)],
        )
        channels = [
            {"channel_name": f"CH{index + 1}", "bit_volts": 0.195, "units": "uV"}
            for index in range(data.shape[1])
        ]
        streams.append(
            {
                "folder_name": f"{name}/",
                "sample_rate": rate,
                "num_channels": len(channels),
                "channels": channels,
            }
        )
    (folder / "structure.oebin").write_text(json.dumps({"continuous": streams, "events": [], "spikes": []}))
    return stream / "continuous.dat"


def brainvision(file, counts, form="INT_16", orientation="MULTIPLEXED"):
    data = counts.astype({"INT_16": "<i2", "IEEE_FLOAT_32": "<f4"}[form])
    (data if orientation == "MULTIPLEXED" else data.T).tofile(file)
    channels = "".join(f"Ch{index + 1}=E{index},,0.5,µV\n" for index in range(counts.shape[1]))
    file.with_suffix(".vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={file.name}\n"
        f"DataFormat=BINARY\nDataOrientation={orientation}\nNumberOfChannels={counts.shape[1]}\n"
        f"; In microseconds\nSamplingInterval=800\n[Binary Infos]\nBinaryFormat={form}\n"
        f"[Channel Infos]\n{channels}[Coordinates]\nCh1=1,0,0\n",
        encoding="cp1252",
    )
    return file


def spikeglx(file, counts, probe=0, more=""):
    """Two channels saved out of a probe's four, and its sync word. On a 1.0 probe their LF gains differ."""
    np.c_[counts, counts[:, 0] * 0].astype("<i2").tofile(file)
    band, volts, steps = ("AP", 0.5, 8192) if probe else ("LF", 0.6, 512)
    table = "".join(f"({i} 0 0 {i})" if probe else f"({i} 0 0 500 {125 * (i + 1)} 1)" for i in range(4))
    file.with_suffix(".meta").write_text(
        f"typeThis=imec\nnSavedChans=3\nimSampRate={RATE}\nimAiRangeMax={volts}\nimMaxInt={steps}\n"
        f"imDatPrb_type={probe}\nfileSizeBytes={6 * len(counts)}\n~imroTbl=({probe},4){table}\n"
        f"~snsChanMap=(4,4,1)({band}2;6:6)({band}3;7:7)(SY0;8:8)\n{more}"
    )
    return file


def edf(file, counts, bits=16, start=None):
    """By edfio, with a slower signal in front."""
    edfio = pytest.importorskip("edfio")
    whole, signal = (edfio.Edf, edfio.EdfSignal) if bits == 16 else (edfio.Bdf, edfio.BdfSignal)
    limits = {
        "physical_range": (-16284, 16483.5),
        "digital_range": (-32768, 32767),
        "physical_dimension": "uV",
    }
    signals = [signal(np.zeros(len(counts) // 5), RATE / 5, label="EMG", **limits)]
    signals += [
        signal(0.5 * trace + 100, RATE, label=f"LFP {i}", **limits) for i, trace in enumerate(counts.T)
    ]
    whole(signals, annotations=[edfio.EdfAnnotation(0.5, None, "sleep")], starttime=start).write(file)
    return file


def abf(file, sweeps, inputs, units, mode=5, onsets=None):
    """Version 1 at 10 kHz, of shape (sweeps, samples, channels). With `onsets` its header is long."""
    count, header = len(inputs), bytearray(5632 if onsets else 2048)
    fields = {
        0: ("4sfhi", b"ABF ", 1.3, mode, sweeps.size),
        16: ("i", len(sweeps)),
        40: ("i", len(header) // 512),
    }
    fields |= {120: ("hf", count, 100 / count), 138: ("i", sweeps[0].size), 244: ("f", 10), 252: ("i", 2**15)}
    fields |= {410: ("16h", *inputs, *[-1] * (16 - count)), 730: ("16f", *[1] * 16), 1050: ("16f", *[1] * 16)}
    fields[922] = ("16f", *(0.01 * (1 + np.arange(16))))
    for adc, unit in zip(inputs, units, strict=True):
        fields |= {
            442 + 10 * adc: ("10s", f"IN {adc}".ljust(10).encode()),
            602 + 8 * adc: ("8s", unit.ljust(8)),
        }
    if onsets:  # in units of 12.5 us
        table = [value for onset in onsets for value in (round(onset / 12.5e-6), sweeps[0].size)]
        fields |= {92: ("ii", 10, len(onsets)), 130: ("f", 12.5), 5120: (f"{len(table)}i", *table)}
        fields |= {4512: ("h", 1), 4576: ("f", 5)}  # an amplifier reports its gain for input 0
    for place, (form, *values) in fields.items():
        struct.pack_into(f"<{form}", header, place, *values)
    file.write_bytes(header + sweeps.astype("<i2").tobytes())
    return file


def hdf5(file, counts):
    with pytest.importorskip("h5py").File(file, "w") as stream:
        lfp = stream.create_dataset("session/lfp", data=counts, compression="gzip")
        lfp.attrs.update(sampling_rate=RATE, units="mV", conversion=0.5)
        stream.create_dataset("session/emg", data=counts[:, 0]).attrs["fs"] = 1000
    return file


def nwb(file, counts, timestamps, ids=None, edit=None):
    """Two series named `ElectricalSeries`: a raw one at 30 kHz, and the wanted one under `LFP`."""
    pynwb = pytest.importorskip("pynwb")
    session = pynwb.NWBFile("session", "id", datetime.datetime.now(datetime.UTC))
    group = session.create_electrode_group("shank", "", "CA1", session.create_device("probe"))
    ids = ids or range(counts.shape[1])
    session.add_electrode_column("bad_channel", "Electrode 9 is bad")
    for number in reversed(range(max(ids) + 1)):  # so that a row's number is not its id
        session.add_electrode(id=number, group=group, location="CA1", bad_channel=number == 9)

    def series(**fields):
        region = session.create_electrode_table_region([max(ids) - number for number in ids], "all")
        return pynwb.ecephys.ElectricalSeries(name="ElectricalSeries", electrodes=region, **fields)

    session.add_acquisition(series(data=counts[:99], rate=30_000.0))
    lfp = session.create_processing_module("ecephys", "").add(pynwb.ecephys.LFP())
    lfp.add_electrical_series(series(data=counts, timestamps=timestamps, conversion=1e-6))
    if edit:
        edit(session)
    with pynwb.NWBHDF5IO(file, "w") as writer:
        writer.write(session)
    return file
