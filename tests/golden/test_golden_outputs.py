"""Each kind of link still sends version 1's samples, and finds version 1's channels."""

import numpy as np
import pytest
from gnuradio.mmgamp import Link
from gnuradio.mmgamp.reception.scoring import synchronised_nmse
from golden_links import FROZEN, LINKS, outputs


@pytest.mark.parametrize("kind", LINKS)
def test_outputs_match_the_frozen_ones(kind, tmp_path):
    frozen, now = np.load(FROZEN / f"{kind}.npz"), outputs(kind, tmp_path)
    np.testing.assert_allclose(now["waveform"], frozen["waveform"], atol=1e-6)
    # A wideband frame may start anywhere that keeps its echoes within the taps.
    np.testing.assert_allclose(now["start"], frozen["start"], atol=12 * (kind in ("taps", "ofdm")))
    # An estimator may improve, so it may differ from the frozen one by that one's own error.
    assert now["true_nmse"].mean() < 10**0.1 * frozen["true_nmse"].mean()
    link = Link(subcarriers=32) if kind == "ofdm" else Link()
    pairs = zip(now["H"], frozen["H"], strict=True)
    assert np.mean([synchronised_nmse(link, *pair) for pair in pairs]) < frozen["true_nmse"].mean()
