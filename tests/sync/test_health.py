"""Clipping is noticed at any rails, and not imagined."""

import numpy as np
import pytest
from gnuradio.mmgamp.sync.health import Health
from recordings_bench import gaussian
from scipy.signal import resample_poly

CONVERSIONS = {
    "in 16 bits": (lambda x: x / 32767, 1.0),
    "shifted up": (lambda x: x * 4 / 32767, 1.0),
    "as floats": (lambda x: x / 2048, None),
    "less an offset": (lambda x: (x - (31.3 - 12.1j)) * 0.0123, None),
}


def warns(caplog, samples, clip_level=None):
    caplog.clear()
    Health(len(samples), clip_level).check_clipping(samples.astype(np.complex64))
    return "clipping" in caplog.text


def converted(samples, bits):
    return np.round(samples.view(float)).clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1).view(complex)


@pytest.mark.parametrize("length", [1000, 100_000])
@pytest.mark.parametrize("bits", [8, 12, 14])
@pytest.mark.parametrize("conversion", CONVERSIONS)
def test_rails_of_fewer_bits_than_the_type(caplog, conversion, bits, length):
    convert, clip_level = CONVERSIONS[conversion]
    signal = gaussian(np.random.default_rng(bits), 3, length) * 2 ** (bits - 1) / 6
    signal[:, : length // 4] *= 1e-3  # silence, rounded to zeros
    assert not warns(caplog, convert(converted(signal, bits)), clip_level)
    for gain in (3, 20):
        assert warns(caplog, convert(converted(signal * [[1], [gain], [1]], bits)), clip_level)
        assert "channel 1 is" in caplog.text


def test_repeated_extremes_are_not_always_rails(caplog):
    rng = np.random.default_rng(0)
    qpsk = np.sign(rng.standard_normal((2, 4000))).view(complex)
    shaped = np.tile(resample_poly(qpsk[:, :250], 2, 1, axis=1), 8)
    tone = np.exp(0.0123j * np.arange(4000))[None]
    for signal in (
        qpsk,
        qpsk + 0.01 * gaussian(rng, 2, 2000),
        shaped,
        tone,
        gaussian(rng, 2, 4000),
    ):
        assert not warns(caplog, signal)
        for level in (0, 0.4, 1, 3, 10, 30, 100, 1000):
            assert not warns(caplog, converted(level * signal, 16)), level
