"""The frame at symbol rate: preamble | silent slot | pilots | closing | index | payload."""

import copy
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..errors import MmgampError
from . import sync_words
from .arrays import Array
from .codebooks import beam_numbers, make_codebook, wide_beams
from .index_word import IndexReader, index_sequences
from .link import Link
from .sweeps import make_sweep, sweep_length
from .sync_words import BEAMS

SILENT_SYMBOLS = 32  # 28 clear ones measure one channel's noise to 0.8 dB (4.34 / sqrt(28))
MAX_FRAME_VALUES = 2**25  # antennas x symbols: 256 MiB of complex64

_SILENT_MARGIN = 2  # symbols beside the words, where pulse tails still ring


@dataclass(frozen=True)
class BeamSwitch:
    """From symbol `offset` of the frame, the array at `end` ("tx" or "rx") must set `weights`.

    `weights` is (antennas, chains). The transmitter multiplies by them and the receiver by their
    conjugates. `beams` are their columns in the codebook; the sync words' wide beams are
    numbered -1, -2, ... The next `guard` symbols are silent.
    """

    offset: int
    end: str
    beams: tuple[int, ...]
    weights: np.ndarray


class Frame:
    """Where everything lies in a link's frame, and what is sent there.

    `Frame(link)` is frame 0, and `at(n)` is frame n: the layout and the sync words are the same,
    but in a link with a cycle the pilots, the beams and the index word are not.

    length          symbols in a frame
    index           its place in the link's cycle
    preamble_slice, silent_slice, pilot_slice, closing_slice, index_slice, payload_slice
    pilots          S (tx, K), as the estimator takes it
    combiner        W (rx, beams), or None for a converter at every antenna
    sync_length     symbols of each sync sequence
    sync_starts     (12,) first symbol of each: four chirps, the opening, the closing
    sync_sequences  (12, sync_length); sequence n goes through wide beam n % 4
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self._sweeps = (link.rx_beams or 1) // link.rx_chains
        pilot_symbols = self._sweeps * sweep_length(link)
        self.sync_length = link.sync_length or sync_words.default_sync_length(link, pilot_symbols)
        self.slot_length = link.guard + self.sync_length + link.delay_spread
        word_length = BEAMS * self.slot_length
        index_length = word_length if link.cycle > 1 else 0
        sounding = [2 * word_length, SILENT_SYMBOLS, pilot_symbols, word_length, index_length]
        edges = np.cumsum([0, *sounding, link.payload]).tolist()
        self.preamble_slice, self.silent_slice = slice(*edges[0:2]), slice(*edges[1:3])
        self.pilot_slice, self.closing_slice = slice(*edges[2:4]), slice(*edges[3:5])
        self.index_slice, self.payload_slice = slice(*edges[4:6]), slice(*edges[5:7])
        self.length: int = edges[-1]
        self._check_size()

        slots = self.slot_length * np.arange(BEAMS) + link.guard
        self.sync_starts = np.concatenate([slots, word_length + slots, edges[3] + slots])
        word = sync_words.word(link, self.sync_length)
        chirps = np.tile(sync_words.chirp(self.sync_length), (BEAMS, 1))
        self.sync_sequences = np.concatenate([chirps, word, word])
        self._slot_starts = self.sync_starts  # of all that goes through the wide beams
        if index_length:
            self._slot_starts = np.append(self.sync_starts, edges[4] + slots)
            self._index_words = index_sequences(link, self.sync_length)
        self._cycle = {0: self}  # shared by its frames
        self._draw(0)

    def at(self, number: int) -> "Frame":
        """Frame `number` of the transmitter's count, made once for each place in the cycle."""
        index = int(number) % self.link.cycle
        if index not in self._cycle:
            frame = copy.copy(self)
            for cached in ("schedule", "_head", "_receive_beams"):
                vars(frame).pop(cached, None)
            frame._draw(index)
            self._cycle[index] = frame
        return self._cycle[index]

    def read_index(self, received: np.ndarray, cfo: float = 0.0) -> int | None:
        """The place in the cycle of an aligned frame (channels, n); None if it is in doubt.

        It needs the symbols up to the payload, in any phase and through any channel of the link.
        `cfo` is a carrier offset that is still in them, in cycles per symbol.
        """
        if self.link.cycle == 1:
            return 0
        reader = self._cycle[0]._index_reader
        times = self._slot_starts[-2 * BEAMS :, None] + np.arange(reader.span)
        slots = (received[:, times] * np.exp(-2j * np.pi * cfo * times)).swapaxes(0, 1)
        return reader(slots[:BEAMS], slots[BEAMS:])

    def symbols(self, payload: np.ndarray | None = None) -> np.ndarray:
        """The frame at the antennas, (tx, length) complex64. `payload` is (tx, link.payload)."""
        symbols = np.pad(self._head, ((0, 0), (0, self.link.payload)))
        if payload is not None:
            expected = (self.link.tx, self.link.payload)
            if np.shape(payload) != expected:
                raise MmgampError(f"the payload has shape {np.shape(payload)}; give {expected}")
            symbols[:, self.payload_slice] = payload
        return symbols

    def chain_symbols(self) -> np.ndarray:
        """The frame at the transmitter's converters: (1, length) ahead of a phased array."""
        if self.link.tx_codebook is None:
            return self.symbols()
        switches = self._transmit_switches()
        chain = np.zeros((1, self.length), np.complex64)
        ends = sorted([switch.offset for switch in switches] + [self.payload_slice.start])
        for switch in switches:
            held = slice(switch.offset, ends[bisect_right(ends, switch.offset)])
            beam = switch.weights.conj().T
            chain[:, held] = beam @ self._head[:, held].copy() / np.sum(abs(beam) ** 2)
        return chain

    @cached_property
    def schedule(self) -> list[BeamSwitch]:
        """Every beam switch of one frame, in time order. Empty for a fully digital link."""
        switches = self._transmit_switches() + self._receive_switches()
        return sorted(switches, key=lambda switch: switch.offset)

    def combine(
        self,
        antenna_samples: np.ndarray,
        offset: int = 0,
        payload_beams: Mapping[int, np.ndarray] | None = None,
    ) -> np.ndarray:
        """What the RF chains see, (rx_channels, n), of symbols (rx, n) at the antennas.

        The first symbol is `offset` symbols after the start of this frame, and the next frames
        follow without a pause. A payload is received through the last wide beam, unless
        `payload_beams` has weights (rx, rx_chains) under its frame's count from this one.
        """
        if self.combiner is None:
            return antenna_samples
        count = antenna_samples.shape[1]
        later, within = np.divmod(offset + np.arange(count), self.length)
        held = np.searchsorted(self._receive_beams[0], within, "right") - 1
        in_payload = within >= self.payload_slice.start
        edges = np.flatnonzero(np.diff(held + in_payload, prepend=-1, append=-1))
        chains = np.empty((self.link.rx_chains, count), np.complex64)
        for first, last in pairwise(edges):
            weights = self.at(self.index + later[first])._receive_beams[1][held[first]]
            if payload_beams and in_payload[first] and later[first] in payload_beams:
                weights = payload_beams[later[first]].conj().T
            chains[:, first:last] = weights @ antenna_samples[:, first:last].copy()
        return chains

    def measurements(self, received: np.ndarray) -> tuple[np.ndarray, float | None]:
        """Y, and the silent slot's noise variance, from one frame (rx_channels, length).

        The variance is None behind few-bit converters, which hide it.
        """
        channels = self.link.rx_channels or len(received)
        if received.shape != (channels, self.length):
            raise MmgampError(
                f"a received frame has shape {received.shape}, but the link needs "
                f"({channels}, {self.length}); use the same link at both ends"
            )
        sweeps = received[:, self.pilot_slice].reshape(channels, self._sweeps, -1)
        Y = self._sweep.measure(sweeps.swapaxes(0, 1).reshape(channels * self._sweeps, -1))
        if self.link.adc_bits:
            return Y, None
        silent = received[:, self.quiet_slice].astype(complex, order="C").ravel()
        return Y, float(np.vdot(silent, silent).real) / silent.size

    @property
    def quiet_slice(self) -> slice:
        """The part of the silent slot that holds nothing but noise."""
        silent = self.silent_slice
        return slice(silent.start + _SILENT_MARGIN, silent.stop - _SILENT_MARGIN)

    def _check_size(self) -> None:
        antennas = max(self.link.tx, self.link.rx or 1)
        if antennas * self.length > MAX_FRAME_VALUES:
            raise MmgampError(
                f"a frame of {self.length} symbols on {antennas} antennas is over the limit of "
                f"{MAX_FRAME_VALUES} values; use fewer pilots, beams, guard or payload symbols"
            )
        if antennas * self.payload_slice.start * self.link.cycle > MAX_FRAME_VALUES:
            raise MmgampError(
                f"{self.link.cycle} soundings of {self.payload_slice.start} symbols on {antennas} "
                f"antennas are over the limit of {MAX_FRAME_VALUES} values; shorten the cycle"
            )

    def _draw(self, index: int) -> None:
        self.index = index
        self._sweep = make_sweep(self.link, index)
        self.pilots = self._sweep.pilots
        self.combiner = self._make_combiner()

    def _make_combiner(self) -> np.ndarray | None:
        link = self.link
        if link.rx_codebook is None or link.rx is None or link.rx_beams is None:
            return None
        array = Array.parse(link.rx_array, link.rx)
        return make_codebook(
            link.rx_codebook, array, link.rx_beams, link.phase_bits, link.seed, "rx codebook",
            self.index,
        )  # fmt: skip

    def _wide_transmit_beam(self, slot: int) -> int:
        # A hybrid receiver has wide beams too: two at each end then meet in all four ways.
        return slot % (BEAMS if self.combiner is None else 2)

    @cached_property
    def _index_reader(self) -> IndexReader:
        closing = self.sync_sequences[-BEAMS:]
        return IndexReader(closing, self._index_words, self.link.delay_spread + 1)

    @cached_property
    def _head(self) -> np.ndarray:
        """The symbols ahead of the payload."""
        symbols = np.zeros((self.link.tx, self.payload_slice.start), np.complex64)
        symbols[:, self.pilot_slice] = np.tile(self._sweep.symbols, self._sweeps)
        wide = wide_beams(self.link.tx, BEAMS)
        index_word = self._index_words[self.index] if self.link.cycle > 1 else ()
        sequences = [*self.sync_sequences, *index_word]
        for slot, start in enumerate(self._slot_starts):
            sent = np.outer(wide[:, self._wide_transmit_beam(slot)], sequences[slot])
            symbols[:, start : start + self.sync_length] = sent
        return symbols

    def _sweep_starts(self) -> range:
        return range(self.pilot_slice.start, self.pilot_slice.stop, sweep_length(self.link))

    def _transmit_switches(self) -> list[BeamSwitch]:
        beams, codebook = self._sweep.beams, self.link.tx_codebook
        if beams is None or codebook is None:
            return []
        numbers = beam_numbers(codebook, beams.shape[1], self.index).tolist()
        wide = wide_beams(self.link.tx, BEAMS).astype(complex)
        switches = []
        for slot, start in enumerate((self._slot_starts - self.link.guard).tolist()):
            n = self._wide_transmit_beam(slot)
            switches.append(BeamSwitch(start, "tx", (-1 - n,), wide[:, n : n + 1]))
        return switches + [
            BeamSwitch(start + n * self._sweep.step, "tx", (number,), beams[:, n : n + 1])
            for start in self._sweep_starts()
            for n, number in enumerate(numbers)
        ]

    def _receive_switches(self) -> list[BeamSwitch]:
        if self.combiner is None or self.link.rx_codebook is None:
            return []
        numbers = beam_numbers(self.link.rx_codebook, self.combiner.shape[1], self.index)
        chains = np.arange(self.link.rx_chains)
        wide = wide_beams(len(self.combiner), 2 * len(chains)).astype(complex)
        switches = []
        for pair, start in enumerate((self._slot_starts[::2] - self.link.guard).tolist()):
            beams = 2 * chains + pair % 2
            switches.append(BeamSwitch(start, "rx", tuple((-1 - beams).tolist()), wide[:, beams]))
        for sweep, start in enumerate(self._sweep_starts()):
            beams = sweep * len(chains) + chains
            named = tuple(numbers[beams].tolist())
            switches.append(BeamSwitch(start, "rx", named, self.combiner[:, beams]))
        return sorted(switches, key=lambda switch: switch.offset)

    @cached_property
    def _receive_beams(self) -> tuple[np.ndarray, list[np.ndarray]]:
        switches = self._receive_switches()
        weights = [switch.weights.conj().T.astype(np.complex64) for switch in switches]
        return np.array([switch.offset for switch in switches]), weights
