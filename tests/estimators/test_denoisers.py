import os
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.mmgamp.estimators.gamp import steps
from gnuradio.mmgamp.estimators.kernels import compiled, reference
from gnuradio.mmgamp.estimators.measurement.outputs import QuantisedOutput, cell_moments
from gnuradio.mmgamp.estimators.paths import algebra
from gnuradio.mmgamp.model.quantiser import Quantiser
from scipy import stats
from soundings import normal

BACKENDS = pytest.mark.parametrize("loops", [reference, compiled], ids=["numpy", "compiled"])


def laplace_by_quadrature(r, var, b):
    x = np.linspace(min(r, 0) - 12 * var**0.5, max(r, 0) + 12 * var**0.5, 400_001)
    log_density = -abs(x) / b - (x - r) ** 2 / (2 * var)
    weights = np.exp(log_density - log_density.max())
    mean = np.average(x, weights=weights)
    return mean, np.average((x - mean) ** 2, weights=weights), np.average(abs(x), weights=weights)


@BACKENDS
@pytest.mark.parametrize(
    ("r", "r_var", "b"),
    [(0.3 - 1j, 0.5, 1), (40 - 0.01j, 0.02, 0.05), (-2 + 5j, 30, 0.5), (0j, 1e-4, 10)],
)
def test_laplace_posterior_matches_quadrature(loops, r, r_var, b):
    X, x_var, learned = loops.laplace_denoise(
        np.full((1, 1), r, np.complex64), np.full((1, 1), r_var, np.float32), float(b)
    )
    real, imag = (laplace_by_quadrature(part, r_var / 2, b) for part in (r.real, r.imag))
    assert X[0, 0] == pytest.approx(real[0] + 1j * imag[0], rel=1e-4, abs=1e-5)
    assert x_var[0, 0] == pytest.approx(real[1] + imag[1], rel=2e-3)
    assert learned == pytest.approx((real[2] + imag[2]) / 2, rel=1e-3)


@BACKENDS
def test_mixture_posterior_matches_quadrature(loops):
    r, r_var, levels, weights = 1.2 - 0.7j, 0.4, np.array([0.05, 3.0]), np.array([0.8, 0.2])
    axis = np.linspace(-6, 6, 1201)
    x = axis[:, None] + 1j * axis
    prior = sum(w / v * np.exp(-(abs(x) ** 2) / v) for w, v in zip(weights, levels, strict=True))
    posterior = prior * np.exp(-(abs(x - r) ** 2) / r_var)
    mean = np.average(x, weights=posterior)
    X, x_var, counts, _ = loops.mixture_denoise(
        np.full((1, 1), r, np.complex64),
        np.full((1, 1), r_var, np.float32),
        levels.astype(np.float32).reshape(2, 1, 1),
        weights,
    )
    assert X[0, 0] == pytest.approx(mean, rel=1e-4)
    assert x_var[0, 0] == pytest.approx(np.average(abs(x - mean) ** 2, weights=posterior), rel=1e-4)
    assert counts.sum() == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_compiled_denoisers_follow_the_reference_over_many_decades(seed):
    rng = np.random.default_rng(seed)
    R = (normal(rng, 9, 37) * 10 ** rng.uniform(-2, 2, (9, 37))).astype(np.complex64)
    r_var = (10 ** rng.uniform(-4, 4, R.shape)).astype(np.float32)
    variances = (10 ** rng.uniform(-3, 3, (3, *R.shape))).astype(np.float32)
    for name, prior in (("laplace", (0.7,)), ("mixture", (variances, np.array([0.2, 0.5, 0.3])))):
        fast = getattr(compiled, f"{name}_denoise")(R, r_var, *prior)
        exact = getattr(reference, f"{name}_denoise")(R, r_var, *prior)
        assert np.max(abs(fast[0] - exact[0]) / np.sqrt(exact[1])) < 0.02
        np.testing.assert_allclose(fast[1], exact[1], rtol=0.05)
        np.testing.assert_allclose(fast[-1], exact[-1], rtol=1e-3)


