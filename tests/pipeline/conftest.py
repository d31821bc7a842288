from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.model.pulse import shaped_frame
from radio_bench import gaussian, record


@pytest.fixture(scope="session")
def air():
    """Eight frames of a 3 x 2 link at 30 dB."""
    link = mmgamp.Link(tx=2, sample_rate=1e6, frequency=2.45e9)
    H, sent = gaussian(np.random.default_rng(0), 3, 2), shaped_frame(link)
    samples = record(sent, H, 30, frames=8, delay=0.3, cfo=0.002)
    samples.flags.writeable = False
    return SimpleNamespace(link=link, H=H, sent=sent, samples=samples, period=sent.shape[1])


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr("gnuradio.mmgamp.pipeline.frames.BATCH_FRAMES", 2)
