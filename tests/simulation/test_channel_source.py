import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.model.link import Link
from gnuradio.mmgamp.simulation.channels import ChannelSource
from gnuradio.mmgamp.simulation.motion import Motion

CUBE = "xyz:" + ";".join(f"{x},{y},{z}" for x in (0, 0.5) for y in (0, 0.5) for z in (0, 0.5))


def rebuilt(channel, frequency=0.0):
    """H from the reported paths, one outer product at a time."""
    return sum(
        path["gain"]
        * np.exp(-2j * np.pi * frequency * path["delay"])
        * channel.rx_array.steering(path["rx_azimuth"], path["rx_elevation"])
        @ channel.tx_array.steering(path["tx_azimuth"], path["tx_elevation"]).conj().T
        for path in channel.paths
    )


def test_a_line_gives_the_papers_equation():
    channel = ChannelSource(8, 6, seed=3)[0]
    paths = channel.paths
    cos_theta, cos_phi = (-np.sin(np.deg2rad(paths[f"{end}_azimuth"])) for end in ("rx", "tx"))
    arrivals = np.exp(-1j * np.pi * np.outer(np.arange(8), cos_theta))
    departures = np.exp(-1j * np.pi * np.outer(np.arange(6), cos_phi))
    np.testing.assert_allclose(channel.H, (arrivals * paths["gain"]) @ departures.conj().T)
    assert len(paths) == 40
    assert np.all(np.diff(abs(paths["gain"])) <= 0)
    assert np.all(abs(paths["rx_azimuth"]) <= 90)


@pytest.mark.parametrize("array", ["ula:0.4", "upa:2x4", CUBE])
def test_reported_paths_rebuild_the_channel(array):
    channel = ChannelSource(8, 8, rx_array=array, tx_array=array, spread_deg=40)[1]
    np.testing.assert_allclose(rebuilt(channel), channel.H, atol=1e-9)


@pytest.mark.parametrize("array", ["ula", "upa:2x4", "none"])
def test_entries_have_unit_mean_power(array):
    source = ChannelSource(8, 8, rx_array=array, tx_array=array)
    assert np.mean([abs(source[n].H) ** 2 for n in range(300)]) == pytest.approx(1, abs=0.06)


def test_clusters_are_uniform_with_the_asked_spread():
    source = ChannelSource(2, 2)
    azimuths = np.array([source[n].rays.rx_azimuth.reshape(4, 10) for n in range(300)])
    assert np.sqrt(azimuths.var(axis=2, ddof=1).mean()) == pytest.approx(3.5, rel=0.03)
    assert azimuths.mean(axis=2).std() == pytest.approx(180 / np.sqrt(12), rel=0.05)


def test_an_end_without_geometry_has_no_angles():
    paths = ChannelSource(4, 4, tx_array="none")[0].paths
    assert np.isnan(paths["tx_azimuth"]).all() and np.isfinite(paths["rx_azimuth"]).all()


@pytest.mark.parametrize("motion", [None, Motion(0.1, 0.2, 7, 0.3)])
def test_a_frame_depends_on_the_seed_and_not_on_earlier_calls(motion):
    used, fresh, other = (ChannelSource(4, 4, seed=seed, motion=motion) for seed in (1, 1, 2))
    earlier = [used[n].H for n in (30, 2, 9)]
    np.testing.assert_array_equal(used[9].H, fresh[9].H)
    assert not np.allclose(earlier[0], earlier[1])
    assert not np.allclose(used[9].H, other[9].H)


def test_hold_sets_the_length_of_a_fade():
    source = ChannelSource(4, 4, hold=3)
    same = [np.array_equal(source[n].H, source[n + 1].H) for n in range(6)]
    assert same == [True, True, False, True, True, False]


def test_subcarriers_follow_the_delays():
    channel = ChannelSource(4, 4, subcarriers=16)[0]
    assert 0 < np.ptp(channel.paths["delay"]) <= 2
    for index, frequency in ((0, 0), (3, 3 / 16), (13, -3 / 16)):
        np.testing.assert_allclose(channel.H[index], rebuilt(channel, frequency), atol=1e-9)


def test_taps_are_the_band_limited_response():
    channel = ChannelSource(4, 4, taps=129, max_delay=3)[0]
    response = np.tensordot(np.exp(-2j * np.pi * 0.2 * np.arange(129)), channel.taps, 1)
    np.testing.assert_allclose(response, rebuilt(channel, 0.2), atol=0.03)
    np.testing.assert_allclose(channel.H, channel.taps.sum(axis=0))


def test_an_ofdm_links_taps_fit_its_prefix_and_agree_with_its_paths():
    channel = ChannelSource.for_link(Link(tx=2, rx=4, subcarriers=32, cyclic_prefix=8))[0]
    assert channel.taps.shape == (9, 4, 2)
    np.testing.assert_allclose(channel.H, np.fft.fft(channel.taps, 32, axis=0), atol=1e-9)
    np.testing.assert_allclose(channel.H[5], rebuilt(channel, 5 / 32), atol=1e-9)


def test_doppler_gives_clarkes_correlation():
    from scipy.special import j0

    source = ChannelSource(1, 1, clusters=100, subpaths=50, motion=Motion(doppler=0.05))
    turns = source[4].rays.gain / source[0].rays.gain
    np.testing.assert_allclose(abs(turns), 1)
    assert turns.mean() == pytest.approx(j0(2 * np.pi * 0.05 * 4), abs=0.04)


def test_angles_drift_steadily_within_the_limit():
    source = ChannelSource(4, 4, motion=Motion(drift=0.5))
    step, far = (source[n].rays.tx_azimuth - source[0].rays.tx_azimuth for n in (1, 10))
    np.testing.assert_allclose(far, 10 * step)
    assert 0.1 < abs(step).max() <= 0.5


def test_clusters_are_reborn_one_at_a_time():
    source = ChannelSource(4, 4, motion=Motion(lifetime=8))
    changed = np.diff([source[n].rays.rx_azimuth for n in range(17)], axis=0) != 0
    assert set(changed.sum(axis=1)) == {0, 10}
    assert set(changed.sum(axis=0)) == {2}


def test_blockage_takes_20_db_for_its_share_of_the_time():
    clear = ChannelSource(1, 1)[0].rays.gain
    source = ChannelSource(1, 1, motion=Motion(blockage=0.25))
    levels = np.array([abs(source[n].rays.gain / clear) for n in range(0, 4000, 20)]).round(9)
    assert set(levels.ravel()) == {0.1, 1}
    assert np.mean(levels < 1) == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ChannelSource(0, 4), "rx is 0"),
        (lambda: ChannelSource(4, 4, spread_deg=np.nan), "spread"),
        (lambda: ChannelSource(4, 4, taps=4, max_delay=9), "room for 0 to 3"),
        (lambda: ChannelSource.for_link(Link()), "set its rx"),
        (lambda: Motion(blockage=2), "blockage is 2"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(MmgampError, match=message):
        make()
