"""Each numerical claim of the paper, beside what a study measured."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..beamforming.beams import svd_beams
from .paper_setting import PLOTTED_PILOTS, SNRS_DB, paper_setting
from .summary import Mean, Point, markdown_table

TOLERANCE = 0.2  # a number agrees if it is within this share of the paper's
TARGET_NMSE_DB = -10.0  # where the paper compares the SNRs
CLEAR_LEAD_DB = 1.0  # the least that can be called a much lower NMSE


class Claim(NamedTuple):
    paper: str
    measured: str
    agrees: bool


class _Results:
    """A study's points by method, pilots and SNR."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = {(p.method, p.num_pilots, p.snr_db): p for p in points}

    def at(self, method: str, pilots: int, snr_db: float = 10.0) -> Point:
        return self._points[method, pilots, snr_db]

    def curve(self, quantity: str, method: str, pilots: int) -> np.ndarray:
        return np.array([getattr(self.at(method, pilots, s), quantity).value for s in SNRS_DB])


def claims_table(points: Sequence[Point], seed: int) -> str:
    results = _Results(points)
    claims = itertools.chain(
        _accuracy(results), _iterations(results), _streams(results, seed), _rates(results)
    )
    rows = [(paper, measured, "yes" if agrees else "no") for paper, measured, agrees in claims]
    return markdown_table(("The paper", "Measured", "Agrees"), rows, pad=False)


def snr_to_reach(nmse_db: np.ndarray, target_db: float = TARGET_NMSE_DB) -> float:
    """Where a curve over SNRS_DB first falls to the target; ±inf if that lies outside them."""
    reached = np.flatnonzero(nmse_db <= target_db)
    if not reached.size or reached[0] == 0:
        return -np.inf if reached.size else np.inf
    pair = [reached[0], reached[0] - 1]
    return float(np.interp(target_db, nmse_db[pair], np.take(SNRS_DB, pair)))


def _near(measured: float, claimed: float) -> bool:
    return abs(measured - claimed) <= TOLERANCE * claimed


def _span(values: np.ndarray) -> str:
    return f"{values.min():+.1f} to {values.max():+.1f}"


def _needs(snr_db: float) -> str:
    if np.isfinite(snr_db):
        return f"{snr_db:.1f} dB"
    return f"over {SNRS_DB[-1]:g} dB" if snr_db > 0 else f"under {SNRS_DB[0]:g} dB"


def _accuracy(results: _Results) -> Iterator[Claim]:
    ls, lmmse = (results.at(method, 64).nmse_db for method in ("ls", "lmmse"))
    yield Claim(
        "ML (`ls`) is very poor at K = 64",
        f"NMSE at 10 dB: {ls:.1f} dB, against {lmmse:.1f} for `lmmse`",
        ls.value > 0,
    )
    for pilots in PLOTTED_PILOTS:
        lead = results.curve("nmse_db", "gm", pilots) - results.curve("nmse_db", "laplace", pilots)
        yield Claim(
            f"Laplace has a much lower NMSE than the mixture at K = {pilots}",
            f"Its lead is {_span(lead)} dB over the SNRs",
            lead.mean() > CLEAR_LEAD_DB,
        )
    # The text gives these gains for K = 32 and 64, and its figure shows K = 64 and 128.
    for pilots, claimed, note in (
        (32, 10, ""),
        (64, 5, " (10 dB, if the text means the figure's K)"),
        (128, 5, ", if the text means the figure's K"),
    ):
        laplace, gm = (snr_to_reach(results.curve("nmse_db", m, pilots)) for m in ("laplace", "gm"))
        yield Claim(
            f"For an NMSE of −10 dB, Laplace needs {claimed} dB less SNR than the mixture "
            f"at K = {pilots}{note}",
            f"`laplace` needs {_needs(laplace)}, `gm` {_needs(gm)}",
            _near(gm - laplace, claimed),
        )


def _iterations(results: _Results) -> Iterator[Claim]:
    laplace, gm = (results.at(method, 64).iterations for method in ("laplace", "gm"))
    for name, claimed, measured in (("Laplace", 25, laplace), ("The mixture", 35, gm)):
        yield Claim(
            f"{name} takes about {claimed} iterations at K = 64, 10 dB",
            f"{measured:.1f}",
            _near(measured.value, claimed),
        )
    saved = gm.value - laplace.value
    yield Claim(
        "Laplace so saves 10 iterations, or 40 matrix products",
        f"{saved:.1f} iterations, or {4 * saved:.0f} products",
        _near(saved, 10),
    )


def _streams(results: _Results, seed: int) -> Iterator[Claim]:
    few, many = (results.at("laplace", pilots) for pilots in PLOTTED_PILOTS)
    yield Claim(
        "Water-filling on the Laplace estimate opens nearly 40 streams at 10 dB",
        f"{few.plain_streams:.1f} at K = 64, {many.plain_streams:.1f} at K = 128",
        any(_near(point.plain_streams.value, 40) for point in (few, many)),
    )
    source = paper_setting(seed).source()
    true = Mean.of([svd_beams(source[trial].H, 0.1).streams for trial in range(few.trials)])
    yield Claim(
        "That is because the true channel has rank 40",
        f"Water-filling on the true channel opens {true:.1f}",
        _near(true.value, 40),
    )


def _rates(results: _Results) -> Iterator[Claim]:
    laplace = results.curve("plain_rate", "laplace", 64)
    for rival, name in (("ls", "ML"), ("gm", "the mixture")):
        lead = laplace - results.curve("plain_rate", rival, 64)
        yield Claim(
            f"At K = 64, Laplace has a higher rate than {name} at every SNR",
            f"Its lead is {_span(lead)} bit/s/Hz",
            lead.min() > 0,
        )
    for rival, name in (("ls", "ML"), ("gm", "the mixture")):
        gain = results.at("laplace", 128).plain_rate.value - results.at(rival, 128).plain_rate.value
        yield Claim(
            f"At K = 128 and 10 dB, it gains almost 15 bit/s/Hz (read as: over {name})",
            f"{gain:+.1f} bit/s/Hz",
            _near(gain, 15),
        )
    top = [results.at(m, 128, SNRS_DB[-1]).plain_rate.value for m in ("laplace", "gm", "ls")]
    yield Claim(
        "At K = 128 and very high SNR, Laplace, the mixture and ML have nearly the same rate",
        "{:.0f}, {:.0f} and {:.0f} bit/s/Hz at {:g} dB".format(*top, SNRS_DB[-1]),
        _near(min(top), max(top)),
    )
