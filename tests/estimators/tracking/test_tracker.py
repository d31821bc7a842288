"""The tracker on channels whose truth is known."""

import pickle

import numpy as np
import pytest
from gnuradio.mmgamp import MmgampError, Tracker, estimate

NOISE = 0.1
ARRIVE, LEAVE = np.array([-40.0, 10, 35]), np.array([20.0, -30, 50])
DOPPLER, DELAY, GAIN = (
    np.array([0.04, -0.02, 0.01]),
    np.array([2.3, 3.1, 4.6]),
    np.array([0.8, 0.5j, -0.33]),
)
USED = np.r_[-12:0, 1:13]


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def line(size, degrees):
    return np.exp(1j * np.pi * np.outer(np.arange(size), np.sin(np.deg2rad(degrees))))


def channel(time, rx=16, tx=16, weights=1, drift=0):
    gains = GAIN * weights * np.exp(2j * np.pi * DOPPLER * time)
    return line(rx, ARRIVE + drift * time) * gains[..., None, :] @ line(tx, LEAVE).conj().T


def delayed(subcarriers, delays):
    return np.exp(-2j * np.pi * np.outer(subcarriers, delays) / 32)


def noisy(rng, Y):
    return Y + np.sqrt(NOISE) * gaussian(rng, *Y.shape)


def sounded(rng, H, pilots):
    S = gaussian(rng, H.shape[-1], pilots) / np.sqrt(H.shape[-1])
    return noisy(rng, H @ S), S


def db(ratio):
    return 10 * np.log10(ratio)


def error_db(found, H):
    return db(np.sum(abs(found - H) ** 2) / np.sum(abs(H) ** 2))


def test_two_pilots_a_frame_give_the_paths_and_an_honest_prediction():
    rng, tracker = np.random.default_rng(0), Tracker(16, 16)
    frames = np.cumsum(rng.uniform(0.5, 1.5, 30)) + 6 * (np.arange(30) > 24)
    for frame in frames:  # in seconds since 1970, a millisecond apart
        now = tracker.update(*sounded(rng, channel(frame), 2), time=1.7e9 + frame / 1e3)
    assert now.noise_var == pytest.approx(NOISE, rel=0.15)
    paths = now.paths[:3]
    truths = 1e3 * DOPPLER, ARRIVE, LEAVE, GAIN * np.exp(2j * np.pi * DOPPLER * frames[-1])
    for name, truth in zip(("doppler", "rx_azimuth", "tx_azimuth", "gain"), truths, strict=True):
        assert (abs(paths[name] - truth) < 4 * paths[f"{name}_std"]).all()
    assert paths["doppler_std"].max() < 1
    horizons = frames[-1] + np.array([0, 4, 40, 4000])
    later = [tracker.predict(1.7e9 + frame / 1e3) for frame in horizons]
    errors = [error_db(p.H, channel(frame)) for p, frame in zip(later, horizons, strict=True)]
    claims = db([p.nmse for p in later])
    assert errors[1] < -24 and (np.diff(claims) > 0).all()
    assert np.allclose(errors[:3], claims[:3], atol=3) and later[3].nmse > 1  # the phases are lost


def test_with_a_new_phase_in_every_frame_doppler_is_relative():
    rng, tracker = np.random.default_rng(1), Tracker(16, 16)
    for frame in range(24):
        H = channel(frame) * np.exp(2j * np.pi * rng.random())
        now = tracker.update(*sounded(rng, H, 4))
    assert error_db(now.H, H) < -22
    relative = DOPPLER - np.average(DOPPLER, weights=abs(GAIN) ** 2)
    assert np.allclose(now.paths["doppler"][:3], relative, atol=1.5e-3)


def test_a_blocked_path_comes_back_with_its_identity():
    rng, tracker, strongest = np.random.default_rng(2), Tracker(16, 16), {}
    for frame in range(22):
        H = channel(frame, weights=np.array([not 10 <= frame < 16, 1, 1]))
        Y, S = sounded(rng, H, 16)
        now = tracker.update(Y, S, noise_var=NOISE)
        strongest[frame] = now.paths["identity"][0]
        if frame in (10, 16):
            assert error_db(now.H, H) < error_db(estimate(Y, S, noise_var=NOISE).H, H) + 1
        if frame == 12:
            assert (abs(now.paths["gain"][now.paths["identity"] == strongest[9]]) < 0.03).all()
    assert strongest[21] == strongest[9] >= 0


