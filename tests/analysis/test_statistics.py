"""Each statistic against its closed form, from estimates with a noise that would spoil it."""

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.simulation.rays import complex_gaussian
from scipy.special import exp1

RATE, PERIOD = 20e6, 1000  # symbols a second, and a frame
LINE = np.arange(16)[:, None]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def estimates(rng, channel, nmse, key="H", **more):
    """Least-squares results of `channel`, with white errors."""
    noise = np.sqrt(nmse * np.mean(abs(channel) ** 2)) * complex_gaussian(rng, *channel.shape)
    return {
        key: channel + noise,
        "nmse": np.full(len(channel), nmse),
        "method": "ls",
        "start": 77 + PERIOD * np.arange(len(channel)),
        "sample_rate": RATE,
        "sps": 1,
        **more,
    }


def rms(values, powers):
    return np.sqrt(np.cov(values, aweights=powers, bias=True))


def echoes(rng, delays, powers, frames=100, subcarriers=64):
    gains = np.sqrt(powers) * np.exp(2j * np.pi * rng.random((frames, 2, 2, len(delays))))
    phases = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(subcarriers)))
    return np.moveaxis(gains @ phases, -1, 1)


def clarke(rng, doppler, frames=400, antennas=8):
    shifts = doppler * np.cos(np.pi * (np.arange(40) + 0.5) / 40) + 0.47  # across the band's edge
    gains = np.exp(2j * np.pi * rng.random((40, antennas**2))) / np.sqrt(40)
    H = np.exp(2j * np.pi * np.outer(np.arange(frames), shifts)) @ gains
    return H.reshape(frames, antennas, antennas)


@pytest.mark.parametrize("nmse", [1e-5, 0.1])
@pytest.mark.parametrize("key", ["H", "taps"])
def test_delay_spread_of_echoes_between_the_taps(rng, key, nmse):
    delays, powers = np.array([10.37, 12.5, 15.8]), [0.5, 1, 0.2]
    H = echoes(rng, delays, powers)
    if key == "taps":
        gains = np.sqrt(powers)[:, None] * np.exp(2j * np.pi * rng.random((100, 3, 4)))
        H = (np.sinc(np.arange(32)[:, None] - delays) @ gains).reshape(100, 32, 2, 2)
    found = mmgamp.analyse(estimates(rng, H, nmse, key))
    assert found["rms_delay_spread_s"] == pytest.approx(rms(delays, powers) / RATE, rel=0.03)
    mean = np.average(delays - delays[0], weights=powers)
    assert found["mean_delay_s"] == pytest.approx(mean / RATE, abs=0.2 / RATE)


def test_an_exponential_profile_has_a_coherence_bandwidth_of_root_3_over_2_pi_tau(rng):
    delays = np.arange(0, 30, 0.25)
    found = mmgamp.analyse(estimates(rng, echoes(rng, delays, np.exp(-delays / 3)), 0.01))
    assert found["rms_delay_spread_symbols"] == pytest.approx(3, rel=0.04)
    assert found["coherence_bandwidth_hz"] == pytest.approx(3**0.5 / (6 * np.pi) * RATE, rel=0.03)


def test_one_path_has_no_spread_and_a_bound_on_its_coherence(rng):
    found = mmgamp.analyse(estimates(rng, echoes(rng, [3.4], [1]), 1e-3))
    assert found["rms_delay_spread_symbols"] < 0.1
    assert (found["coherence_bandwidth_hz"], found["coherence_bandwidth_above_hz"]) == (None, 1e7)


def test_periodic_delays_are_unwrapped_above_an_unstated_floor(rng):
    H = estimates(rng, echoes(rng, [-12, -4], [1, 1]), 0.03)["H"]
    assert mmgamp.analyse({"H": H})["rms_delay_spread_symbols"] == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize(("decay", "warned"), [(1, False), (8, True)])
def test_a_window_that_is_too_short_is_named(rng, decay, warned):
    taps = np.exp(-np.arange(12) / decay)[:, None, None] * complex_gaussian(rng, 40, 12, 2, 2)
    assert ("window" in mmgamp.analyse(estimates(rng, taps, 1e-3, "taps")).notes) == warned


def test_guard_bands_and_a_moving_window_are_allowed_for(rng):
    late = rng.integers(-2, 3, 100)
    H = echoes(rng, [3, 7], [1, 1])
    H *= np.exp(-2j * np.pi * np.outer(late, np.fft.fftfreq(64)))[..., None, None]
    H[:, 21:44] = 5
    link = mmgamp.Link(tx=2, subcarriers=64, pilot_subcarriers=range(-20, 21, 2))
    found = mmgamp.analyse({"H": H, "impairment_delay_offset": late}, link=link)
    assert found["rms_delay_spread_symbols"] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("lost", [0, 0.15])
