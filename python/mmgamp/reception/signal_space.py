"""Which part of a received frame any channel of the link could have produced, and which not."""

import numpy as np

from ..model.frame import Frame
from ..model.link import Link
from ..model.sweeps import sweep_length
from ..model.sync_words import BEAMS, delayed_copies, row_basis
from ..sync.slot_model import SlotModel

_MAX_BASIS = 2**21  # values; a larger one costs more than the estimate that it would check
_MAX_TAP_ROWS = 256  # taps × tx, for the same reason
_MAX_SWEEPS = 64  # a tone has two unknowns a channel in each
_EMPTY = np.zeros(0, int)


class SignalSpace:
    """The span of what was sent, over the first `length` symbols of a frame.

    `residual` projects off it, and so leaves only noise and what the model lacks.

    spare    (length,) the projector's diagonal: 1 in silence, 0 where nothing can be checked
    pilots, silent, opening, closing    the symbols of each part; some may be empty
    sent     (tx, length) if one flat matrix acts on all of it, else None
    link     gives the pulse
    beams    (count, length) masks of the symbols that the same receive beams took; None if digital
    """

    spare: np.ndarray
    pilots: np.ndarray
    silent = opening = closing = _EMPTY
    sent: np.ndarray | None = None
    outside: tuple[np.ndarray, ...] = ()  # what echoes just before and after the taps would add
    beams: np.ndarray | None = None
    link = Link(sps=1)
    # The share of a phase walk's variance over the pilots that no residual can show.
    unseen_walk = 0.0

    def residual(self, samples: np.ndarray) -> np.ndarray:
        """(..., rows, length) to the same shape, complex64."""
        raise NotImplementedError

    def pilot_part(self, rows: np.ndarray) -> np.ndarray:
        """What an estimator takes for signal in the pilots of `rows` (count, length)."""
        raise NotImplementedError


class OneChannel(SignalSpace):
    """Samples = H · rows, with one H from the first symbol to the last."""

    def __init__(self, rows: np.ndarray, pilots: np.ndarray, unknown: int = 0) -> None:
        """The first `unknown` symbols depend on what was sent before, and are left out."""
        self.pilots, self._unknown = pilots, unknown
        self._basis = np.pad(row_basis(rows[:, unknown:]), ((0, 0), (unknown, 0))).astype("c8")
        self._adjoint = np.ascontiguousarray(self._basis.conj().T)
        self._pilot_adjoint = self._adjoint[pilots]
        if len(pilots) < rows.shape[1] - unknown:
            self._pilot_adjoint = row_basis(rows[:, pilots]).conj().T.astype("c8")
        self.spare = np.maximum(1 - np.sum(abs(self._basis) ** 2, axis=0, dtype=float), 0)
        self.spare[:unknown] = 0

    def residual(self, samples: np.ndarray) -> np.ndarray:
        rows = samples.astype(np.complex64, copy=False)
        residual = rows - rows @ self._adjoint @ self._basis
        residual[..., : self._unknown] = 0
        return residual

    def pilot_part(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, self.pilots] @ self._pilot_adjoint


