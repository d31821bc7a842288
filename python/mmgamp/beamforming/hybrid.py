"""Beams that phased arrays can set: a few chains behind phase shifters."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..errors import require_count
from ..model.link import MAX_PHASE_BITS
from .beams import TINY, Beams, allocate, check_channel, hermitian
from .estimate_error import ErrorModel

# The effort of a local search, which keeps the best column that it meets: more cannot harm.
POWER_ITERATIONS = 8
ROTATIONS = 8  # common phases tried within one step of the shifters, since each rounds differently
SWEEPS = 2  # over all chains; the second lets the first columns allow for the later ones
_NEGLIGIBLE = 1e-9  # of the largest eigenvalue of a Gram matrix: far above its rounding
_LEAST_NOVELTY = 1e-6  # share of a column outside the others' span; bounds a quotient of roundings


@dataclass(frozen=True)
class HybridBeams(Beams):
    """`Beams` with precoder = tx_analogue · tx_digital and combiner = rx_analogue · rx_digital.

    tx_analogue (tx, tx_chains), rx_analogue (rx, rx_chains): entries exp(jφ)/√antennas, one
        matrix for all subcarriers. The identity at an end with no phase shifters.
    tx_digital, rx_digital: (chains, streams), per subcarrier if the channel is.
    singular_values: those of the channel between the chains.
    """

    tx_analogue: np.ndarray
    rx_analogue: np.ndarray
    tx_digital: np.ndarray
    rx_digital: np.ndarray


def hybrid_beams(
    H: np.ndarray,
    noise_var: float,
    nmse: float = 0.0,
    *,
    tx_chains: int | None = None,
    rx_chains: int | None = None,
    phase_bits: int | None = None,
    allocation: str = "error_aware",
    streams: int | None = None,
    method: str = "auto",
) -> HybridBeams:
    """Choose the phases that catch most of the channel, then SVD beams between the chains.

    tx_chains, rx_chains: RF chains, each joined to every antenna; None for a digital end.
    phase_bits: the shifters set multiples of 2π / 2^bits; None for any phase.
    The other arguments are those of `svd_beams`.
    """
    H = check_channel(H, noise_var, nmse)
    rx, tx = H.shape[-2:]
    if tx_chains:
        tx_chains = require_count("tx_chains", tx_chains, 1, tx)
    if rx_chains:
        rx_chains = require_count("rx_chains", rx_chains, 1, rx)
    if streams:
        streams = require_count("streams", streams, 1, 2**31)
    if phase_bits:
        phase_bits = require_count("phase_bits", phase_bits, 1, MAX_PHASE_BITS)
    most = min(tx_chains or tx, rx_chains or rx, streams or tx)
    tx_analogue = _analogue(H, tx_chains, most, most * noise_var, phase_bits)
    tx_whitener = _whitener(tx_analogue)
    steered = H @ (tx_analogue @ tx_whitener)
    rx_analogue = _analogue(hermitian(steered), rx_chains, most, most * noise_var, phase_bits)
    rx_whitener = _whitener(rx_analogue)
    between_chains = hermitian(rx_analogue @ rx_whitener) @ steered
    left, values, right = np.linalg.svd(between_chains, full_matrices=False)
    rx_digital, tx_digital = rx_whitener @ left, tx_whitener @ hermitian(right)
    error = ErrorModel(H, nmse, method)
    combiner, precoder = rx_analogue @ rx_digital, tx_analogue @ tx_digital
    beams = allocate(combiner, values, precoder, error, noise_var, allocation, streams)
    count = beams.powers.shape[-1]
    return HybridBeams(
        **vars(beams),
        tx_analogue=tx_analogue,
        rx_analogue=rx_analogue,
        tx_digital=tx_digital[..., :count].copy(),
        rx_digital=rx_digital[..., :count].copy(),
    )


def _analogue(
    H: np.ndarray, chains: int | None, streams: int, floor: float, bits: int | None
) -> np.ndarray:
    """Columns for H's input side that raise log det(floor·I + Q^H R Q), one column at a time.

    R is the mean of H^H H over the subcarriers, cut to the modes that the streams can use, and Q
    is an orthonormal basis of the columns.
    """
    size, subcarriers = H.shape[-1], math.prod(H.shape[:-2])
    if not chains:
        return np.eye(size, dtype=complex)
    rows = H.reshape(-1, size)
    energies, directions = np.linalg.eigh(hermitian(rows) @ rows / subcarriers)
    modes = min(streams * subcarriers, 2 * chains if subcarriers > 1 else chains)
    wanted = directions[:, -modes:] * np.sqrt(np.maximum(energies[-modes:], 0))
    floor = max(floor, _NEGLIGIBLE * energies[-1], TINY)
    analogue = np.zeros((size, chains), complex)
    for chain in [*range(chains)] * SWEEPS:
        current = analogue[:, [chain]]
        analogue[:, chain] = 0
        held = analogue @ _whitener(analogue)
        caught = hermitian(held) @ wanted
        # A mode that the other columns already carry is worth less.
        carried, mixes = np.linalg.eigh(hermitian(caught) @ caught / floor)
        missed = (wanted - held @ caught) @ (mixes / np.sqrt(1 + np.maximum(carried, 0)))
        analogue[:, chain] = _best_column(missed, held, current, bits)
    return analogue


def _best_column(
    missed: np.ndarray, held: np.ndarray, current: np.ndarray, bits: int | None
) -> np.ndarray:
    """Power iteration on the settable vectors, from several turns of the dominant direction."""
    dominant = np.linalg.svd(missed, full_matrices=False)[0][:, :1]
    turns = np.arange(ROTATIONS) / (ROTATIONS * 2**bits) if bits else np.zeros(1)
    tried = [_settable(dominant * np.exp(2j * np.pi * turns), bits)]
    for _ in range(POWER_ITERATIONS):
        tried.append(_settable(missed @ (hermitian(missed) @ tried[-1]), bits))
    candidates = np.hstack([*tried, _settable(current, bits)])
    caught = np.sum(abs(hermitian(missed) @ candidates) ** 2, axis=0)
    novelty = 1 - np.sum(abs(hermitian(held) @ candidates) ** 2, axis=0)
    return candidates[:, np.argmax(caught / np.maximum(novelty, _LEAST_NOVELTY))]


def _settable(columns: np.ndarray, bits: int | None) -> np.ndarray:
    phases = np.angle(columns)
    if bits:
        step = 2 * np.pi / 2**bits
        phases = step * np.round(phases / step)
    return np.exp(1j * phases) / np.sqrt(len(columns))


def _whitener(analogue: np.ndarray) -> np.ndarray:
    """T such that analogue · T has orthonormal columns; chains that add nothing are left out."""
    energies, mixes = np.linalg.eigh(hermitian(analogue) @ analogue)
    useful = energies > _NEGLIGIBLE
    return mixes[:, useful] / np.sqrt(energies[useful])
