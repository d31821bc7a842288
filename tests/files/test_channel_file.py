import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.estimators.result import blank_paths
from gnuradio.mmgamp.files.channel_file import load_channels
from gnuradio.mmgamp.simulation.channels import ChannelSource
from gnuradio.mmgamp.simulation.motion import Motion
from gnuradio.mmgamp.simulation.rays import complex_gaussian
from gnuradio.mmgamp.simulation.stored_channels import StoredChannels
from scipy.io import savemat

MATRICES = 1e-4 * complex_gaussian(np.random.default_rng(0), 3, 4, 2)
FADING = np.array([2, 0.1j, -1])
RAYS = {
    "gain": [[1, 0.5j, 0]],
    "az_rx": [[np.pi / 6, 0, 0]],
    "az_tx": [[0, -np.pi / 2, 0]],
    "delay_s": [[50e-9, 70e-9, 0]],
}


@pytest.fixture
def stored(tmp_path):
    def save_and_load(**arrays):
        np.savez(tmp_path / "channels.npz", **arrays)
        return load_channels(tmp_path / "channels.npz")

    return save_and_load


@pytest.mark.parametrize("name", ["H.npy", "H.npz", "H.mat"])
def test_matrices_come_in_turn_at_unit_power(tmp_path, name):
    np.save(tmp_path / "H.npy", MATRICES)
    np.savez(tmp_path / "H.npz", H=MATRICES, start=np.arange(3))
    savemat(tmp_path / "H.mat", {"measured": MATRICES})
    source = ChannelSource(4, 2, stored=load_channels(tmp_path / name))
    for frame, H in enumerate([*MATRICES, MATRICES[0]]):
        np.testing.assert_allclose(source[frame].H, H / np.sqrt(np.mean(abs(H) ** 2)))
    assert len(source[0].paths) == 0


def test_one_matrix_can_keep_its_level(stored):
    source = ChannelSource(4, 2, stored=stored(H=MATRICES[0]), normalise=False)
    np.testing.assert_array_equal(source[5].H, MATRICES[0])


def test_taps_and_subcarriers_are_played_back(stored):
    source = ChannelSource(4, 2, taps=3, stored=stored(taps=MATRICES[None]), normalise=False)
    np.testing.assert_array_equal(source[0].taps, MATRICES)
    H = np.fft.fft(MATRICES, 16, axis=0)
    source = ChannelSource(4, 2, subcarriers=16, stored=stored(H=H[None]), normalise=False)
    np.testing.assert_allclose(source[0].H, H, atol=1e-15)


def test_rays_give_the_closed_form_on_any_size(stored):
    source = ChannelSource(
        3, 2, stored=stored(**RAYS), subcarriers=8, symbol_rate=1e8, normalise=False
    )
    first, second = np.outer([1, 1j, -1], [1, 1]), 0.5j * np.outer([1, 1, 1], [1, -1])
    np.testing.assert_allclose(source[0].H[1], first + second * np.exp(-2j * np.pi * 2 / 8))


def test_rays_past_the_last_tap_are_warned_of(stored, caplog):
    ChannelSource(3, 2, stored=stored(**RAYS), taps=4, symbol_rate=1e9)[0]
    assert "20% of the rays' power" in caplog.text


@pytest.mark.parametrize(("name", "array"), [("ula64", "ula"), ("upa8x8", "upa:8x8")])
def test_public_rays_give_their_published_matrices(shared_data, name, array):
    both = load_channels(shared_data / "channels" / f"nist_qd_lecture_60ghz_{name}.npz")
    rays = StoredChannels(rays=both.rays)
    source = ChannelSource(64, 64, rx_array=array, tx_array=array, stored=rays)
    np.testing.assert_allclose(source[7].H, both.responses[7, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"H": np.ones(5)}, {}, "have shape"),
        ({"H": np.ones((2, 3, 3))}, {}, "3×3 matrices"),
        ({"H": MATRICES * [[[1]], [[np.nan]], [[1]]]}, {}, "channel 1 .* NaN"),
        ({"H": MATRICES * [[[1]], [[1]], [[0]]]}, {}, "channel 2 .* all zero"),
        ({"H": MATRICES}, {"motion": Motion(doppler=1)}, "no paths to move"),
        ({"taps": MATRICES[None]}, {}, "3 taps"),
        ({"gain": [1, 2]}, {}, "rays need"),
        (RAYS | {"az_rx": [[30, 0, 0]]}, {}, "radians"),
        (RAYS | {"az_rx": [[1, 0]]}, {}, "az_rx has shape"),
        (RAYS, {"taps": 4}, "sample rate"),
        (RAYS, {"motion": Motion(lifetime=5)}, "reborn"),
    ],
)
def test_unusable_files_are_explained(stored, arrays, options, message):
    with pytest.raises(MmgampError, match=message):
        ChannelSource(4, 2, stored=stored(**arrays), **options)


def measured(H, delay, **more):
    """Results of three frames, each with one path."""
    paths = blank_paths(3)
    paths["gain"], paths["rx_azimuth"], paths["delay"] = FADING, [10, 20, 30], delay
    return {"H": H, "paths": paths, "path_count": np.ones(3, int), **more}


def test_results_replay_with_their_fading_and_paths():
    taps = FADING[:, None, None, None] * np.eye(3)[1][:, None, None] * np.ones((4, 2))
    source = ChannelSource(4, 2, taps=9, stored=load_channels(measured(taps.sum(1), 1, taps=taps)))
    gains = FADING / np.sqrt(np.mean(abs(FADING) ** 2))
    for frame, gain in enumerate(gains):
        (path,) = source[frame].paths
        assert (path["gain"], path["rx_azimuth"]) == pytest.approx((gain, 10 + 10 * frame))
        np.testing.assert_allclose(source[frame].taps[int(path["delay"])], gain)


def test_noisy_ofdm_results_are_fitted_into_the_prefix():
    H = FADING[:, None] * np.exp(2j * np.pi * np.fft.fftfreq(32) * 2)  # two symbols early
    H = H[..., None, None] + 1e-3 * complex_gaussian(np.random.default_rng(0), 3, 32, 4, 2)
    stored = load_channels(measured(H, -2))
    channel = ChannelSource(4, 2, taps=5, subcarriers=32, stored=stored, normalise=False)[1]
    np.testing.assert_allclose(channel.taps[int(channel.paths["delay"][0])], FADING[1], atol=1e-3)


def test_arrays_stand_for_files():
    source = ChannelSource(4, 2, stored=load_channels(MATRICES), normalise=False)
    np.testing.assert_array_equal(source[1].H, MATRICES[1])
    with pytest.raises(MmgampError, match="not numbers"):
        load_channels([[1, 2], [3]])
