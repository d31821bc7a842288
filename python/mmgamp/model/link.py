"""The link: everything a transmitter and a receiver must agree on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import MmgampError, require_choice, require_count, require_positive
from .arrays import MAX_ELEMENTS, Array, at_carrier
from .codebooks import Codebook, freeze_codebook
from .pilots import MAX_PILOTS, PILOT_KINDS

MAX_TAPS = 1024  # of any channel that is estimated; a fit of the taps costs their cube
MAX_SUBCARRIERS = 4096  # the largest FFT of 5G NR and of Wi-Fi
MAX_BEAMS = 4096  # at the receiver: four for each element of the largest array
MAX_PHASE_BITS = 16  # finer than any phase shifter
MIN_SYNC_LENGTH, MAX_SYNC_LENGTH = 16, 4096  # symbols: a correlation gain of 12 to 36 dB a slot
MAX_CYCLE = 256  # frames; the receiver compares each frame with every index word
MIN_ROLLOFF = 0.1  # below it the pulse rings for more than 30 symbols on each side
_LONGEST_DEFAULT_PREFIX = 256  # symbols; part of the frames of released links

_COUNTS = {
    "tx": (1, MAX_ELEMENTS),
    "num_pilots": (1, MAX_PILOTS),
    "seed": (0, 2**53),
    "payload": (0, 2**22),
    "sps": (0, 16),
    "rx_chains": (1, MAX_ELEMENTS),
    "guard": (0, 65536),
    "dwell": (1, 4096),
    "cycle": (1, MAX_CYCLE),
}
_OPTIONAL_COUNTS = {
    "rx": (1, MAX_ELEMENTS),
    "sync_length": (MIN_SYNC_LENGTH, MAX_SYNC_LENGTH),
    "taps": (1, MAX_TAPS),
    "subcarriers": (2, MAX_SUBCARRIERS),
    "cyclic_prefix": (0, MAX_TAPS),
    "rx_beams": (1, MAX_BEAMS),
    "phase_bits": (1, MAX_PHASE_BITS),
    "adc_bits": (1, 6),
}


@dataclass(frozen=True, kw_only=True)
class Link:
    """A sounding link. Times are in symbols; docs/link.md describes every field.

    Defaults that depend on other fields (`sps`, `cyclic_prefix`, `rx_beams`) are filled in here,
    so that a saved link never depends on a later release's defaults.
    """

    tx: int = 4
    rx: int | None = None
    num_pilots: int = 64
    pilots: str = "tight"
    seed: int = 0
    payload: int = 0
    tx_array: str = "ula"
    rx_array: str = "ula"
    sps: int = 0
    rolloff: float = 0.25
    sample_rate: float | None = None
    sync_length: int | None = None
    taps: int | None = None
    subcarriers: int | None = None
    pilot_subcarriers: tuple[int, ...] | None = None
    cyclic_prefix: int | None = None
    tx_codebook: Codebook | None = None
    rx_codebook: Codebook | None = None
    rx_beams: int | None = None
    rx_chains: int = 1
    phase_bits: int | None = None
    guard: int = 0
    dwell: int = 1
    adc_bits: int | None = None
    adc_step: float | None = None
    frequency: float | None = None
    cycle: int = 1

    def __post_init__(self) -> None:
        self._check_numbers()
        require_choice("pilots", self.pilots, PILOT_KINDS)
        self._check_arrays()
        self._check_band()
        self._check_transmit_sweep()
        self._check_receive_sweep()
        self._check_converters()
        if not self.sps:
            self._set("sps", 1 if self.adc_bits or self.subcarriers else 2)

    @property
    def rx_channels(self) -> int | None:
        """Converters at the receiver: its RF chains, or None while `rx` is open."""
        return self.rx if self.rx_codebook is None else self.rx_chains

    @property
    def delay_spread(self) -> int:
        """The longest echo that the frame makes room for, in symbols."""
        return self.taps - 1 if self.taps else self.cyclic_prefix or 0

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_numbers(self) -> None:
        for name, limits in (_COUNTS | _OPTIONAL_COUNTS).items():
            if name in _COUNTS or getattr(self, name) is not None:
                self._set(name, require_count(name, getattr(self, name), *limits))
        for name in ("rolloff", "sample_rate", "adc_step", "frequency"):
            if name == "rolloff" or getattr(self, name) is not None:
                self._set(name, require_positive(name, getattr(self, name)))
        if not MIN_ROLLOFF <= self.rolloff <= 1:
            raise MmgampError(f"rolloff is {self.rolloff}; give a number from {MIN_ROLLOFF} to 1")

    def _check_arrays(self) -> None:
        for end, size in (("tx", self.tx), ("rx", self.rx)):
            spec = getattr(self, f"{end}_array")
            if isinstance(spec, Array):
                self._set(f"{end}_array", spec.spec)
            elif not isinstance(spec, str):
                raise MmgampError(f'{end}_array is {spec!r}; give text such as "ula" or "upa:8x8"')
            else:
                self._set(f"{end}_array", at_carrier(spec, self.frequency))
            if size is not None:
                try:
                    Array.parse(spec, size, self.frequency)
                except MmgampError as error:
                    raise MmgampError(f"{end}_array: {error}") from None

    def _check_band(self) -> None:
        if self.subcarriers is None:
            self._refuse_without("subcarriers", "pilot_subcarriers", "cyclic_prefix")
            return
        if self.taps is not None:
            raise MmgampError(
                "taps and subcarriers cannot be combined; use taps for single-carrier pilots "
                "or subcarriers for OFDM"
            )
        if self.cyclic_prefix is None:
            self._set("cyclic_prefix", min(self.subcarriers // 4, _LONGEST_DEFAULT_PREFIX))
        require_count("cyclic_prefix", self.cyclic_prefix, 0, self.subcarriers - 1)
        if self.pilot_subcarriers is not None:
            self._set("pilot_subcarriers", _fft_indices(self.pilot_subcarriers, self.subcarriers))

    def _check_transmit_sweep(self) -> None:
        if self.tx_codebook is None:
            if self.dwell != 1:
                raise MmgampError("dwell needs tx_codebook; without one, raise num_pilots instead")
            return
        self._set("tx_codebook", freeze_codebook("tx_codebook", self.tx_codebook, self.tx))
        if isinstance(self.tx_codebook, tuple):
            self._set("num_pilots", self._beams_per_frame("num_pilots", len(self.tx_codebook[0])))

    def _check_receive_sweep(self) -> None:
        if self.rx_codebook is None:
            self._refuse_without("rx_codebook", "rx_beams")
            if self.rx_chains != 1:
                raise MmgampError("rx_chains needs rx_codebook; set it, or leave rx_chains out")
            return
        if self.rx is None:
            raise MmgampError("rx_codebook needs rx, the number of antennas behind the RF chains")
        self._set("rx_codebook", freeze_codebook("rx_codebook", self.rx_codebook, self.rx))
        require_count("rx_chains", self.rx_chains, 1, self.rx)
        beams = self.rx_beams or self.rx
        if isinstance(self.rx_codebook, tuple):
            beams = self._beams_per_frame("rx_beams", len(self.rx_codebook[0]))
        if beams % self.rx_chains:
            raise MmgampError(
                f"{beams} receive beams cannot be shared among {self.rx_chains} RF chains; "
                "make rx_beams a multiple of rx_chains"
            )
        self._set("rx_beams", beams)

    def _beams_per_frame(self, name: str, columns: int) -> int:
        """All of a user's codebook, unless a cycle takes its beams a few at a time."""
        beams = columns if self.cycle == 1 else min(getattr(self, name) or columns, columns)
        if beams * self.cycle < columns:
            raise MmgampError(
                f"{self.cycle} frames of {beams} beams use only part of a codebook of {columns}; "
                f"raise cycle or {name}"
            )
        return beams

    def _check_converters(self) -> None:
        if self.adc_bits is None:
            self._refuse_without("adc_bits", "adc_step")
        elif self.subcarriers is not None:
            raise MmgampError(
                "few-bit converters (adc_bits) with OFDM (subcarriers) are not supported, because "
                "the FFT mixes the quantised samples; use taps for a wide band"
            )

    def _refuse_without(self, needed: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise MmgampError(f"{name} needs {needed}; set it, or leave {name} out")


def _fft_indices(given: Any, size: int) -> tuple[int, ...]:
    """Sorted FFT indices; negative ones count down from the carrier."""
    if not isinstance(given, list | tuple | range | np.ndarray) or len(given) == 0:
        raise MmgampError(f"pilot_subcarriers is {given!r}; give a list such as [-2, -1, 1, 2]")
    indices = [require_count("pilot_subcarriers", i, -size, size - 1) % size for i in given]
    if len(set(indices)) < len(indices):
        raise MmgampError("pilot_subcarriers names a subcarrier twice; list each one once")
    return tuple(sorted(indices))
