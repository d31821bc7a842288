"""Links whose pilots and beams change from frame to frame."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.link_file import link_from_json, link_to_json
from gnuradio.mmgamp.model.frame import Frame
from gnuradio.mmgamp.model.link import Link

LINKS = {
    "flat": Link(tx=16, rx=1, num_pilots=4, cycle=256, payload=5),
    "taps": Link(tx=2, rx=2, num_pilots=16, taps=6, cycle=7),
    "ofdm": Link(tx=4, rx=2, num_pilots=1, subcarriers=32, cycle=4),
    "hybrid": Link(
        tx=8, rx=8, num_pilots=2, tx_codebook="dft", rx_codebook="random", rx_beams=2, guard=3,
        cycle=12,
    ),
    "one bit": Link(tx=4, rx=4, num_pilots=8, adc_bits=1, cycle=16),
}  # fmt: skip


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def receive(frame, rng, snr_db):
    link, sent = frame.link, frame.symbols()
    taps = noise(rng, link.delay_spread + 1, link.rx, link.tx) / np.sqrt(link.delay_spread + 1)
    arrived = frame.combine(sum(h @ np.roll(sent, lag, axis=1) for lag, h in enumerate(taps)))
    arrived = arrived + 10 ** (-snr_db / 20) * noise(rng, *arrived.shape)
    return np.sign(arrived.real) + 1j * np.sign(arrived.imag) if link.adc_bits else arrived


@pytest.mark.parametrize("name", LINKS)
def test_any_one_frame_tells_its_place_through_an_unknown_channel(name):
    first, rng = Frame(LINKS[name]), np.random.default_rng(1)
    for number in rng.integers(0, 1000, 40):
        received = receive(first.at(number), rng, 8) * 10.0 ** rng.uniform(-6, 6)
        turned = received * np.exp(2j * np.pi * (0.07 * np.arange(first.length) + rng.random()))
        assert first.read_index(turned, cfo=0.07) == number % first.link.cycle


@pytest.mark.parametrize("name", LINKS)
def test_a_weak_or_jammed_frame_is_in_doubt_rather_than_misread(name):
    first, rng = Frame(LINKS[name]), np.random.default_rng(2)
    for number in range(100):
        received = receive(first.at(number), rng, rng.uniform(-30, 0))
        jammer = noise(rng, len(received), 1) * noise(rng, first.length) * 10 * (number % 2)
        assert first.read_index(received + jammer) in (None, number % first.link.cycle)
    for useless in (0 * received, np.nan * received):
        assert first.read_index(useless) is None


@pytest.mark.parametrize("kind", ["tight", "dft", "hadamard", "zadoff_chu", "identity"])
def test_successive_frames_together_sound_every_direction_equally(kind):
    first = Frame(Link(tx=16, num_pilots=4, pilots=kind, cycle=8))
    for start in (0, 4):
        S = np.hstack([first.at(start + n).pilots for n in range(4)])
        np.testing.assert_allclose(S @ S.conj().T, np.eye(16), atol=1e-9)


def test_frames_that_follow_each_other_measure_the_channel_through_their_own_beams():
    first = pickle.loads(pickle.dumps(Frame(LINKS["hybrid"]).at(3))).at(0)
    H = noise(np.random.default_rng(3), 8, 8)
    numbers = range(10, 14)
    sent = np.hstack([first.at(n).symbols() for n in numbers])
    received = np.split(first.combine(H @ sent, 10 * first.length), 4, axis=1)
    for frame, piece in zip(map(first.at, numbers), received, strict=True):
        expected = frame.combiner.conj().T @ H @ frame.pilots
        np.testing.assert_allclose(frame.measurements(piece)[0], expected, atol=1e-5)
    assert np.linalg.matrix_rank(np.hstack([first.at(n).pilots for n in numbers])) == 8
    assert not np.allclose(first.at(1).combiner, first.combiner)


def test_a_cycle_takes_a_users_beams_in_turn():
    book = np.exp(2j * np.pi * np.random.default_rng(4).random((4, 6)))
    link = Link(tx=4, tx_codebook=book, num_pilots=4, cycle=3)
    swept = [switch for switch in Frame(link).at(1).schedule if switch.beams[0] >= 0]
    assert [switch.beams[0] for switch in swept] == [4, 5, 0, 1]
    np.testing.assert_allclose(np.hstack([s.weights for s in swept]), book[:, [4, 5, 0, 1]] / 2)
    with pytest.raises(MmgampError, match="only part of a codebook of 6"):
        replace(link, num_pilots=1)


@pytest.mark.parametrize(
    ("fields", "version"), [({}, 1), ({"cycle": 2}, 2), ({"frequency": 28e9}, 2)]
)
def test_a_link_file_has_the_oldest_version_that_holds_it(fields, version):
    content = link_to_json(Link(**fields))
    assert content["version"] == version
    assert content.keys() & {"cycle", "frequency"} == fields.keys()
    assert link_from_json(content, "here") == Link(**fields)
