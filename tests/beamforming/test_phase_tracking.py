import numpy as np
import pytest
from gnuradio.mmgamp.beamforming.beams import svd_beams
from gnuradio.mmgamp.beamforming.data_grid import DataGrid
from gnuradio.mmgamp.beamforming.phase_tracking import tracked_gain
from gnuradio.mmgamp.model.link import Link
from radio_bench import gaussian

TIMES = np.arange(8000)
WEIGHTS = 1.0 * (TIMES % 16 == 0)


@pytest.mark.parametrize("step", [0, 0.002, 0.02])
def test_the_error_is_near_the_wiener_smoothers_at_any_phase_noise(step):
    rng, noise_var = np.random.default_rng(0), 0.1
    gain = 2 * np.exp(1j * (0.1 * TIMES + np.cumsum(step * rng.standard_normal(len(TIMES)))))
    matched = WEIGHTS * (gain + 2 * np.sqrt(noise_var) * gaussian(rng, len(TIMES)))
    error = np.mean(abs(tracked_gain(matched, WEIGHTS) / gain - 1) ** 2)
    # A random walk of variance q a reference, seen with phase variance r: √(q r) / 2.
    smoother = np.sqrt(16 * step**2 * noise_var / 2) / 2
    assert error < 2 * smoother + 5 * noise_var / WEIGHTS.sum()


def test_ofdm_data_survives_a_delay_a_gain_and_an_offset_since_the_sounding():
    rng, link = np.random.default_rng(1), Link(tx=3, rx=3, subcarriers=64, payload=1700, guard=4)
    taps = gaussian(rng, 4, 3, 3)
    beams, grid = svd_beams(np.fft.fft(taps, 64, axis=0), 1.0), DataGrid(link)
    assert 0 < np.mean(beams.powers > 0) < 1
    data = gaussian(rng, grid.capacity(beams))
    sent = grid.transmit(beams, grid.fill(beams, data))
    assert np.mean(abs(sent[:, 4:1684]) ** 2) * 3 == pytest.approx(1, rel=0.1)
    arrived = sum(tap @ np.roll(sent, 5 + lag, axis=1) for lag, tap in enumerate(taps))
    arrived = 0.3j * arrived * np.exp(2j * np.pi * 3e-5 * np.arange(link.payload))
    received = grid.data(beams, grid.receive(beams, beams.combiner, arrived))
    assert np.median(abs(received - data) ** 2) < 1e-3
