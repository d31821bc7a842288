"""Each impairment has the size that was asked for, measured on the samples alone."""

from itertools import pairwise

import numpy as np
import pytest
from gnuradio.mmgamp import Array, ChannelSource, Link, MmgampError, Motion, Propagation
from gnuradio.mmgamp.cli.main import main
from gnuradio.mmgamp.model.pulse import shaped_frame
from gnuradio.mmgamp.simulation.impairments import Impairments
from gnuradio.mmgamp.simulation.simulated_radio import SimulatedRadio

LINK = Link(tx=2, rx=3, num_pilots=256)
EVERYTHING = Impairments(
    tx_image_db=-20,
    tx_leak_db=-10,
    tx_backoff_db=6,
    tx_slips=[(300, 1, 7), (900, 0, -40)],
    tx_delays=(-2.5, 30),
    echoes=[(3.3, -6)],
    delay=20.4,
    cfo=-0.1,
    phase_noise_deg=1,
    tones=[(0.1, 0)],
    jammers=[(20, -5)],
    bursts=[(9, 200, 5)],
    rx_image_db=-25,
    rx_slips=[(500, 1, -33), (700, 0, 5)],
    overflows=[(1000, 9)],
    rx_noise_db=(0, 10),
    rx_backoff_db=9,
)


def record(frames=1, link=LINK, snr_db=np.inf, **faults):
    """The samples, and the true H."""
    radio = SimulatedRadio(
        link, ChannelSource.for_link(link, hold=0), snr_db, Impairments(**faults)
    )
    samples, starts = radio.process(np.tile(radio.frame.symbols(), frames))
    return np.hstack([samples, radio.flush()]), starts[0][2].H


def late(samples, delay):
    size = 4 * samples.shape[-1]
    turn = np.exp(-2j * np.pi * np.reshape(delay, (-1, 1)) * np.fft.fftfreq(size))
    return np.fft.ifft(np.fft.fft(samples, size) * turn)[:, : samples.shape[-1]]


def db(amplitude):
    return 20 * np.log10(abs(amplitude))


def test_transmitters_may_be_early_or_late():
    samples, H = record(tx_delays=(-4.3, 17), delay=10)
    sent = np.pad(shaped_frame(LINK), ((0, 0), (10, 17)))
    np.testing.assert_allclose(samples, H @ late(sent, [-4.3, 17]), atol=3e-3)


def test_an_echo_has_its_own_matrix_and_the_truth_is_the_sum():
    samples, H = record(echoes=[(2.6, -6)])
    direct = record()[1]
    sent = np.pad(shaped_frame(LINK), ((0, 0), (0, 3)))
    np.testing.assert_allclose(samples, direct @ sent + (H - direct) @ late(sent, 2.6), atol=3e-3)
    assert abs(np.vdot(H - direct, direct)) < 0.9 * np.linalg.norm(H - direct) * np.linalg.norm(
        direct
    )
    np.testing.assert_allclose(
        record(echoes=[(2.6, -26)])[1] - direct, (H - direct) / 10, atol=1e-6
    )


def test_a_slip_moves_one_channel_from_that_sample_on():
    clean, H = record()
    samples, _ = record(rx_slips=[(100, 0, 5), (200, 2, -7)])
    np.testing.assert_array_equal(samples[0], np.insert(clean[0], 100, np.zeros(5)))
    np.testing.assert_array_equal(samples[1, :-5], clean[1])
    np.testing.assert_array_equal(samples[2, :-12], np.delete(clean[2], np.s_[200:207]))
    sent = shaped_frame(LINK)
    sent = np.array([np.pad(sent[0], (0, 9)), np.insert(sent[1], 50, np.zeros(9))])
    np.testing.assert_allclose(record(tx_slips=[(50, 1, 9)])[0], H @ sent, atol=1e-5)


def test_the_transmitters_image_and_leak_have_their_levels():
    samples, H = record(tx_image_db=-25, tx_leak_db=-10)
    for sent, actual in zip(shaped_frame(LINK), np.linalg.pinv(H) @ samples, strict=True):
        terms = np.array([sent, sent.conj(), np.full(len(sent), 0.5)]).T  # 0.5 is the RMS
        np.testing.assert_allclose(
            db(np.linalg.lstsq(terms, actual, None)[0]), [0, -25, -10], atol=0.01
        )


def test_the_receivers_image_mirrors_the_carrier_offset_too():
    clean, samples = record(cfo=0.1)[0], record(cfo=0.1, rx_image_db=-20)[0]
    image = np.sum((samples - clean) * clean, axis=1) / np.sum(abs(clean) ** 2, axis=1)
    np.testing.assert_allclose(db(image), -20, atol=0.01)


def test_compression_follows_rapp_at_either_end():
    def rapp(x, saturation):
        return x / (1 + abs(x / saturation) ** 4) ** 0.25

    clean, H = record()
    np.testing.assert_allclose(record(rx_backoff_db=0)[0], rapp(clean, 0.5**0.5), atol=1e-5)
    sent = rapp(shaped_frame(LINK), 0.5 * 10**0.15)
    np.testing.assert_allclose(record(tx_backoff_db=3)[0], H @ sent, atol=1e-5)


