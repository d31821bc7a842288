"""The tracker's factored algebra against dense matrices."""

import numpy as np
import pytest
from gnuradio.mmgamp import Array
from gnuradio.mmgamp.estimators.measurement.bands import make_band
from gnuradio.mmgamp.estimators.tracking.doppler_spectrum import DopplerSpectrum
from gnuradio.mmgamp.estimators.tracking.frames import Probe
from gnuradio.mmgamp.estimators.tracking.geometry import Clock, Geometry, Signatures
from gnuradio.mmgamp.estimators.tracking.path_filter import PathFilter
from gnuradio.mmgamp.estimators.tracking.phases import PhaseTrend
from gnuradio.mmgamp.estimators.tracking.sounding import Sounding, Window
from gnuradio.mmgamp.estimators.tracking.subcarriers import Subcarriers
from gnuradio.mmgamp.estimators.tracking.window_fit import Paths, WindowFit, refined
from scipy.special import j0

RX, TX = Array.parse("upa:2x2", 4), Array.parse("ula", 3)
BANDS = {"flat": {}, "taps": {"taps": 3}, "ofdm": {"subcarriers": 8}}


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def probe_of(S, W, band):
    options = {"taps": None, "subcarriers": None, "pilot_subcarriers": None}
    return Probe(S, W, "auto", {"rx_array": RX, "tx_array": TX, **options, **band}, set())


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("pilots", [3, 14])
def test_rotated_samples_measure_the_same_channel(band, pilots):
    rng = np.random.default_rng(0)
    S, W, taps = gaussian(rng, 3, pilots), gaussian(rng, 4, 2), gaussian(rng, 3, 4, 3)
    if band == "taps":
        H, Y = np.hstack(taps)[None], sum(h @ np.roll(S, n, 1) for n, h in enumerate(taps))
    else:
        H = np.fft.fft(taps, 8, axis=0) if band == "ofdm" else taps[:1]
        Y = H @ S if band == "ofdm" else H[0] @ S
    probe = probe_of(S, W, BANDS[band])
    Z, left_over, _ = probe.rotated(W.conj().T @ Y)
    assert np.allclose(Z, Sounding(Z, probe.pilots, probe.combiner, 0).measure(H))
    assert left_over < 1e-9


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("new_pilots", [False, True])
@pytest.mark.parametrize("new_beams", [False, True])
def test_signatures_match_finite_differences(band, new_pilots, new_beams):
    rng = np.random.default_rng(1)
    probes = [probe_of(gaussian(rng, 3, 5), gaussian(rng, 4, 2), BANDS[band]) for _ in range(3)]
    shape = probes[0].rotated(np.ones(probes[0].band.sample_shape(2)))[0].shape
    frames = [
        Sounding(
            gaussian(rng, *shape),
            probes[n * new_pilots].pilots,
            probes[n * new_beams].combiner,
            time,
            complex(gaussian(rng, 1)[0]),
        )
        for n, time in enumerate([0.0, 1.0, 2.7])
    ]
    geometry, window = Geometry(RX, TX, probes[0].band), Window(frames, complex)
    clock, theta = Clock.of(window.times, 1.0), rng.uniform(0, 0.4, (2, geometry.width))

    def samples(row):
        H = geometry.channel(geometry.responses(row[None], complex), np.ones(1))
        turns = np.exp(2j * np.pi * row[-1] * (window.times - clock.origin))
        return np.ravel([f.measure(H * turn) for f, turn in zip(frames, turns, strict=True)])

    steps = 1e-5 * np.diag([1] * (geometry.width - 1) + [clock.unit])
    slopes = [(samples(row + step) - samples(row - step)) / 2e-5 for step in steps for row in theta]
    J = np.array([*map(samples, theta), *slopes]).T
    signatures = Signatures(geometry, window, theta, clock, slopes=True)
    assert np.allclose(signatures.gram.reshape(J.shape[1], -1), J.conj().T @ J, atol=1e-4)
    assert np.allclose(
        signatures.correlate(window.Z).ravel(), window.Z.ravel() @ J.conj(), atol=1e-5
    )
    assert np.allclose(signatures.synthesise(np.array([1, 2j])).ravel(), J[:, :2] @ [1, 2j])


