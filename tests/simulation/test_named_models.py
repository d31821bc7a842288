import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.model.arrays import Array
from gnuradio.mmgamp.model.frame import Frame
from gnuradio.mmgamp.model.link import Link
from gnuradio.mmgamp.simulation.channels import ChannelSource
from gnuradio.mmgamp.simulation.fading import MODELS
from gnuradio.mmgamp.simulation.motion import Motion
from scipy.special import j0

LIGHT = 299_792_458
WIDE = {"subcarriers": 8, "symbol_rate": 1e8}


def rms(values, powers):
    return np.sqrt(np.cov(values, aweights=powers, bias=True))


@pytest.mark.parametrize(
    ("model", "k_factor_db"), [*((m, None) for m in MODELS[1:]), ("cdl-d", 0), ("tdl-e", 20)]
)
def test_rays_have_unit_power_and_the_asked_delay_spread(model, k_factor_db):
    source = ChannelSource(2, 2, model=model, delay_spread=30e-9, k_factor_db=k_factor_db, **WIDE)
    rays = source[0].rays
    powers = abs(rays.gain) ** 2
    assert powers.sum() == pytest.approx(1)
    assert rms(rays.delay, powers) == pytest.approx(3, rel=0.007)  # table D is rounded to 0.9937
    if k_factor_db is not None:
        assert 10 * np.log10(powers[0] / powers[1:].sum()) == pytest.approx(k_factor_db)


@pytest.mark.parametrize("array", ["ula", "none"])
@pytest.mark.parametrize(("model", "k"), [("rayleigh", 0), ("rician", 10), ("TDL_D", 7.91)])
def test_envelopes_have_the_moments_of_rices_distribution(model, k, array):
    source = ChannelSource(16, 16, model=model, rx_array=array)
    power = np.array([abs(source[n].H) ** 2 for n in range(80)])
    assert power.mean() == pytest.approx(1, abs=0.02)
    assert power.var() == pytest.approx((1 + 2 * k) / (1 + k) ** 2, rel=0.05)


@pytest.mark.parametrize("model", ["rayleigh", "tdl-b"])
def test_a_speed_gives_clarkes_correlation_at_full_rank(model):
    link = Link(tx=40, rx=40, sample_rate=2e6, frequency=28e9)
    source = ChannelSource.for_link(link, model=model, speed=1.5)
    doppler_hz, period = 1.5 / LIGHT * 28e9, Frame(link).length / 1e6
    for frames in (2, 5, 11):
        correlation = np.mean(source[frames].H * source[0].H.conj())
        assert correlation == pytest.approx(j0(2 * np.pi * doppler_hz * frames * period), abs=0.08)
    assert np.linalg.matrix_rank(source[3].H, 1e-3) == 40
    assert source.doppler_within_frame == pytest.approx(doppler_hz * period)


def test_cdl_d_has_its_line_of_sight_where_the_table_puts_it():
    channel = ChannelSource(4, 4, model="cdl-d", k_factor_db=60, tx_array="upa:4x1")[0]
    leaving = np.exp(1j * np.pi * np.arange(4) * np.cos(np.deg2rad(98.5)))
    np.testing.assert_allclose(channel.H / channel.H[0, 0], np.tile(leaving, (4, 1)), atol=0.01)
    assert channel.paths["departure_elevation"][0] == pytest.approx(-8.5)


def test_a_cdl_cluster_has_the_tables_angular_spreads():
    rays = ChannelSource(2, 2, model="cdl-a")[0].rays
    second = rays.cluster == 1
    assert rays.rx_azimuth[second].mean() == pytest.approx(-152.7)
    spreads = [
        angle[second].std() for angle in (rays.tx_azimuth, rays.rx_azimuth, rays.rx_elevation)
    ]
    assert spreads == pytest.approx([5, 11, 3], rel=1e-3)