@pytest.mark.parametrize("nmse", [1e-4, 0.3])
def test_clarkes_spectrum(rng, nmse, lost):
    results = estimates(rng, clarke(rng, 0.05), nmse, carrier_frequency=28e9)
    kept = rng.random(400) >= lost
    found = mmgamp.analyse(results | {k: results[k][kept] for k in ("H", "nmse", "start")})
    doppler = 0.05 * RATE / PERIOD
    assert found["rms_doppler_spread_hz"] == pytest.approx(doppler / 2**0.5, rel=0.03)
    assert found["coherence_time_s"] == pytest.approx(1.5211 / (2 * np.pi * doppler), rel=0.03)
    assert found["speed_m_s"] == pytest.approx(doppler * 2.998e8 / 28e9, rel=0.03)
    assert found["noise_db"] == pytest.approx(10 * np.log10(nmse), abs=1)


def test_the_floor_corrects_an_optimistic_error(rng):
    results = estimates(rng, clarke(rng, 0.05), 0.03) | {"nmse": 0.01}
    assert mmgamp.analyse(results)["noise_db"] == pytest.approx(10 * np.log10(0.03), abs=0.3)


def test_random_phases_are_named_and_can_be_removed(rng):
    H = clarke(rng, 0.05) * np.exp(2j * np.pi * rng.random((400, 1, 1)))
    results = estimates(rng, H, 1e-3)
    found = mmgamp.analyse(results)
    assert found["rms_doppler_spread_hz"] is None and "unrelated" in found.notes["doppler"]
    spread = mmgamp.analyse(results, remove_phase=True)["rms_doppler_spread_per_frame"]
    assert spread == pytest.approx(0.05 / 2**0.5, rel=0.05)


def test_frames_at_random_times_give_no_doppler(rng):
    results = estimates(rng, clarke(rng, 0.05), 0.01, start=np.cumsum(rng.integers(99, 999, 400)))
    assert "evenly spaced" in mmgamp.analyse(results).notes["doppler"]


def test_the_map_pairs_each_delay_with_its_doppler(rng):
    turns = np.exp(2j * np.pi * np.outer(np.arange(64), [-0.1, 0.1]))
    H = turns @ np.exp(-2j * np.pi * np.outer([2, 8], np.fft.fftfreq(32)))
    found = mmgamp.analyse(estimates(rng, H[..., None, None], 0.1))
    for delay, shift, power in ((0, -0.1, 1), (6, 0.1, 1), (0, 0.1, 0), (6, -0.1, 0)):
        row = np.argmin(abs(found["dopplers_per_frame"] - shift))
        column = np.argmin(abs(found["map_delays_symbols"] - delay))
        assert found["delay_doppler_map"][row, column] == pytest.approx(power, abs=0.07)


@pytest.mark.parametrize("k_db", [0, 6, 12])
def test_rician_k(rng, k_db):
    H = (10 ** (k_db / 20) + clarke(rng, 0.2)) * rng.uniform(0.8, 1.2, (8, 1))
    assert mmgamp.analyse(estimates(rng, H, 0.1))["k_factor_db"] == pytest.approx(k_db, abs=0.5)


def test_a_still_channel_neither_fades_nor_spreads(rng):
    found = mmgamp.analyse(estimates(rng, np.ones((100, 2, 2)), 0.05))
    assert found["k_factor"] is None and "nothing fades" in found.notes["k_factor"]
    assert found["rms_doppler_spread_per_frame"] < 0.002
    assert found["rank"] == 1 and found["rx_correlation"] == pytest.approx(1, abs=0.01)


def spherical_wave(points, azimuth, elevation=0.0):
    """From a far point, by its distance to each element."""
    az, el = np.deg2rad(np.broadcast_arrays(azimuth, elevation))
    far = 1e6 * np.array([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)]).T
    return np.exp(-2j * np.pi * np.linalg.norm(points[:, None] - far, axis=-1))


@pytest.mark.parametrize("spec", ["ula", "uca", "upa:4x4"])
def test_angles_and_their_spreads(rng, spec):
    array = mmgamp.Array.parse(spec, 16)
    steps = np.linspace(-1, 1, 41) * np.sqrt(3 * 40 / 42)  # of unit deviation
    up = 5 * rng.permutation(steps) * (spec == "upa:4x4")
    arriving = spherical_wave(array.positions, 20 + 8 * steps, up)
    leaving = spherical_wave(array.positions, -30 + 4 * rng.permutation(steps))
    H = (arriving * complex_gaussian(rng, 300, 1, 41)) @ leaving.T
    found = mmgamp.analyse(estimates(rng, H, 0.2), rx_array=spec, tx_array=array)
    assert found["strongest_arrival_deg"] == pytest.approx(20, abs=9)
    assert found["strongest_departure_deg"] == pytest.approx(-30, abs=3)
    assert found["arrival_spread_deg"] == pytest.approx(8, rel=0.08)
    assert found["departure_spread_deg"] == pytest.approx(4, rel=0.15)
    assert found["arrival_elevation_spread_deg"] == (
        pytest.approx(5, rel=0.1) if up.any() else None
    )


