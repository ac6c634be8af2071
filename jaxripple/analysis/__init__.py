"""Measures of population rates and field potentials. They take arrays and return arrays.

Time is the last axis of a trace, and any leading axes are batches, such as trials. Sample `i` stands for the
time `(i + 0.5) dt`, in ms. Every function works under `jit` and `vmap`, provided that `dt` and the options
are plain numbers. A measure that is not defined for a trace is NaN.
"""

from jaxripple.analysis._cycles import Cycles, cycles, smooth
from jaxripple.analysis._episodes import Episodes, MarkovChain, episodes, markov_chain
from jaxripple.analysis._field import field_proxy
from jaxripple.analysis._firing import cv_isi, full_synchrony_drive, saturation, unit_rate
from jaxripple.analysis._rhythm import burst_frequency, lag
from jaxripple.analysis._ripple import Ripple, ripple
from jaxripple.analysis._spectrogram import Spectrogram, ridge, spectrogram
from jaxripple.analysis._surges import surges
from jaxripple.analysis.slopes import ifa_interval, ifa_slope, ifa_slope_per_trial, mean_frequency
from jaxripple.analysis.spectra import Spectrum, network_frequency, spectrum
from jaxripple.analysis.traces import binned

__all__ = [
    "Cycles",
    "Episodes",
    "MarkovChain",
    "Ripple",
    "Spectrogram",
    "Spectrum",
    "binned",
    "burst_frequency",
    "cv_isi",
    "cycles",
    "episodes",
    "field_proxy",
    "full_synchrony_drive",
    "ifa_interval",
    "ifa_slope",
    "ifa_slope_per_trial",
    "lag",
    "markov_chain",
    "mean_frequency",
    "network_frequency",
    "ridge",
    "ripple",
    "saturation",
    "smooth",
    "spectrogram",
    "spectrum",
    "surges",
    "unit_rate",
]
