"""What the quick mode of each experiment must find.

Expected values are the papers' or those of the manual's pages on validation. Quick modes use few cells and
short runs, so the tolerances are wider than those pages'.
"""

import re

import numpy as np
from numpy.testing import assert_allclose

CHECKS = {}


class Table:
    """A table that `report` wrote. Indexing gives the first number in each cell, or NaN if it has none."""

    def __init__(self, text):
        self.header, _, *self.rows = (line[2:-2].split(" | ") for line in text.splitlines())
        self.numbers = np.array([[first_number(cell) for cell in row] for row in self.rows])

    def __getitem__(self, index):
        return self.numbers[index]

    def column(self, index):
        return [row[index] for row in self.rows]


def numbers_in(cell):
    return [float(number) for number in re.findall(r"[-+]?\d+\.?\d*(?:e[-+]\d+)?", cell)]


def first_number(cell):
    return next(iter(numbers_in(cell)), np.nan)


def check_results(script, folder):
    """`script` is a name such as "validation/misses", which has written its results somewhere in `folder`."""
    [file] = folder.rglob("tables.md")
    CHECKS[script](*(Table(text) for text in file.read_text("utf-8").strip().split("\n\n")))


def of(folder):
    """Register a function as the check of the script of the same name. It gets that script's tables."""
    return lambda check: CHECKS.setdefault(f"{folder}/{check.__name__}", check)


thesis, braun, memmesheimer = map(of, ["schieferstein_2023", "braun_memmesheimer_2022", "memmesheimer_2010"])
avella, validation = map(of, ["avella_gonzalez_2012", "validation"])


@thesis
def drift_slopes(slopes, cycles):
    assert slopes.column(1) == ["4 + 3", "6 + 5", "11 + 10"]
    expected = [[-2.59, -1.83, -4.04], [-1.45, -0.80, -2.00], [-0.51, -0.25, -0.70]]
    assert_allclose(slopes[:, 3:], expected, rtol=0.02)
    assert_allclose(cycles[:, 0], [2.95, 4.15, 5.95, 8.30, 6.65, 3.35, 1.70])
    assert_allclose(cycles[:, 1], [-25.76, -22.71, -18.28, -12.40, 14.21, 22.45, 26.58], atol=0.05)
    assert_allclose(cycles[:, 2], [354.8, 327.9, 225.6, 170.2, 151.3, 121.3, 242.3], rtol=0.005)


@thesis
def average_cycle(periods):
    assert_allclose(periods[:2, 1], 1000 / 196.9, rtol=0.08)


@thesis
def constant_drive(drives):
    assert_allclose([float(end) for end in drives.rows[0][0].split(" to ")], [2.84, 9.757], atol=0.01)
    assert 7 < drives[0, 1] < 10


@thesis
def detailed(steady):
    assert_allclose(steady[1:, 1:3], [[177.5, 122], [245, 244]], rtol=0.1)


@thesis
def detailed_ramp(onset):
    assert_allclose(onset[1, 2], 237, atol=0.5)


@thesis
def escape_noise(_frequencies, errors, _onsets):
    assert errors[0, 1] < 25  # This is the percentage by which the cells miss their f-I curve.


@thesis
def hybrid(_, frequencies):
    assert 140 < frequencies[0, 2] < 320


@thesis
def hysteresis(excess):
    assert (excess[1:4, 1] > 0).all() and (excess[4:, 1] < 0).all()


@thesis
def ifa(slopes):
    assert slopes[0, 1] < -1
    assert_allclose(slopes[2, 1:], [-2.03, -0.69, -0.20], atol=0.015)


@thesis
def inhibition_first(scans, saturations):
    assert scans[0, 2] > scans[1, 2] > 150  # The ringing is faster without inhibition.
    assert_allclose(saturations[:3, 1], 1, atol=0.15)


@thesis
def mesoscopic(levels):
    assert_allclose(levels[0, 5], levels[0, 4], rtol=0.1)


@thesis
def onset(state):
    assert_allclose(state[0, [0, 2, 3, 4]], [4.3426, 1.4813, 305.32, 15.56], rtol=1e-3)
    assert_allclose(state[0, 1], 4.3426, rtol=0.1)


@thesis
def open_questions(unequal):
    assert unequal[0, 4] < -0.8
    assert_allclose(unequal[0, 5], 166, rtol=0.05)
    assert unequal[2, 5] > unequal[0, 5] + 15  # A spread of 0.05 among the cells speeds the ripple up.


@thesis
def parameter_map(errors):
    assert errors[0, 0] > 0 and errors[0, 1] < 30


@thesis
def performance_index(index):
    assert 0.4 < index[0, 2] < 1.2  # The theory suits the default network.


@thesis
def perturbation(slopes):
    first_cycles = [first_number(cell) for cell in slopes.column(3)]
    assert_allclose(first_cycles[0], 184, rtol=0.15)


@thesis
def phase_oscillators(frequencies):
    assert_allclose(frequencies[0, 3], 195.0, atol=0.2)


