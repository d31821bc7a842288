import numpy as np
import pytest
from gnuradio.mmgamp.analysis.beam_map import beam_map
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.estimators.result import PATH_DTYPE
from gnuradio.mmgamp.experiments.beam_picture import beam_figure
from gnuradio.mmgamp.model.arrays import Array

CIRCLE = Array([[np.cos(a), np.sin(a), 0] for a in np.arange(12) * np.pi / 6])


def one_path(rx, tx, **values):
    path = np.zeros(1, PATH_DTYPE)
    for name, value in values.items():
        path[name] = value
    arrival = rx.steering(path["rx_azimuth"], path["rx_elevation"])
    departure = tx.steering(path["tx_azimuth"], path["tx_elevation"])
    return arrival @ departure.conj().T, path


def cells_from_peak_to_marker(power, path):
    peak = np.unravel_index(power.power_db.argmax(), power.power_db.shape)
    across, up = power.markers(path)
    return max(
        abs((place[0] - axis.low) / (axis.high - axis.low) * cells - 0.5 - index)
        for place, axis, cells, index in zip(
            (up, across), (power.up, power.across), power.power_db.shape, peak, strict=True
        )
    )


def test_a_64_element_line_gives_the_dft():
    rng = np.random.default_rng(0)
    H = rng.normal(size=(64, 64)) + 1j * rng.normal(size=(64, 64))
    dft = np.fft.fftshift(np.fft.fft2(H)) / 64
    dft = np.pad(dft, (0, 1), mode="wrap")
    np.testing.assert_allclose(beam_map(H).power_db, 20 * np.log10(abs(dft)), atol=1e-6)


@pytest.mark.parametrize("view", ["link", "arrival", "departure"])
@pytest.mark.parametrize("seed", range(4))
def test_a_path_peaks_under_its_marker_on_planes(view, seed):
    rx, tx = Array.parse("upa:4x8", 32), Array.parse("upa:6x3:0.4", 18)
    names = ("rx_azimuth", "rx_elevation", "tx_azimuth", "tx_elevation")
    angles = dict(zip(names, np.random.default_rng(seed).uniform(-55, 55, 4), strict=True))
    H, path = one_path(rx, tx, **angles)
    assert cells_from_peak_to_marker(beam_map(H, rx, tx, view), path) <= 0.5


@pytest.mark.parametrize("rx", [Array.parse("ula:0.3", 9), Array([0, 0.5, 1.5, 2.1]), CIRCLE])
def test_a_path_peaks_under_its_marker_on_other_shapes(rx):
    tx = Array.parse("ula", 5)
    H, path = one_path(rx, tx, rx_azimuth=25, tx_azimuth=-40)
    assert cells_from_peak_to_marker(beam_map(H, rx, tx), path) <= 0.5


def test_ticks_name_the_angles_under_them():
    line = Array.parse("ula", 8)
    H, path = one_path(line, line, rx_azimuth=30, tx_azimuth=-60)
    power = beam_map(H)
    across, up = power.markers(path)
    assert (pytest.approx(up[0]), "30") in power.up.ticks
    assert (pytest.approx(across[0]), "60") in power.across.ticks  # where the wave leaves


def test_delays_are_in_seconds_where_the_rate_is_known():
    axis = beam_map(np.ones((4, 2, 2)), view="delay", taps=True, symbol_rate=20e6).across
    assert (axis.label, axis.ticks[3]) == ("Delay (ns)", (3, "150"))


@pytest.mark.parametrize("delay", [-2, 0, 7])
def test_subcarriers_show_a_path_at_its_delay(delay):
    line = Array.parse("ula", 4)
    H, path = one_path(line, line, rx_azimuth=-20, delay=delay)
    band = np.exp(-2j * np.pi * np.fft.fftfreq(32) * delay)[:, None, None] * H
    assert cells_from_peak_to_marker(beam_map(band, view="delay"), path) <= 0.5


def test_a_wide_band_shows_the_mean_power_of_its_subcarriers():
    rng = np.random.default_rng(1)
    taps = rng.normal(size=(20, 3, 2)) + 1j * rng.normal(size=(20, 3, 2))
    band = np.fft.fft(taps, 32, axis=0)
    mean = np.mean([10 ** (beam_map(H).power_db / 10) for H in band], axis=0)
    for power in (beam_map(band), beam_map(taps, taps=True)):
        np.testing.assert_allclose(10 ** (power.power_db / 10), mean)


def test_ends_without_geometry_show_antennas_and_no_markers():
    H = np.array([[1, 10], [100, 0.1j], [1, 1]])
    power = beam_map(H, "none", "none")
    np.testing.assert_allclose(power.power_db, [[0, 20], [40, -20], [0, 0]], atol=1e-9)
    assert (power.up.label, power.across.label) == ("Receive antenna", "Transmit antenna")
    assert power.markers(np.zeros(2, PATH_DTYPE))[0].size == 0


def test_a_single_antenna_at_each_end_is_one_cell():
    np.testing.assert_allclose(beam_map(np.array([[10j]])).power_db, [[20]])


def test_an_unknown_view_is_named():
    with pytest.raises(MmgampError, match=r"sideways.*link, arrival"):
        beam_map(np.ones((2, 2)), view="sideways")


def test_the_figure_draws_every_panel_against_the_first_ones_peak():
    line = Array.parse("ula", 8)
    H, path = one_path(line, line, rx_azimuth=30)
    truth, weak = beam_figure({"truth": H, "weak": H / 10}, paths={"weak": path}).axes[:2]
    assert truth.images[0].get_array().max() == pytest.approx(0)
    assert weak.images[0].get_array().max() == pytest.approx(-20)
    np.testing.assert_allclose(weak.collections[0].get_offsets(), [[0, 0.5]], atol=1e-6)