class SeparateParts(SignalSpace):
    """Each sync slot and each sweep of the pilots has a channel of its own.

    That holds behind switched beams, and needs no matrix of taps × tx rows on a wide band.
    """

    def __init__(self, frame: Frame) -> None:
        link, self._slots = frame.link, SlotModel(frame)
        self._columns, rows = _pilot_columns(frame)
        self.pilots = self._columns.ravel()
        self._basis = None if rows is None else row_basis(rows).astype(np.complex64)
        self.spare = np.zeros(frame.closing_slice.stop)
        self.spare[self._slots.indices] = 1 - self._slots.taps / self._slots.span
        self.spare[frame.quiet_slice] = 1
        if self._basis is not None:
            self.spare[self._columns] = np.maximum(1 - np.sum(abs(self._basis) ** 2, axis=0), 0)
        if link.rx_codebook is not None and len(self._columns) <= _MAX_SWEEPS:
            switches = [switch for switch in frame.schedule if switch.end == "rx"]
            kinds = np.unique([switch.beams[0] for switch in switches], return_inverse=True)[1]
            held = np.searchsorted(
                [s.offset for s in switches], np.arange(len(self.spare)), "right"
            )
            self.beams = np.eye(kinds.max() + 1)[:, kinds[held - 1]]
        if len(self._columns) > 1:
            self.unseen_walk = 1.0  # from sweep to sweep
        elif link.subcarriers:
            self.unseen_walk = self._columns.shape[-1] ** -2.0  # what all OFDM symbols share

    def residual(self, samples: np.ndarray) -> np.ndarray:
        rows = samples.reshape(-1, samples.shape[-1]).astype(np.complex64, copy=False)
        residual = np.zeros_like(rows)
        slots = self._slots.slots(rows)
        residual[:, self._slots.indices] = (slots - self._slots.fit(slots)[1]).swapaxes(0, 1)
        residual[:, self.silent] = rows[:, self.silent]
        if self._basis is not None:
            pilots = rows[:, self._columns].reshape(-1, self._columns.shape[-1])
            pilots -= pilots @ self._basis.conj().T @ self._basis
            residual[:, self.pilots] = pilots.reshape(len(rows), -1)
        return residual.reshape(samples.shape)

    def pilot_part(self, rows: np.ndarray) -> np.ndarray:
        pilots = rows[:, self._columns]
        part = pilots if self._basis is None else pilots @ self._basis.conj().T
        return part.reshape(len(rows), -1)


def frame_space(frame: Frame) -> SignalSpace:
    link, length = frame.link, frame.closing_slice.stop
    digital = link.tx_codebook is None and link.rx_codebook is None
    flat = not link.delay_spread and not link.subcarriers
    space: SignalSpace
    if digital and flat and link.tx * length <= _MAX_BASIS:
        sent = frame.symbols()[:, :length].astype(complex)
        space = OneChannel(sent, _pilot_columns(frame)[0].ravel())
        space.sent = sent
    else:
        space = SeparateParts(frame)
    slots = frame.sync_starts[:, None] + np.arange(frame.sync_length + link.delay_spread)
    space.opening, space.closing = slots[BEAMS:].reshape(2, -1)
    space.silent, space.link = np.arange(length)[frame.quiet_slice], link
    return space


def waveform_space(waveform: np.ndarray, taps: int, extra_taps: int = 8) -> SignalSpace:
    """For `waveform` (tx, n) at the sample rate, through `taps`."""
    tx, length = waveform.shape
    rows = delayed_copies(waveform, taps)[:, :length]
    space = OneChannel(rows, np.arange(taps - 1, length), taps - 1)
    if taps == 1:
        space.sent = waveform.astype(complex)
    elif (taps + 2 * extra_taps) * (2 * tx + 1) <= length <= _MAX_BASIS // (tx * extra_taps):
        copies = delayed_copies(waveform, extra_taps)
        late = np.pad(copies, ((0, 0), (taps, 0)))[:, :length]
        space.outside = np.pad(copies, ((0, 0), (0, 1)))[:, extra_taps:], late
    return space


def _pilot_columns(frame: Frame) -> tuple[np.ndarray, np.ndarray | None]:
    """The symbols (sweeps, n, K) of the pilots, and rows (..., K) that span each of the n.

    An OFDM symbol is one waveform times a column of S, so each of its n samples lies in S's span.
    """
    link, spread = frame.link, frame.link.delay_spread
    sweeps = np.arange(frame.pilot_slice.start, frame.pilot_slice.stop)
    sweeps = sweeps.reshape(-1, sweep_length(link))
    if link.taps:
        columns = sweeps[:, None, link.guard :]
        size = link.taps * link.tx
        if size > min(_MAX_TAP_ROWS, columns.shape[-1] - 1) or size * columns.size > _MAX_BASIS:
            return columns, None
        return columns, delayed_copies(frame.pilots, link.taps)[:, spread : frame.pilots.shape[1]]
    steps = 1 if link.tx_codebook is None else link.num_pilots
    held = sweeps[:, : sweeps.shape[1] - spread].reshape(len(sweeps), steps, -1)[..., link.guard :]
    columns = held.reshape(len(sweeps), frame.pilots.shape[1], -1)[..., spread:].swapaxes(1, 2)
    return columns, frame.pilots if frame.pilots.size <= _MAX_BASIS else None