@thesis
def refractoriness(frequencies):
    assert_allclose(frequencies[1, 3:6], frequencies[0, 3:6], rtol=0.15)


@thesis
def regimes(spans):
    assert_allclose(spans[:, 1], [0.1, 0.6, 1.75, 2.95], atol=0.51)  # The drives are 0.5 apart.


@braun
def ca1(frequencies):
    assert_allclose(frequencies[0, 1:], [184, 186], rtol=0.08)


@braun
def ca1_scans(counts):
    assert counts[0, 2] >= 3 and counts[0, 3] == 0  # Broad drive gives ripples, but never with sparse firing.


@memmesheimer
def ca3(peaks):
    # Three seconds are too short for the rarer events of the other two networks.
    assert peaks[1, 1] > 0 and peaks[1, 4] > 2 * peaks[0, 4]
    assert_allclose(peaks[1, 3], 198, rtol=0.05)


@memmesheimer
def supralinear_conductance(fast, estimates):
    assert_allclose(fast[:, 1], [4.7, 1.2], atol=0.5)
    assert_allclose(estimates[0, [1, 2, 5]], [209, 192, 158])
    assert (np.diff(estimates[:, 1:], axis=0) < 0).all()


@memmesheimer
def supralinear_pulse(_, responses):
    assert_allclose(responses[0, 8:10], [42, 143], rtol=0.2)
    assert (responses[2, 2:8] < [20, 45, 60, 100, 160, 200]).all()  # Under linear coupling all pulses shrink.


@avella
def episode_durations(scans):
    assert scans[4, 4] < 0.2 < scans[5, 4]  # High episodes need the constant currents.


@avella
def mechanism(inputs, leads):
    allowed = {"high": (0.95, 1), "low": (0, 0), "alternating": (0.05, 0.95)}
    for printed, share in zip(inputs.column(2), inputs[:, 3], strict=True):
        assert allowed[printed][0] <= share <= allowed[printed][1]
    assert leads[0, 2] == 20 > leads[1, 2] and 0 < leads[0, 3] < leads[1, 3]


@avella
def waxing_waning(populations):
    assert (populations[:, 1] > 16).all() and (populations[:, 1] < 25).all()
    assert 0 < populations[0, 2] < 1


@validation
def misses(detailed, hybrid, ringing, ca1, chains, dendrites, _):
    assert_allclose(hybrid[0, 1], -62.3, atol=1)
    assert_allclose([ringing[0, 1], dendrites[0, 1]], [186, 38.9], rtol=0.1)
    assert_allclose([ca1[0, 1], chains[0, 1]], [1.88, 55], rtol=0.25)
    assert -2 < detailed[0, 1] < 0.3


@validation
def recovery(fits, counts):
    targets, audits = (np.array([numbers_in(cell) for cell in fits.column(index)]) for index in (0, 2))
    assert (abs(targets[:, 0] - 166) > 20).all()  # The network from which the fits start is far from both.
    assert counts[0, 0] == counts[0, 1] == 2
    assert_allclose(audits[:, 0], targets[:, 0], rtol=0.01)
    assert_allclose(audits[:, 1], targets[:, 1], atol=0.1)  # The audit adds its own noise to the fit's 0.05.


@validation
def posterior_coverage(intervals, posteriors):
    # True 90% intervals fail this once in 36 times. Those of the prior would fail the next.
    assert intervals[0, 1] >= 2
    assert intervals[0, 2] < 10
    assert posteriors[0, 0] == posteriors[0, 1] == 3


@validation
def brian2_spikes(spikes):
    assert (spikes[:, 2:] == spikes[:, 2:3]).all() and (spikes[:, 2] > 20).all()


@validation
def interventions_brian2(spikes):
    assert (
        (spikes[:, 1:] == spikes[:, 1:2]).all() and len(set(spikes[:, 1])) == 3 and (spikes[:, 1] > 20).all()
    )


@validation
def hodgkin_huxley_brian2(spikes):
    assert spikes[0, 1] == spikes[0, 2] > 0 and spikes[0, 3] < 0.25


@validation
def artefacts(chewing):
    _, found, false, ripple, _ = map(numbers_in, chewing.rows[0])
    assert found[0] == found[1] > 30 and false == [0]
    assert abs(ripple[0] - 180) < 2 and abs(ripple[1] + 1) < 0.1


@validation
def detectors(at_default, at_best, without_ripples):
    precision, recall = numbers_in(at_default.rows[0][1])
    assert precision >= 95 and recall >= 80 and at_best[1, 1] >= 90
    assert (without_ripples[:, 1] == 0).all()


@validation
def synthetic_ripples(errors, _coverage):
    assert (errors[:, 5] == 10).all() and (abs(errors[:, 6]) < 1).all() and (abs(errors[:, 8]) < 5).all()
    for _, low, high in map(numbers_in, errors.column(7)):
        assert -1.3 < low < -1 < high < -0.7