def test_a_new_room_is_estimated_as_well_as_by_one_frame():
    rng, tracker = np.random.default_rng(3), Tracker(16, 16)
    for H in [*map(channel, range(8)), channel(0).T[::-1], gaussian(rng, 16, 16)]:
        Y, S = sounded(rng, H, 24)
        now = tracker.update(Y, S)
        assert error_db(now.H, H) < error_db(estimate(Y, S).H, H) + 1


def test_drifting_angles_are_followed():
    rng, tracker, rows = np.random.default_rng(4), Tracker(16, 16), []
    for frame in range(60):
        H = channel(frame, drift=0.03)
        now = tracker.update(noisy(rng, H), np.eye(16), noise_var=NOISE)
        rows.append((10 ** (error_db(now.H, H) / 10), now.nmse))
    error, claim = db(np.mean(rows[30:], axis=0))
    assert error < -26 and abs(error - claim) < 3
    assert np.allclose(now.paths["rx_azimuth"][:3], ARRIVE + 0.03 * 59, atol=0.4)


def test_a_change_of_speed_is_soon_predicted_again():
    rng, tracker = np.random.default_rng(14), Tracker(16, 16)
    for frame in range(32):
        tracker.update(*sounded(rng, channel(max(frame, 2.5 * frame - 30)), 4))
    assert error_db(tracker.predict(35).H, channel(2.5 * 35 - 30)) < -18


def test_taps_are_predicted():
    rng, tracker = np.random.default_rng(5), Tracker(4, 4, taps=8)
    S, pulses = gaussian(rng, 4, 48) / 2, np.sinc(np.arange(8)[:, None] - DELAY)
    for frame in range(16):
        Y = sum(h @ np.roll(S, n, 1) for n, h in enumerate(channel(frame, 4, 4, pulses)))
        now = tracker.update(noisy(rng, Y), S)
    assert np.allclose(now.paths["delay"][:3], DELAY, atol=0.05)
    assert error_db(tracker.predict(19).taps, channel(19, 4, 4, pulses)) < -24


def test_ofdm_frames_of_two_pilots_may_each_have_their_own_timing_phase_and_gain():
    rng, every = np.random.default_rng(6), np.fft.fftfreq(32, 1 / 32)
    tracker = Tracker(8, 8, subcarriers=32, pilot_subcarriers=USED)
    for frame in range(20):
        gain = 10 ** rng.uniform(-0.1, 0.1) * np.exp(2j * np.pi * rng.random())
        H = gain * channel(frame, 8, 8, delayed(every, DELAY + rng.uniform(-1, 1)))
        now = tracker.update(*sounded(rng, H[USED], 2), noise_var=NOISE)
    assert error_db(now.H, H) < -24


def test_a_phased_array_may_change_its_beams():
    rng, tracker = np.random.default_rng(7), Tracker(16, 16)
    for frame in range(24):
        W = gaussian(rng, 16, 4) / 4
        now = tracker.update(*sounded(rng, W.conj().T @ channel(frame), 4), None, NOISE, combiner=W)
    assert error_db(now.H, channel(23)) < -18


def test_a_still_channel_is_averaged_through_the_turns_of_a_wifi_card():
    rng = np.random.default_rng(8)
    still = np.tensordot(delayed(USED, rng.uniform(0, 4, 30)), gaussian(rng, 30, 3, 2), 1) / 30**0.5
    ends = {"rx_array": "none", "tx_array": "none"}
    tracker = Tracker(3, 2, subcarriers=32, pilot_subcarriers=USED, **ends)
    delays, rows = [0, *rng.uniform(-1, 1, 29)], []
    for delay in delays:
        H = still * delayed(USED, [delay])[..., None] * 1j ** rng.integers(0, 4, (3, 1))
        now = tracker.update(noisy(rng, H), np.eye(2), noise_var=NOISE)
        rows.append((10 ** (error_db(now.H[USED], H) / 10), now.nmse))
    error, claim = db(np.mean(rows[20:], axis=0))
    # The mean of 25 frames, if it were told every offset.
    assert error < db(NOISE / 25 / np.mean(abs(still) ** 2)) and abs(error - claim) < 3
    assert now.impairments["frame_delay_symbols"] == pytest.approx(delays[-1], abs=0.1)
    assert tracker.predict(30).nmse > 0.2  # the next turns cannot be known


