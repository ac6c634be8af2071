"""Arrays in, measures out.

Time is the last axis and leading axes are batches. Sample `i` of a rate stands for the time
`(i + 0.5) dt`, in ms. Every function works under `jit` and `vmap`, with `dt` and the options static.
An undefined measure is NaN.
"""

from jaxripple.analysis._cycles import Cycles, cycles, smooth
from jaxripple.analysis._episodes import Episodes, episodes, markov_chain
from jaxripple.analysis._field import field_proxy
from jaxripple.analysis._firing import cv_isi, full_synchrony_drive, saturation, unit_rate
from jaxripple.analysis._rhythm import burst_frequency, lag
from jaxripple.analysis._ripple import Ripple, ripple
from jaxripple.analysis._spectrogram import ridge, spectrogram
from jaxripple.analysis._spectrum import network_frequency, spectrum
from jaxripple.analysis._surges import surges
from jaxripple.analysis.slopes import ifa_interval, ifa_slope, ifa_slope_per_trial, mean_frequency
from jaxripple.analysis.traces import binned

__all__ = [
    "Cycles",
    "Episodes",
    "Ripple",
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