@BACKENDS
@pytest.mark.parametrize(("samples", "damping"), [(3, 1.0), (12, 0.7)])
def test_the_one_product_step_is_the_papers_two(loops, samples, damping, monkeypatch):
    monkeypatch.setattr(steps, "kernels", lambda: loops)
    rng, noise, scores = np.random.default_rng(0), 0.3, 0
    B, Y = normal(rng, 8, samples), normal(rng, 5, samples).astype(np.complex64)
    step = steps.GampStep(steps.IidPilots(B), Y, noise, learn=True)
    strengths = np.tile(np.mean(abs(B) ** 2, axis=1, keepdims=True), samples)
    for _ in range(4):
        X, x_var = normal(rng, 5, 8).astype(np.complex64), rng.random((5, 8), np.float32)
        p_var = x_var @ strengths
        s_var = 1 / (p_var + noise)
        scores += damping * ((Y - X @ B + p_var * scores) * s_var - scores)
        r_var = 1 / (s_var @ strengths.T)
        noise = np.mean(abs(noise * scores) ** 2 + noise * p_var * s_var)
        found = step.messages(X, x_var, damping)
        np.testing.assert_allclose(found, [X + r_var * (scores @ B.conj().T), r_var], atol=1e-4)
        assert step.noise_var == pytest.approx(noise, rel=1e-4)


@BACKENDS
def test_joined_grams_are_those_of_the_dense_products(loops, monkeypatch):
    monkeypatch.setattr(algebra, "kernels", lambda: loops)
    rng = np.random.default_rng(0)
    left, right, gains = normal(rng, 3, 4, 5), normal(rng, 2, 4, 6), normal(rng, 4)
    kinds = [(0, 0), (1, 0), (2, 0), (0, 1)]
    dense = np.array(
        [
            (gains[p] if a + b else 1) * np.kron(left[a, p], right[b, p])
            for a, b in kinds
            for p in range(4)
        ]
    )
    joined = algebra.joined_gram(algebra.gram_of(left), algebra.gram_of(right), gains)
    np.testing.assert_allclose(joined.reshape(16, 16), dense.conj() @ dense.T, atol=1e-10)


@pytest.mark.parametrize(("low", "high"), [(-1, 0.5), (3, np.inf), (-np.inf, -9), (30, 30.5)])
def test_cell_moments_match_the_truncated_normal(low, high):
    mean, lost = cell_moments(np.array([low], float), np.array([high], float))
    assert (mean[0], 1 - lost[0]) == pytest.approx(stats.truncnorm.stats(low, high), rel=1e-5)


def test_quantised_score_is_the_slope_of_the_likelihood():
    quantiser = Quantiser(2, 0.7)
    output = QuantisedOutput(quantiser(np.array([[1.5 - 0.2j]])), quantiser)
    p, step = np.array([[0.3 + 0.4j]]), 1e-4
    centre = output.log_likelihood(p, 0.5)
    ahead, behind = (
        np.array([output.log_likelihood(p + sign * step * unit, 0.5) for unit in (1, 1j)])
        for sign in (1, -1)
    )
    score, s_var = output.score(p, 0.5)
    assert score[0, 0] == pytest.approx((ahead - behind) @ [1, 1j] / (4 * step), rel=1e-6)
    assert s_var[0, 0] == pytest.approx(
        (2 * centre - ahead - behind).sum() / (4 * step**2), rel=1e-4
    )


def test_compiling_is_announced_but_loading_from_the_cache_is_not(tmp_path):
    script = """
import numpy as np
from gnuradio.mmgamp.estimators.kernels.compiled import mirror
mirror(np.eye(2, dtype=complex))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "MMGAMP_NO_NUMBA": ""}
    for notices in (1, 0):
        done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
        assert (done.returncode, done.stderr.count(b"Compiling")) == (0, notices)


def test_every_method_gives_the_same_answer_without_numba(tmp_path):
    script = """
import sys
import numpy as np
from gnuradio import mmgamp
S = mmgamp.make_pilots("gaussian", 16, 20)
Y = mmgamp.ChannelSource(16, 16, subpaths=1)[0].H @ S + mmgamp.make_pilots("gaussian", 16, 20, 1)
np.save(sys.argv[1], [mmgamp.estimate(Y, S, method).H for method in ("auto", "laplace", "gm")])
print("numba" in sys.modules)
"""
    for name, off in (("fast", ""), ("plain", "1")):
        command = [sys.executable, "-c", script, tmp_path / name]
        loaded = subprocess.check_output(command, env=os.environ | {"MMGAMP_NO_NUMBA": off})
        assert loaded.strip() == (b"False" if off else b"True")
    np.testing.assert_allclose(
        np.load(tmp_path / "fast.npy"), np.load(tmp_path / "plain.npy"), atol=5e-3
    )