def test_the_filter_reaches_the_bound_on_the_frequency_of_a_tone():
    """var(ω) = 6σ² / (N (N² − 1)) for a tone of unit amplitude."""
    rng, one, noise_var = np.random.default_rng(2), Array.parse("ula", 1), 1e-3
    options = {"taps": None, "subcarriers": None, "pilot_subcarriers": None}
    probe = Probe(
        np.ones((1, 1), complex), None, "auto", {"rx_array": one, "tx_array": one, **options}, set()
    )
    Z = np.exp(0.3j * np.arange(40)) + np.sqrt(noise_var) * gaussian(rng, 40)
    frames = [Sounding(z.reshape(1, 1, 1), probe.pilots, None, time) for time, z in enumerate(Z)]
    window, start = Window(frames[:10], complex), Paths.new(np.array([[0.04]]), np.ones(1))
    clock, geometry = Clock.of(window.times, 1.0), Geometry(one, one, probe.band)
    kalman = PathFilter(refined(WindowFit(geometry, window, clock, start, noise_var, False), 5))
    for frame in frames[10:]:
        kalman.update(frame)
    deviation = np.sqrt(6 * noise_var / (40 * (40**2 - 1))) / (2 * np.pi)
    (path,) = kalman.table(39.0, 1.0)
    assert path["doppler_std"] == pytest.approx(deviation, rel=0.05)
    assert path["doppler"] == pytest.approx(0.3 / (2 * np.pi), abs=3 * deviation)


def test_the_learned_spectrum_has_the_correlation_of_clarkes_model():
    rng, times = np.random.default_rng(3), np.arange(40.0)
    shifts = 0.01 + 0.03 * np.cos(rng.uniform(0, 2 * np.pi, 2000))
    series = np.exp(2j * np.pi * np.outer(times, shifts)) @ gaussian(rng, 2000, 300) / np.sqrt(200)
    series += gaussian(rng, 40, 300)
    learned = DopplerSpectrum.unknown().learned(
        series, np.full(300, 10.0), times, np.ones((40, 40)), 30, 1.0
    )
    lags = np.arange(8.0)
    clarke = j0(2 * np.pi * 0.03 * lags) * np.exp(2j * np.pi * 0.01 * lags)
    assert np.allclose(learned.correlation(lags), clarke, atol=0.07)


def test_a_comb_is_filled_with_the_response_of_its_delays():
    pilots = np.arange(-24, 25, 4)
    band = make_band(np.eye(1), None, 64, pilots)
    H = np.exp(-2j * np.pi * np.outer(band.frequencies, [0.6, 3.2])) @ [1, 0.5j]
    filled, _ = Subcarriers(band).filled(H[pilots, None, None], 1e-6)
    inside = np.arange(-24, 25)
    assert abs(filled[inside, 0, 0] - H[inside]).max() < 0.02


def test_only_jumping_phases_are_the_radios():
    rng, times, precisions = np.random.default_rng(4), np.arange(30.0), np.full(30, 1e4)
    line = 2 * np.pi * 0.21 * times + 0.01 * rng.standard_normal(30)

    def trend(phases):
        return PhaseTrend.of(np.exp(1j * phases), times, 1.0, precisions)

    assert trend(line).rate == pytest.approx(0.21, abs=2e-4)
    assert not trend(line).rough and not trend(line).curved
    assert trend(line + 1e-3 * times**2).curved
    assert trend(line + 0.1 * rng.standard_normal(30)).rough
    assert trend(rng.uniform(0, 2 * np.pi, 30)).rate is None