@pytest.mark.parametrize("model", ["clustered", "rayleigh", "cdl-a"])
def test_a_new_doppler_keeps_every_phase(model):
    source = ChannelSource(2, 2, model=model, hold=0)
    steady = ChannelSource(2, 2, model=model, motion=Motion(doppler=0.01))
    source.set_doppler(0.02, 100)
    source.set_doppler(0, 103)
    for frame, same in ((50, 0), (100, 0), (101, 2), (103, 6), (200, 6)):
        np.testing.assert_allclose(source[frame].H, steady[same].H, atol=1e-5)


def test_squint_is_the_array_at_each_subcarriers_own_wavelength():
    options = {"subcarriers": 8, "symbol_rate": 4e9, "frequency": 28e9, "max_delay": 0}
    channel = ChannelSource(16, 8, squint=True, **options)[0]
    rays, ratio = channel.rays, 3 / 8 * 4e9 / 28e9
    ends = [
        Array(0.5 * (np.arange(size) + ratio * (np.arange(size) - (size - 1) / 2))).steering(angle)
        for size, angle in ((16, rays.rx_azimuth), (8, rays.tx_azimuth))
    ]
    np.testing.assert_allclose(channel.H[3], (ends[0] * rays.gain) @ ends[1].conj().T, atol=1e-9)


def test_squinted_taps_delay_each_element_by_its_own_way():
    channel = ChannelSource(32, 1, taps=9, symbol_rate=4e9, frequency=28e9, squint=True)[0]
    rays = channel.rays
    cycles = 0.5 * np.outer(np.arange(32), np.sin(np.deg2rad(rays.rx_azimuth)))
    delays = rays.delay - (cycles - cycles.mean(axis=0)) * 4 / 28
    taps = rays.gain * np.exp(2j * np.pi * cycles) * np.sinc(np.arange(9)[:, None, None] - delays)
    np.testing.assert_allclose(channel.taps[..., 0], taps.sum(axis=-1), atol=1e-8)


def test_a_circle_has_half_a_wavelength_between_neighbours():
    points = Array.parse("uca", 6).positions
    np.testing.assert_allclose(np.linalg.norm(points - np.roll(points, 1, 0), axis=1), 0.5)
    np.testing.assert_allclose(Array.parse("uca:2", 4).positions[:2], [[2, 0, 0], [0, 2, 0]])


@pytest.mark.parametrize(
    "spec", ["ula:6cm", "ula:0.06 m@1G", "upa:1x2:60mm", "xyz:0,0,0;0,0.06,0m", "xyz:0cm;6cm"]
)
def test_metres_become_wavelengths_at_the_links_carrier(spec):
    stored = Link(tx=2, tx_array=spec, frequency=2.45e9).tx_array
    expected = [[0, 0, 0], [0, 0.06 * 2.45e9 / LIGHT, 0]]
    np.testing.assert_allclose(Array.parse(stored, 2).positions, expected)
    np.testing.assert_allclose(Array.parse("ula:6cm@2450MHz", 2).positions, expected)
    np.testing.assert_allclose(Array([0, 0.06], frequency=2.45e9).positions, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "cdl-f"}, "choose one of"),
        ({"delay_spread": 1e-7}, "needs a `model=`"),
        ({"model": "tdl-a", "delay_spread": 1e-7}, "needs a wide band"),
        ({"model": "tdl-a", "taps": 8}, "sample rate"),
        ({"model": "tdl-a", "delay_spread": 100, **WIDE}, "give seconds"),
        ({"model": "tdl-a", "k_factor_db": 3}, "has none"),
        ({"model": "cdl-a", "motion": Motion(lifetime=3)}, "reborn"),
        ({"speed": 3}, "frequency"),
        ({"speed": 3, "motion": Motion(doppler=0.1)}, "give one"),
        ({"squint": True, **WIDE}, "frequency"),
        ({"rx_array": "ula:6cm"}, "needs the carrier"),
        ({"rx_array": "xyz:0m;6cm@1G"}, "one unit"),
        ({"rx_array": "ula:6cm@soon"}, "cannot read"),
        ({"rx_array": "uca:0"}, "radius"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(MmgampError, match=message):
        ChannelSource(2, 2, **options)