def test_two_still_paths_in_one_frame(rng):
    points = mmgamp.Array.parse("ula", 16).positions
    H = spherical_wave(points, [-10, 14]) @ spherical_wave(points, [5, 11]).T
    found = mmgamp.analyse(estimates(rng, H[None], 0.01), rx_array="ula", tx_array="ula")
    spreads = found["arrival_spread_deg"], found["departure_spread_deg"]
    assert spreads == pytest.approx((12, 3), abs=0.5)


def test_antenna_correlation_of_a_kronecker_channel(rng):
    ends = [rho ** abs(LINE[:4] - LINE[:4].T) for rho in (0.9, 0.4)]
    left, right = map(np.linalg.cholesky, ends)
    found = mmgamp.analyse(estimates(rng, left @ complex_gaussian(rng, 1500, 4, 4) @ right.T, 0.2))
    np.testing.assert_allclose(found["rx_correlation_matrix"], ends[0], atol=0.03)
    assert found["tx_correlation"] == pytest.approx(0.4, abs=0.02)


def test_rank_and_capacity_of_known_modes(rng):
    gains = np.array([160, 80, 16])  # a unit mean |H_ij|²
    U, V = (np.linalg.qr(complex_gaussian(rng, 16, 3))[0] for _ in "uv")
    H = np.tile((U * np.sqrt(gains)) @ V.T, (50, 1, 1))
    found = mmgamp.analyse(estimates(rng, H, 0.1), snr_db=20)
    assert found["rank"] == 3
    assert found["mode_gains"][:3] == pytest.approx(gains, rel=0.04)
    assert found["effective_rank"] == pytest.approx(
        np.prod((256 / gains) ** (gains / 256)), abs=0.05
    )
    assert found["capacity_bps_hz"] == pytest.approx(np.log2(1 + 100 / 16 * gains).sum(), rel=0.02)
    level = (100 + np.sum(1 / gains)) / 3
    filled = np.log2(level * gains).sum()
    assert found["water_filling_capacity_bps_hz"] == pytest.approx(filled, rel=0.02)


def test_ergodic_and_outage_capacity_of_rayleigh_fading(rng):
    results = estimates(rng, complex_gaussian(rng, 8000, 1, 1), 1e-3, noise_var=np.full(8000, 0.1))
    found = mmgamp.analyse(results)
    assert found["capacity_bps_hz"] == pytest.approx(np.exp(0.1) * exp1(0.1) / np.log(2), rel=0.02)
    assert found["outage_capacity_bps_hz"] == pytest.approx(np.log2(1 - 10 * np.log(0.9)), rel=0.05)


def test_capacity_counts_the_modes_that_hide_in_the_noise(rng):
    H = complex_gaussian(rng, 500, 8, 4)
    exact = np.linalg.slogdet(np.eye(4) + 10 / 4 * H.conj().swapaxes(1, 2) @ H)[1].mean()
    found = mmgamp.analyse(estimates(rng, H, 0.3), snr_db=10)
    assert found["rank"] < 4
    assert found["capacity_bps_hz"] == pytest.approx(exact / np.log(2), rel=0.03)


def test_a_jammed_frame_is_left_out(rng):
    results = estimates(rng, clarke(rng, 0.05), 1e-3)
    results["H"][200], results["nmse"][200] = 30 * complex_gaussian(rng, 8, 8), 900
    found = mmgamp.analyse(results)
    assert found["frames"] == 399
    assert found["rms_doppler_spread_per_frame"] == pytest.approx(0.05 / 2**0.5, rel=0.03)


@pytest.mark.parametrize("seed", range(30))
def test_any_shape_gives_a_table_of_finite_numbers(seed):
    rng = np.random.default_rng(seed)
    shape = [rng.choice(sizes) for sizes in ([1, 2, 8, 30], [1, 2, 3, 9], [1, 2, 5], [1, 4])]
    H = complex_gaussian(rng, *shape) if seed % 3 else np.ones(shape, complex)
    nmse, key = rng.choice([0, 1e-3, 0.9, 5]), rng.choice(["H", "taps"])
    found = mmgamp.analyse(estimates(rng, H * 1e-6, nmse, key, rx_array="ula", tx_array="uca"))
    numbers = [value for value in found.figures().values() if isinstance(value, float)]
    assert np.isfinite(numbers).all() and "nan" not in str(found)


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        ({}, {}, "need H"),
        (np.ones((3, 2, 2)), {}, "a dictionary"),
        ({"H": np.zeros((3, 2, 2))}, {}, "zero or NaN"),
        ({"H": np.ones((3, 2, 2))}, {"frames": slice(5, 9)}, "hold 3"),
        ({"H": np.ones((3, 8, 2, 2))}, {"bandwidth": 1e6}, "sample_rate"),
        ({"H": np.ones((3, 2, 2))}, {"link": mmgamp.Link(tx=4)}, "measured over"),
    ],
)
def test_bad_input_is_named(results, options, message):
    with pytest.raises(mmgamp.MmgampError, match=message):
        mmgamp.analyse(results, **options)
