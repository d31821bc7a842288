import csv

import numpy as np
import pytest
from gnuradio.mmgamp.cli.main import main
from gnuradio.mmgamp.experiments.paper_claims import snr_to_reach
from gnuradio.mmgamp.experiments.paper_setting import SNRS_DB


def test_the_crossing_of_a_straight_curve():
    line = -np.array(SNRS_DB)
    assert snr_to_reach(line + 2) == pytest.approx(12)
    assert snr_to_reach(line + 50) == np.inf
    assert snr_to_reach(line - 50) == -np.inf


def test_five_figures_and_claims_that_quote_the_measurements(tmp_path):
    assert main(["paper", "--trials", "1", "--workers", "1", "-o", str(tmp_path)]) == 0
    assert len(list(tmp_path.glob("*.png"))) == 5
    with open(tmp_path / "summary.csv") as file:
        rows = {(r["method"], r["num_pilots"], r["snr_db"]): r for r in csv.DictReader(file)}
    laplace, auto = (rows[method, "64", "10"] for method in ("laplace", "auto"))
    assert float(auto["nmse_db"]) + 8 < float(laplace["nmse_db"]) < -8
    claims = (tmp_path / "claims.md").read_text(encoding="utf-8")
    assert f"25 iterations at K = 64, 10 dB | {float(laplace['iterations']):.1f} |" in claims
    verdicts = {row.split(" | ")[0]: row.split(" | ")[-1] for row in claims.splitlines()}
    assert verdicts["| ML (`ls`) is very poor at K = 64"] == "yes |"
    # Ten paths within a few degrees are far from ten modes.
    assert verdicts["| That is because the true channel has rank 40"] == "no |"
    assert verdicts["| Laplace has a much lower NMSE than the mixture at K = 128"] == "no |"
    within_a_fifth = 20 <= float(laplace["iterations"]) <= 30
    verdict = verdicts["| Laplace takes about 25 iterations at K = 64, 10 dB"]
    assert verdict == ("yes |" if within_a_fifth else "no |")
