"""What carries over from frame to frame: the flywheel, the count, the phase and the delays."""

import time

import numpy as np
import pytest
from faulty_radios import simulate
from gnuradio.mmgamp import Frame, FrameEstimator, Link
from gnuradio.mmgamp.model.pulse import shape, shaped_frame
from gnuradio.mmgamp.sync.preamble import acquisition
from gnuradio.mmgamp.sync.preamble.flywheel import Flywheel
from gnuradio.mmgamp.sync.preamble.synchroniser import Synchroniser
from radio_bench import LEAD, gaussian, record, record_link, search_all, split

LINK = Link(tx=2, rx=2)
H = gaussian(np.random.default_rng(0), 2, 2)
PERIOD = shaped_frame(LINK).shape[1]


def test_the_flywheel_follows_the_least_squares_line():
    starts = 100 + 700.3 * np.arange(30) + np.random.default_rng(0).normal(0, 0.1, 30)
    flywheel = Flywheel([], tolerance=1)
    for start in starts:
        flywheel.note(start, 0.01)
    assert flywheel.due() == pytest.approx(
        np.polyval(np.polyfit(range(30), starts, 1), 30), abs=0.01
    )


def test_the_flywheel_guesses_coasts_and_keeps_its_period_over_an_overflow():
    flywheel = Flywheel([500, 548], tolerance=1)
    assert flywheel.due() is None
    flywheel.note(0, 0.01)
    assert flywheel.due() == 500
    flywheel.miss()
    assert flywheel.due() == 548
    for start in (548, 1096, 1644 - 37):
        flywheel.note(start, 0.01)
    flywheel.miss()
    assert flywheel.due() == pytest.approx(1644 - 37 + 2 * 548)
    for _ in range(8):
        flywheel.miss()
    assert flywheel.due() is None


def test_once_locked_no_payload_is_searched_and_a_change_is_still_noticed(monkeypatch):
    link, searched, search = Link(tx=2, rx=2, payload=20_000), [], acquisition.ChirpSearch.match

    def counted(self, buffer, start, count):
        searched.append(count)
        return search(self, buffer, start, count)

    monkeypatch.setattr(acquisition.ChirpSearch, "match", counted)
    period = shaped_frame(link).shape[1]
    samples = np.delete(record_link(link, H, 20, frames=12), 7 * period - np.arange(999), axis=1)
    frames, rejections = search_all(Synchroniser(link, 2, payload=False), samples)
    expected = LEAD + 24 + period * np.arange(12) - 999 * (np.arange(12) >= 7)
    assert [frame.start for frame in frames] == expected.tolist() and not rejections
    assert sum(searched) < 5 * period


def test_frames_keep_the_transmitters_count_over_skips_fades_and_overflows(monkeypatch):
    samples, clock = record_link(LINK, H, 20, frames=60), iter(np.arange(0, 99, 0.002))
    samples[:, LEAD + 8 * PERIOD : LEAD + 11 * PERIOD] *= 1e-6
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    monkeypatch.setattr("gnuradio.mmgamp.sync.preamble.synchroniser._LIVE_SHARE", 0.1)
    monkeypatch.setattr("gnuradio.mmgamp.sync.preamble.synchroniser._LIVE_BURST", 0.01)
    search, gap, lost = Synchroniser(LINK, 2, live=True), LEAD + 20 * PERIOD + 300, 2000
    found = search.push(samples[:, :gap]) + search.mark_gap(lost)
    frames, _ = split(found + search.push(samples[:, gap + lost :]) + search.flush())
    sent = [(frame.start + lost * (frame.start > gap) - LEAD) // PERIOD for frame in frames]
    assert search.skipped and sent[-1] > 24
    assert [frame.number for frame in frames] == sent


def test_the_phase_runs_on_from_frame_to_frame_less_one_steady_offset():
    frames, _ = search_all(Synchroniser(LINK, 2), record_link(LINK, H, 30, frames=12, cfo=0.0123))
    phases = [np.angle(np.vdot(H, e.H)) for e in FrameEstimator(LINK, "ls").from_frames(frames)]
    left = 0.0123 - frames[0].impairments["steady_cfo"]
    assert abs(left) < 1e-5
    np.testing.assert_allclose(np.diff(np.unwrap(phases)), 2 * np.pi * left * PERIOD, atol=0.015)


@pytest.mark.parametrize("ppm", [0, 30])
def test_echoes_keep_their_taps_when_another_becomes_the_strongest(ppm):
    link, count = Link(tx=1, rx=2, taps=12, payload=500), 24
    sent = np.tile(shaped_frame(link), count)
    share = np.linspace(0.2, 1, sent.shape[1])
    paths = np.vstack([sent * share[::-1], np.roll(sent, 8, axis=1) * share])
    samples = record(paths, H, 30, frames=1, ppm=ppm, cfo=0.001)
    frames, _ = search_all(Synchroniser(link, 2), samples)
    taps = [abs(e.taps[:, 0, 0]) for e in FrameEstimator(link, "ls").from_frames(frames)]
    assert len(taps) == count and np.argmax(taps[0]) + 4 == np.argmax(taps[-1])
    assert len({tuple(sorted(np.argsort(each)[-2:])) for each in taps}) == 1


def test_a_payload_stays_in_step_to_its_end():
    link = Link(tx=2, rx=2, payload=6000)
    data = gaussian(np.random.default_rng(1), 2, 6000)
    sent = shape(link, np.tile(Frame(link).symbols(data), 4))
    frames, _ = search_all(Synchroniser(link, 2), record(sent, H, 35, frames=1, ppm=12))
    end, expected = frames[-1].symbols[:, -200:], (H @ data)[:, -200:]
    gain = np.vdot(expected, end) / np.vdot(expected, expected)
    assert np.mean(abs(end - gain * expected) ** 2) < 1.5 * 10**-3.5


def test_a_rate_that_the_radio_has_rounded_is_followed_once_it_is_stated():
    samples, search = record_link(LINK, H, 30, ppm=-976), Synchroniser(LINK, 2)
    assert not search_all(Synchroniser(LINK, 2), samples)[0]
    search.expect_drift(976e-6)
    frames, _ = search_all(search, samples)
    assert [round(frame.impairments["clock_ppm"], -2) for frame in frames] == [-1000] * 4


def test_weak_frames_with_many_taps_are_followed_at_the_right_carrier():
    link = Link(tx=2, rx=8, taps=16, num_pilots=128)
    runs = [simulate(link, -4, frames=16, seed=seed, cfo=0.007)[0] for seed in range(4)]
    frames = [frame for run in runs for frame in search_all(Synchroniser(link, 8), run)[0]]
    assert len(frames) >= 60
    np.testing.assert_allclose([frame.cfo for frame in frames], 0.007, atol=4e-4)
