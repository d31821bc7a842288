import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.recording import open_recording
from gnuradio.mmgamp.model.pilots import make_pilots
from gnuradio.mmgamp.reception.waveform_estimator import WaveformEstimator
from gnuradio.mmgamp.sync.waveform.search import WaveformSearch
from radio_bench import LEAD, error_db, gaussian, record, search_all
from scipy.io import loadmat
from scipy.signal import resample

RNG = np.random.default_rng(0)
WAVEFORM, TAPS = gaussian(RNG, 2, 256) / np.sqrt(2), gaussian(RNG, 3, 4, 2)


def long_training_field():
    """IEEE 802.11's, from subcarrier -26 to 26."""
    signs = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
    spectrum = np.zeros(64)
    spectrum[np.arange(-26, 27)] = ["-0+".index(sign) - 1 for sign in signs]
    return np.fft.ifft(spectrum)[np.arange(-32, 128) % 64]


@pytest.mark.parametrize("gap", [0, 300])
def test_taps_are_relative_to_the_start_and_catch_what_precedes_the_strongest(gap):
    taps = TAPS * np.array([0.2, 1, 0.4])[:, None, None]
    samples = record(np.pad(WAVEFORM, ((0, 0), (0, gap))), taps, 30, cfo=-0.01, dc=0.5)
    frames, rejections = search_all(WaveformSearch(WAVEFORM, 4, 8), samples)
    assert len(frames) == 4 and not rejections
    for number, frame in enumerate(frames):
        early = LEAD + number * (256 + gap) - frame.start
        assert 0 <= early <= 5 and frame.cfo == pytest.approx(-0.01, abs=2e-5)
        found = WaveformEstimator(WAVEFORM, 4, method="ls", taps=8).from_frames([frame])[0].taps
        assert error_db([found], np.pad(taps, ((early, 5 - early), (0, 0), (0, 0)))) < -38


@pytest.mark.parametrize("kind", ["tight", "dft", "hadamard", "zadoff_chu", "identity"])
def test_structured_pilots_are_not_mistaken_for_their_shifts(kind):
    pilots = make_pilots(kind, 2, 128)
    samples = record(np.pad(pilots, ((0, 0), (0, 200))), TAPS[0], 25, cfo=0.004)
    frames, _ = search_all(WaveformSearch(pilots, 4), samples)
    assert [frame.start for frame in frames] == [LEAD + 328 * n for n in range(4)]
    estimator = WaveformEstimator(pilots, 4, method="ls")
    assert error_db([each.H for each in estimator.from_frames(frames)], TAPS[0]) < -35


@pytest.mark.parametrize("at", [30, 128, 220])
def test_an_overflow_rejects_the_occurrence_that_it_cuts(at):
    samples = record(np.pad(WAVEFORM, ((0, 0), (0, 300))), TAPS, 20)
    cut = np.delete(samples, LEAD + 556 + at + np.arange(37), axis=1)
    frames, [rejection] = search_all(WaveformSearch(WAVEFORM, 4, 8), cut)
    assert len(frames) == 3 and "overflow" in rejection.reason


def test_echoes_on_flat_pilots_give_the_response_at_the_carrier(caplog):
    frames, rejections = search_all(WaveformSearch(WAVEFORM, 4), record(WAVEFORM, TAPS, 20))
    estimates = WaveformEstimator(WAVEFORM, 4, method="ls").from_frames(frames)
    assert len(estimates) == 4 and not rejections and "has echoes" in caplog.text
    assert error_db([each.H for each in estimates], TAPS.sum(axis=0)) < -30


def test_echoes_beyond_the_taps_count_as_error():
    taps = np.concatenate([TAPS[:1], 0 * TAPS, 0.2 * TAPS[1:2]])
    frames, _ = search_all(WaveformSearch(WAVEFORM, 4, 2), record(WAVEFORM, taps, 30))
    missed = np.sum(abs(taps[-1]) ** 2) / np.sum(abs(taps) ** 2)
    for each in WaveformEstimator(WAVEFORM, 4, method="ls", taps=2).from_frames(frames):
        assert each.nmse == pytest.approx(missed, rel=0.3)