def test_interferers_have_their_level_direction_and_timing():
    clean = record(4)[0]
    tone, jammer, bursts = (
        record(4, **fault)[0] - clean
        for fault in ({"tones": [(-0.2, 10)]}, {"jammers": [(30, 6)]}, {"bursts": [(24, 701, 0)]})
    )
    np.testing.assert_allclose(tone[:, 1:] / tone[:, :-1], np.exp(-0.4j * np.pi), atol=1e-4)
    np.testing.assert_allclose(db(tone * 2**0.5), 10, atol=1e-3)
    np.testing.assert_allclose(jammer[1:], 1j * jammer[:-1], atol=1e-5)  # π sin 30° an element
    assert db(jammer.std() * 2**0.5) == pytest.approx(6, abs=0.2)
    np.testing.assert_array_equal(bursts[0] != 0, np.arange(clean.shape[1]) % 701 < 24)


def test_a_jammer_goes_through_a_phased_arrays_beams():
    link = Link(tx=1, rx=4, rx_codebook="dft", num_pilots=200, sps=1)
    jammer = record(link=link, jammers=[(0, 0)], delay=50)[0] - record(link=link, delay=50)[0]
    pilots = SimulatedRadio(link, ChannelSource.for_link(link)).frame.pilot_slice
    power = np.mean(abs(jammer[0, 50:][pilots].reshape(4, -1)) ** 2, axis=1)
    np.testing.assert_allclose(np.sort(power), [0, 0, 0, 4], rtol=0.2, atol=1e-6)


def test_phase_noise_and_unequal_noise_have_their_sizes():
    clean = record(4, tx_leak_db=0)[0]
    turn = record(4, tx_leak_db=0, phase_noise_deg=2)[0] / clean
    np.testing.assert_allclose(turn[1], turn[0], atol=1e-4)
    assert np.angle(turn[0, 1:] / turn[0, :-1], deg=True).std() == pytest.approx(2, rel=0.05)
    noise = record(4, snr_db=20, rx_noise_db=(0, 30, -3))[0] - record(4)[0]
    np.testing.assert_allclose(db(noise.std(axis=1)), [-20, 10, -23], atol=0.3)


def test_a_continuous_channel_turns_each_path_at_its_doppler():
    source = ChannelSource(1, 1, motion=Motion(doppler=0.3, continuous=True))
    received = Propagation(source, 500, np.inf, centre=200)(np.ones((1, 1500)))[0]
    rays, time = source[0].rays, (np.arange(1500)[:, None] - 200) / 500
    np.testing.assert_allclose(
        received, np.exp(2j * np.pi * time * rays.doppler) @ rays.gain, atol=1e-3
    )
    assert received[1200] == pytest.approx(source[2].H[0, 0], abs=1e-3)


def test_the_near_field_is_a_wave_propagated_by_distance():
    channel = ChannelSource(16, 12, clusters=1, subpaths=1, distance=20)[0]

    def wave(size, azimuth):
        across = (np.arange(size) - (size - 1) / 2) / 2 - 20 * np.sin(np.deg2rad(azimuth))
        return np.exp(-2j * np.pi * np.hypot(across, 20 * np.cos(np.deg2rad(azimuth))))

    ratio = channel.H / np.outer(
        wave(16, channel.rays.rx_azimuth), wave(12, -channel.rays.tx_azimuth)
    )
    np.testing.assert_allclose(ratio, ratio[0, 0])
    plane = Array.parse("upa:2x3", 6)
    np.testing.assert_allclose(plane.steering(20, 10, 1e12), plane.steering(20, 10))


def test_coupling_joins_nearest_neighbours_only():
    H = ChannelSource(6, 1, rx_array="upa:2x3")[0].H[:, 0]
    coupled = ChannelSource(6, 1, rx_array="upa:2x3", coupling_db=-15)[0].H[:, 0]
    beside = [[1, 3], [0, 2, 4], [1, 5], [0, 4], [1, 3, 5], [2, 4]]
    np.testing.assert_allclose(db((coupled - H) / [H[each].sum() for each in beside]), -15)


@pytest.mark.parametrize("beams", [{"rx": 2}, {"rx": 4, "rx_codebook": "dft", "rx_chains": 2}])
def test_all_faults_together_do_not_depend_on_how_the_stream_is_cut(beams):
    link = Link(tx=2, num_pilots=16, **beams)

    def run(cuts):
        source = ChannelSource.for_link(link, motion=Motion(doppler=0.05, continuous=True))
        radio = SimulatedRadio(link, source, 10, EVERYTHING)
        symbols = np.tile(radio.frame.symbols(), 3)
        pieces = [radio.process(symbols[:, a:b]) for a, b in pairwise([0, *cuts, None])]
        starts = [start[:2] for _, starts in pieces for start in starts]
        return np.hstack([*(samples for samples, _ in pieces), radio.flush()]), starts

    whole, cut = run([]), run([0, 1, 2, 150, 151, 450, 451, 700])
    np.testing.assert_allclose(cut[0], whole[0], atol=1e-5)
    assert cut[1] == whole[1]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--tone 0.7:0", "--tone has 0.7"),
        ("--rx-noise 1,2", "--rx-noise has 2 values"),
        ("--tx-slip 10:4:3", "--tx-slip names channel 4"),
        ("--rx-slip 10:0:1.5", "--rx-slip has 1.5"),
        ("--echo 3:-6 --taps 4", "--echo is for a flat link"),
        ("--coupling 3", "--coupling is 3"),
        ("--tx-image nan", "--tx-image has nan"),
    ],
)
def test_simulate_names_the_flag_that_is_wrong(flags, said, tmp_path, capsys):
    assert main(["simulate", *flags.split(), "-o", str(tmp_path / "sim")]) == 1
    assert said in capsys.readouterr().err
    assert not (tmp_path / "sim").exists()


def test_a_bare_pair_is_not_taken_for_a_list_of_them():
    with pytest.raises(MmgampError, match=r"\(delay, level\) for each"):
        Impairments(echoes=(3, -6))
