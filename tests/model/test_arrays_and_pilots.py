import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.model.pilots import PILOT_KINDS
from gnuradio.mmgamp.model.quantiser import Quantiser, best_step
from soundings import line, normal

SPECS = ["ula", "ula:0.3", "upa:2x3", "upa:3x2:0.7", "none", "xyz:0;0.4;1;1.3;2.2;3"]


def test_a_line_is_the_papers_array():
    theta = np.deg2rad(50)
    paper = np.exp(-1j * np.pi * np.arange(8) * np.cos(theta))
    np.testing.assert_allclose(mmgamp.Array.parse("ula", 8).steering(50 - 90)[:, 0], paper)


def test_a_plane_is_numbered_row_by_row():
    azimuth, elevation = np.deg2rad([20, -35])
    rows = line(2, -35)
    columns = np.exp(1j * np.pi * np.arange(3) * np.cos(elevation) * np.sin(azimuth))
    found = mmgamp.Array.parse("upa:2x3", 6).steering(20, -35)
    np.testing.assert_allclose(found[:, 0], (rows * columns).ravel())


@pytest.mark.parametrize("spec", SPECS)
def test_the_basis_is_unitary_and_the_description_reads_back(spec):
    array = mmgamp.Array.parse(spec, 6)
    np.testing.assert_allclose(array.basis().conj().T @ array.basis(), np.eye(6), atol=1e-12)
    np.testing.assert_array_equal(mmgamp.Array.parse(array.spec, 6).positions, array.positions)


@pytest.mark.parametrize("spec", ["ula", "ula:0.8", "upa:3x5"])
def test_each_beam_points_at_its_angle(spec):
    array = mmgamp.Array.parse(spec, 15)
    azimuth, elevation = array.beam_angles()
    visible = np.isfinite(azimuth)
    beams = array.steering(azimuth[visible], elevation[visible]) / np.sqrt(15)
    assert visible.sum() > 10
    np.testing.assert_allclose(beams, array.basis()[:, visible], atol=1e-9)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("upa:4x4", "16 elements"),
        ("spiral", "cannot read"),
        ("ula:-1", "spacing"),
        ("ula:nan", "spacing"),
        ("xyz:0,0;1", "malformed"),
        ("ula:1e6", "wavelengths"),
        (8, "described by"),
    ],
)
def test_a_bad_array_names_its_fault(spec, cause):
    with pytest.raises(mmgamp.MmgampError, match=cause):
        mmgamp.Array.parse(spec, 8)


@pytest.mark.parametrize(("tx", "count"), [(1, 1), (8, 3), (5, 5), (6, 20)])
def test_tight_pilots_have_constant_modulus_and_equal_singular_values(tx, count):
    S = mmgamp.make_pilots("tight", tx, count, 4)
    np.testing.assert_allclose(abs(S), tx**-0.5)
    np.testing.assert_allclose(np.linalg.svd(S)[1], np.sqrt(max(tx, count) / tx))


@pytest.mark.parametrize("kind", sorted(set(PILOT_KINDS) - {"gaussian"}))
def test_structured_pilots_are_orthogonal(kind):
    S = mmgamp.make_pilots(kind, 8, 16)
    np.testing.assert_allclose(S @ S.conj().T, 2 * np.eye(8), atol=1e-12)


def test_gaussian_pilots_have_the_papers_distribution():
    S = mmgamp.make_pilots("gaussian", 64, 512) * 8
    moments = [np.mean(S), np.mean(S**2), np.mean(abs(S) ** 2), np.mean(abs(S) ** 4) / 2]
    np.testing.assert_allclose(moments, [0, 0, 1, 1], atol=0.03)


def test_pilots_never_change_between_releases():
    """Stored link descriptions regenerate their pilots from these seeds."""
    found = [mmgamp.make_pilots(kind, 3, 5, 7)[2, 4] for kind in ("tight", "gaussian")]
    np.testing.assert_allclose(
        found, [-0.3290964323 + 0.4743720813j, 0.0127550124 + 0.3668795811j], atol=1e-9
    )


def test_the_quantiser_is_mid_rise_and_clips():
    found = Quantiser(2, 1.0)(np.array([0.1 - 0.1j, 1.2 - 7j]))
    np.testing.assert_array_equal(found, [0.5 - 0.5j, 1.5 - 1.5j])


@pytest.mark.parametrize("bits", [1, 3, 6])
def test_the_best_step_distorts_least(bits):
    x = 3 * normal(np.random.default_rng(0), 200_000)
    steps = best_step(bits, 9) * np.array([0.85, 1, 1.15])
    assert np.argmin([np.mean(abs(Quantiser(bits, step)(x) - x) ** 2) for step in steps]) == 1