def test_noise_and_tones_give_nothing_and_swapped_samples_are_named():
    tone = 30 * np.exp(2j * np.pi * 5 / 64 * np.arange(30_000))
    samples = np.hstack([0 * tone, tone]) + gaussian(RNG, 2, 60_000)
    assert search_all(WaveformSearch(long_training_field()[None], 2, 16), samples) == [[], []]
    search = WaveformSearch(WAVEFORM, 4, 8)
    assert search_all(search, record(WAVEFORM, TAPS, 20).conj()) == [[], []]
    assert "swapped" in search.explain_silence()


@pytest.mark.parametrize("shape", [(8, 8), (1, 2, 64), (1, 70_000)])
def test_pilots_that_cannot_be_searched_for_are_refused(shape):
    with pytest.raises(MmgampError, match="pilots"):
        WaveformSearch(np.ones(shape), 1)


@pytest.mark.parametrize(("name", "packets"), [("dot11a*", 19), ("dot11n*", 11)])
def test_every_packet_of_a_usrp_capture_is_found_once(shared_data, name, packets):
    recording = open_recording(shared_data / "iq" / "usrp_n210_wifi" / name, "sc16")
    search = WaveformSearch(long_training_field()[None], 1, 16)
    frames, _ = search_all(search, recording.read(0, recording.length))
    assert len(frames) == packets
    offsets = np.sort([frame.cfo for frame in frames])
    assert np.sum(np.diff(offsets) > 1e-4) <= 1  # each of two stations has one offset


def test_two_users_are_found_in_every_capture_of_an_eight_antenna_array(shared_data):
    pilots = np.kron(np.eye(2), long_training_field())
    captures = list((shared_data / "iq" / "renew_iris_8x2").glob("*.mat"))
    assert captures
    for path in captures:
        [samples] = [value for key, value in loadmat(path).items() if key[0] != "_"]
        [frame], _ = search_all(WaveformSearch(pilots, 8, 16), samples)
        taps = WaveformEstimator(pilots, 8, taps=16).from_frames([frame])[0].taps
        fitted = sum(tap @ np.roll(pilots, lag, axis=1) for lag, tap in enumerate(taps))
        assert error_db([fitted[:, 16:]], samples[:, frame.start + 16 : frame.start + 320]) < -8


@pytest.mark.parametrize("cfo", [0.09, -0.05])
@pytest.mark.parametrize("kind", ["random", "chirp"])
def test_a_large_offset_is_found_and_not_traded_for_a_delay(kind, cfo):
    pilots = WAVEFORM[:1] if kind == "random" else make_pilots("zadoff_chu", 1, 256)
    samples = record(np.pad(pilots, ((0, 0), (0, 300))), TAPS[0, :, :1], 20, cfo=cfo)
    frames, _ = search_all(WaveformSearch(pilots, 4), samples)
    assert [frame.start for frame in frames] == [LEAD + 556 * n for n in range(4)]
    np.testing.assert_allclose([frame.cfo for frame in frames], cfo, atol=1e-4)


def test_pilots_that_fit_several_offsets_say_so(caplog):
    pilots = np.tile(make_pilots("zadoff_chu", 1, 16), 16)
    search_all(WaveformSearch(pilots, 4), record(pilots, TAPS[0, :, :1], 20, 12, cfo=0.07))
    assert "several carrier offsets" in caplog.text


def test_clock_drift_across_a_long_waveform_is_followed():
    pilots = resample(gaussian(RNG, 2, 3000), 6000, axis=1)
    samples = record(pilots, TAPS[0], 30, frames=1, ppm=100)
    [frame], _ = search_all(WaveformSearch(pilots, 4, max_cfo=0), samples)
    [estimate] = WaveformEstimator(pilots, 4, method="ls").from_frames([frame])
    assert frame.impairments["clock_ppm"] == pytest.approx(100, abs=2)
    assert estimate.noise_var == pytest.approx(1e-3, rel=0.1)
