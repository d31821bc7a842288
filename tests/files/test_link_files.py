import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.calibration_file import load_calibration
from gnuradio.mmgamp.files.link_file import load_link, save_link
from gnuradio.mmgamp.files.truth_file import load_truth
from gnuradio.mmgamp.model.frame import Frame
from gnuradio.mmgamp.model.link import Link
from gnuradio.mmgamp.model.pulse import shaped_frame

DATA = Path(__file__).parent / "data"
FINGERPRINTS = json.loads((DATA / "frames_v1.json").read_text())


def fingerprint(link):
    """The length of a frame, and a sum that any change to it or to the combiner would move."""
    combiner = Frame(link).combiner
    samples = shaped_frame(link)
    values = np.append(samples, 0 if combiner is None else combiner)
    total = values @ np.exp(1j * np.arange(values.size) ** 1.5)
    return [samples.shape[1], round(total.real, 4), round(total.imag, 4)]


def test_version_1_files_still_open():
    link = load_link(DATA / "link_v1.json")
    assert (link.rx_beams, link.pilot_subcarriers, link.sps) == (4, (1, 2, 7), 1)
    assert link.tx_codebook == ((1, 1), (1j, -1j))
    calibration = load_calibration(DATA / "calibration_v1.json")
    np.testing.assert_allclose(
        [calibration.gains, calibration.delays], [[1, -2j], [0, 1.5]], atol=1e-4
    )
    truth = load_truth(DATA / "truth_v1.npz")
    assert truth.H[truth.frame_at(41, 5)].tolist() == [[1, 2j]] and truth.frame_at(50, 5) is None


@pytest.mark.parametrize("case", FINGERPRINTS)
def test_version_1_links_still_give_the_frames_that_were_recorded_with_them(case):
    assert fingerprint(Link(**case["link"])) == pytest.approx(case["fingerprint"], abs=2e-3)


@pytest.mark.parametrize(
    "link", [Link(), load_link(DATA / "link_v1.json"), Link(adc_bits=2, taps=3)]
)
def test_a_link_survives_its_file(link, tmp_path):
    save_link(link, tmp_path / "link.json")
    assert load_link(tmp_path / "link.json") == link


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_link_edited_by_hand_loads(encoding, tmp_path):
    text = '{\r\n"tx": 2.0, "rx": null, "num_pilots": 1e2, "sample_rate": 1e6\r\n}\r\n'
    (tmp_path / "link.json").write_bytes(text.encode(encoding))
    assert load_link(tmp_path / "link.json") == Link(tx=2, num_pilots=100, sample_rate=1e6)


@pytest.mark.parametrize(
    ("sample", "change", "named"),
    [
        ("link", {"version": 3}, "version 3"),
        ("link", {"num_pilot": 3}, 'did you mean "num_pilots"'),
        ("link", {"tx": None}, '"tx"'),
        ("link", {"guard": "one"}, "guard"),
        ("link", {"rolloff": [1]}, "rolloff"),
        ("link", {"tx_array": 3}, "tx_array"),
        ("link", {"pilot_subcarriers": "1:3"}, "pilot_subcarriers"),
        ("link", {"tx_codebook": {"real": [[1]]}}, "imag"),
        ("link", {"format": "gr-mmgamp calibration"}, "calibration"),
        ("calibration", {"version": 2}, "version 2"),
        ("calibration", {"phase_degs": []}, 'did you mean "phase_deg"'),
        ("calibration", {"gain_db": [0]}, "equally long"),
        ("calibration", {"end": "both"}, "end"),
    ],
)
def test_a_faulty_file_is_refused_by_name(sample, change, named, tmp_path):
    content = json.loads((DATA / f"{sample}_v1.json").read_text()) | change
    (tmp_path / "edited.json").write_text(json.dumps(content))
    with pytest.raises(MmgampError, match=named):
        {"link": load_link, "calibration": load_calibration}[sample](tmp_path / "edited.json")