def test_antennas_that_take_turns_need_no_geometry():
    rng, tracker = np.random.default_rng(9), Tracker(4, 4, rx_array="none", tx_array="none")
    H = gaussian(rng, 4, 4)
    for frame in range(40):
        S = np.eye(4)[:, [frame % 4]]
        now = tracker.update(noisy(rng, H @ S), S, noise_var=NOISE)
    mean_of_ten = db(NOISE / 10 / np.mean(abs(H) ** 2))
    assert error_db(now.H, H) < mean_of_ten + 3 and abs(db(now.nmse) - mean_of_ten) < 3


def test_a_rich_channel_beats_one_frame_and_knows_its_error():
    rng, tracker = np.random.default_rng(10), Tracker(8, 16)
    arrive, leave = np.repeat(rng.uniform(-60, 60, (2, 6)), 20, 1) + 6 * rng.normal(size=(2, 120))
    gains = gaussian(rng, 120) / 120**0.5
    for frame in range(20):
        turns = np.exp(2j * np.pi * 0.03 * np.sin(np.deg2rad(arrive)) * frame)
        H = line(8, arrive) * gains * turns @ line(16, leave).conj().T
        Y, S = sounded(rng, H, 4)
        now = tracker.update(Y, S, noise_var=NOISE)
    assert error_db(now.H, H) < error_db(estimate(Y, S, noise_var=NOISE).H, H) - 6
    assert abs(error_db(now.H, H) - db(now.nmse)) < 3


def test_pilots_that_never_light_a_direction_admit_it():
    rng, tracker = np.random.default_rng(11), Tracker(16, 16)
    S = np.eye(16)[:, ::4]  # every fourth antenna: each direction has three aliases
    for frame in range(10):
        now = tracker.update(noisy(rng, channel(frame) @ S), S, noise_var=NOISE)
    assert now.nmse > 1


def test_memory_stops_growing_and_a_pickle_carries_on():
    rng, tracker, sizes = np.random.default_rng(12), Tracker(1, 1), []
    for frame in range(140):
        tracker.update(noisy(rng, np.full((1, 8), np.exp(0.1j * frame))), np.ones((1, 8)))
        sizes += [len(pickle.dumps(tracker))] if frame in (75, 139) else []
    assert sizes[1] < 1.05 * sizes[0]
    copy, Y = pickle.loads(pickle.dumps(tracker)), np.full((1, 8), np.exp(14j))
    now = copy.update(Y, np.ones((1, 8)))
    assert np.allclose(now.H, tracker.update(Y, np.ones((1, 8))).H)
    assert abs(copy.predict(144).H[0, 0] - np.exp(14.4j)) < 0.1


@pytest.mark.parametrize("options", [{"method": "lmmse"}, {"adc_bits": 1}])
def test_other_methods_and_few_bits_keep_their_own_estimate_but_predict(options):
    rng, tracker = np.random.default_rng(13), Tracker(4, 4, **options)
    for frame in range(10):
        Y, S = sounded(rng, channel(frame, 4, 4), 64)
        Y = np.sign(Y.real) + 1j * np.sign(Y.imag) if "adc_bits" in options else Y
        now = tracker.update(Y, S, noise_var=NOISE)
    assert np.allclose(now.H, estimate(Y, S, noise_var=NOISE, **options).H)
    H = channel(13, 4, 4)
    assert error_db(tracker.predict(13).H, H) < error_db(now.H, H) - 6


def test_bad_input_names_its_cause_and_changes_nothing():
    tracker, eye = Tracker(2, 2), np.eye(2)
    with pytest.raises(MmgampError, match="call update"):
        tracker.predict(0)
    first = tracker.update(eye, eye, time=5, noise_var=NOISE)
    for cause, call in {
        "not after": lambda: tracker.update(eye, eye, time=5),
        "finite number": lambda: tracker.update(eye, eye, time=np.nan),
        "NaN": lambda: tracker.update(eye * np.nan, eye),
        "Y has shape": lambda: tracker.update(np.ones((3, 2)), eye),
        "S has shape": lambda: tracker.update(eye, np.ones((3, 2))),
        "combiner": lambda: tracker.update(eye, eye, combiner=eye),
        "subcarriers": lambda: Tracker(2, 2, taps=2, subcarriers=8),
    }.items():
        with pytest.raises(MmgampError, match=cause):
            call()
    assert tracker.predict(5) is first and tracker.predict(6).nmse >= 1
    tracker.reset()
    tracker.warm_up()
    assert np.array_equal(tracker.update(eye, eye, time=0, noise_var=NOISE).H, first.H)
