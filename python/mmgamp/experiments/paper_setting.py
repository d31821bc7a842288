"""The simulations of Bellili, Sohrabi and Yu, section V."""

from __future__ import annotations

from .setting import Setting
from .study import Plan

SNRS_DB = (-5.0, 0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0)
PLOTTED_PILOTS = (64, 128)


def paper_setting(seed: int, num_pilots: int = 64, snr_db: float = 10.0) -> Setting:
    return Setting(64, 64, num_pilots, snr_db, seed, pilots="gaussian", learn_noise=True)


def paper_plan(seed: int) -> Plan:
    """The figures' points, and K = 32, which appears in one claim but in no figure."""
    methods = {32: ("laplace", "gm")} | dict.fromkeys(
        PLOTTED_PILOTS, ("auto", "laplace", "gm", "lmmse", "ls")
    )
    return [(paper_setting(seed, k, snr), methods[k]) for k in methods for snr in SNRS_DB]
