"""The compiled loops against their NumPy twins and against plain sums."""

import os
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.mmgamp import Frame, Link
from gnuradio.mmgamp.dsp.correlator import Correlator, peaks, window_sums
from gnuradio.mmgamp.dsp.sample_buffer import SampleBuffer
from gnuradio.mmgamp.model.pulse import shape
from gnuradio.mmgamp.model.sync_words import delayed_copies
from gnuradio.mmgamp.sync.matched_filter import MatchedFilter, Timing
from gnuradio.mmgamp.sync.slot_model import SlotModel
from radio_bench import gaussian

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("length", [7, 32, 200])
def test_a_correlation_is_the_plain_sum(length):
    templates, samples = gaussian(RNG, 2, length), gaussian(RNG, 3, 2500).astype(np.complex64)
    power, energy = Correlator(templates, (0.0, 0.125))(samples)
    x = samples - samples[:, ::37].mean(axis=1, keepdims=True)
    expected = [
        sum(abs(np.correlate(row, t * turn)) ** 2 for row in x for t in templates)
        for turn in (1, np.exp(0.25j * np.pi * np.arange(length)))
    ]
    np.testing.assert_allclose(power, np.max(expected, axis=0), rtol=1e-3)
    sums = np.convolve(np.sum(abs(x) ** 2, axis=0), np.ones(length), "valid")
    np.testing.assert_allclose(energy, sums, rtol=1e-4)


def test_window_sums_and_peaks_follow_their_definitions():
    values, allowed = RNG.random(500), RNG.random(500) < 0.2
    np.testing.assert_allclose(
        window_sums(values, 13), np.convolve(values, np.ones(13), "valid"), 1e-5
    )
    masked = values * allowed
    best = [n for n in np.flatnonzero(allowed) if masked[n] == masked[max(n - 6, 0) : n + 7].max()]
    assert peaks(values, allowed, 6) == best


@pytest.mark.parametrize("route", ["_by_kernel", "_by_fft"])
@pytest.mark.parametrize(("sps", "rolloff"), [(2, 0.25), (3, 0.1), (8, 1.0)])
def test_the_matched_filter_returns_the_symbols_that_were_sent(route, sps, rolloff):
    link, symbols = Link(sps=sps, rolloff=rolloff), gaussian(RNG, 2, 200)
    samples = shape(link, symbols)
    start, delays = (samples.shape[1] - 200 * sps) / 2, np.array([0.0, 3.0])
    samples *= np.exp(2j * np.pi * (0.01 * (np.arange(samples.shape[1]) - start) + 0.2))
    samples = np.array([np.pad(samples[0], (0, 3)), np.pad(samples[1], (3, 0))])
    buffer = SampleBuffer.holding(np.pad(samples, ((0, 0), (500, 500))) + np.complex64(1j), -500)
    timing = Timing(start, delays, np.full(2, 1j, np.complex64), 0.01, phase=0.2)
    found = getattr(MatchedFilter(link), route)(buffer, timing, 0, 200)
    assert np.mean(abs(found - symbols) ** 2) < 10**-6.3


@pytest.mark.parametrize("taps", [5, 70])
def test_a_slots_taps_are_the_least_squares_ones(taps):
    frame = Frame(Link(taps=taps, num_pilots=512))
    model = SlotModel(frame)
    slots = gaussian(RNG, 12, 2, model.span).astype(np.complex64)
    found, fitted = model.fit(slots)
    copies = delayed_copies(frame.sync_sequences[5:6], taps)
    expected = np.linalg.lstsq(copies.T, slots[5].T, rcond=None)[0].T
    np.testing.assert_allclose(found[5], expected, atol=1e-4)
    np.testing.assert_allclose(fitted[5], expected @ copies, atol=1e-4)


def test_without_numba_the_same_frames_are_found(checkout):
    script = """
import numpy as np
from gnuradio.mmgamp import Link
from gnuradio.mmgamp.sync.preamble.synchroniser import Synchroniser
from radio_bench import record_link, search_all
for link in Link(tx=2), Link(tx=2, subcarriers=16, num_pilots=4):
    samples = record_link(link, np.array([[1, 2j], [1, -1]]), 20, cfo=0.03, delay=0.3)
    for frame in search_all(Synchroniser(link, 2), samples)[0]:
        print(frame.start + frame.timing, 1e3 * frame.cfo, *abs(frame.symbols[:, 170]))
"""
    environment = os.environ | {"PYTHONPATH": str(checkout / "tests" / "support")}
    compiled, plain = (
        subprocess.check_output([sys.executable, "-c", script], env=environment | extra).split()
        for extra in ({}, {"MMGAMP_NO_NUMBA": "1"})
    )
    assert len(compiled) == 32
    np.testing.assert_allclose(np.array(plain, float), np.array(compiled, float), atol=5e-3)
