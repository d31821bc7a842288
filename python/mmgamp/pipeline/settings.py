"""What was sent and how to estimate it: all that a detector and an estimator are made from."""

import hashlib
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..calibration.channel_gains import MAX_DELAY, Calibration, calibration_of
from ..errors import MmgampError, option, require_choice
from ..estimators.estimator import METHODS
from ..files.calibration_file import load_calibration
from ..files.link_file import load_link
from ..files.results import link_constants
from ..files.waveform_file import load_waveform
from ..model.arrays import Array
from ..model.link import Link
from ..model.pulse import dac_gain, pulse_span, shaped_frame
from ..reception.frame_estimator import FrameEstimator
from ..reception.waveform_estimator import WaveformEstimator
from ..sync.detector import FrameDetector
from ..sync.preamble.synchroniser import Synchroniser
from ..sync.waveform.search import MAX_WAVEFORM, WaveformSearch

Detector = FrameDetector
BatchEstimator = FrameEstimator | WaveformEstimator


@dataclass(frozen=True, eq=False)
class Settings:
    """Frames are the occurrences of `waveform` (tx, samples), or else those of `link`.

    It can be pickled. `inputs` are the files that it was read from.
    """

    link: Link | None
    waveform: np.ndarray | None
    method: str
    taps: int | None
    max_cfo: float | None
    rx_array: str
    tx_array: str
    calibrations: tuple[Calibration, ...]
    track: bool
    inputs: tuple[str, ...]

    @classmethod
    def of(
        cls,
        link: Any = None,
        pilots: Any = None,
        method: str = "auto",
        *,
        taps: int | None = None,
        max_cfo: float | None = None,
        rx_array: str | Array | None = None,
        tx_array: str | Array | None = None,
        calibration: Any = None,
        rx_delays: Any = None,
        track: bool = False,
    ) -> "Settings":
        """From the options of `estimate_recording`, each an object or the path of its file."""
        if (link is None) == (pilots is None):
            raise MmgampError(
                f"say what was sent: give either {option('link')} or {option('pilots')}"
            )
        many = isinstance(calibration, list | tuple)
        calibrations = [c for c in (calibration if many else [calibration]) if c is not None]
        inputs = [os.path.abspath(p) for p in (link, pilots, *calibrations) if _is_path(p)]
        link = None if link is None else _loaded(link, Link, load_link, "link")
        waveform = None if pilots is None else _waveform_of(pilots)
        if link and taps not in (None, link.taps):
            waveform = _frame_as_waveform(link)
        if waveform is None and max_cfo is not None:
            raise MmgampError(
                f"{option('max_cfo')} is for {option('pilots')}; a link's frames need no such limit"
            )
        calibrations = [
            _loaded(c, Calibration, load_calibration, "calibration") for c in calibrations
        ]
        if rx_delays is not None:
            calibrations = _with_delays(calibrations, rx_delays, link)
        described = link or Link()
        return cls(
            link,
            waveform,
            require_choice(option("method"), method, METHODS),
            taps,
            max_cfo,
            _spec(rx_array or described.rx_array),
            _spec(tx_array or described.tx_array),
            tuple(calibrations),
            bool(track),
            tuple(inputs),
        )

    @property
    def channels(self) -> int | None:
        """How many the recording must have, if the link says."""
        return self.link.rx_channels if self.link else None

    @property
    def sample_rate(self) -> float | None:
        """At which the frames were sent, if the link says."""
        return self.link.sample_rate if self.link else None

    @property
    def framed_link(self) -> Link | None:
        """The link, unless its frame serves only as a waveform."""
        return self.link if self.waveform is None else None

    def detector(self, channels: int) -> Detector:
        if self.waveform is None:
            assert self.link is not None
            return Synchroniser(self.link, channels, self.calibrations, payload=False)
        return WaveformSearch(self.waveform, channels, self.taps, self.max_cfo, self.calibrations)

    def estimator(self, channels: int) -> BatchEstimator:
        if self.waveform is None:
            link = self._received_link(channels)
            return FrameEstimator(link, self.method, self.track, self.calibrations)
        options: dict[str, Any] = {"method": self.method, "taps": self.taps, "track": self.track}
        options |= {"rx_array": self.rx_array, "tx_array": self.tx_array}
        return WaveformEstimator(self.waveform, channels, self.calibrations, **options)

    def constants(self, channels: int) -> dict[str, Any]:
        """What a result file says of them."""
        known = link_constants(self._received_link(channels)) if self.link else {}
        if self.waveform is not None:  # H is then relative to these very samples
            known |= {"sps": 1.0, "dac_gain": 1.0, "transmitter_gain": 1.0}
        return known | {"rx_array": self.rx_array, "tx_array": self.tx_array}

    def summary(self) -> dict[str, Any]:
        """The options that the link does not hold, with digests in place of arrays."""
        options: dict[str, Any] = {"method": self.method, "track": self.track}
        if self.waveform is not None:
            options |= {
                "pilots": digest(self.waveform),
                "max_cfo": self.max_cfo and float(self.max_cfo),
            }
            options["taps"] = self.taps and int(self.taps)
        for each in self.calibrations:
            options[f"{each.end}_calibration"] = digest(np.append(each.gains, each.delays))
        return options

    def _received_link(self, channels: int) -> Link:
        assert self.link is not None
        rx = self.link.rx or channels
        return replace(self.link, rx=rx, rx_array=self.rx_array, tx_array=self.tx_array)


def digest(values: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(values, np.complex64).tobytes()).hexdigest()[:16]


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _loaded(value: Any, kind: type, load: Any, name: str) -> Any:
    if not (_is_path(value) or isinstance(value, kind)):
        raise MmgampError(f"{option(name)} is {value!r:.60}; give a {kind.__name__} or its file")
    return load(value) if _is_path(value) else value


def _with_delays(
    calibrations: list[Calibration], given: Any, link: Link | None
) -> list[Calibration]:
    """Lags that the user states, added to the receiver's calibration."""
    if link and link.rx_codebook is not None:
        raise MmgampError(f"{option('rx_delays')} needs a converter for each antenna; leave it out")
    receive = calibration_of("rx", calibrations)
    channels = len(receive.gains) if receive else link and link.rx
    try:
        delays = np.array(given, float)
        stated = Calibration("rx", np.ones(channels or delays.size), delays)
    except (TypeError, ValueError):
        raise MmgampError(
            f"{option('rx_delays')} is {given!r:.60}; give the samples by which each of the "
            f"{f'{channels} ' if channels else ''}channels is late, up to {MAX_DELAY:,.0f}"
        ) from None
    if receive:
        stated = replace(receive, delays=receive.delays + stated.delays)
    return [stated, *(each for each in calibrations if each is not receive)]


def _spec(array: str | Array) -> str:
    return array.spec if isinstance(array, Array) else array


def _waveform_of(pilots: Any) -> np.ndarray:
    """An array, its file, or sample files as `waveform` writes them. Time is the longer axis."""
    if _is_path(pilots):
        return load_waveform(pilots, MAX_WAVEFORM)
    try:
        waveform = np.array(pilots, complex, ndmin=2)
    except (TypeError, ValueError):
        raise MmgampError(
            f"{option('pilots')} is {pilots!r:.60}; give an array (tx, samples) or its file"
        ) from None
    return waveform.T if waveform.ndim == 2 and len(waveform) > waveform.shape[1] else waveform


def _frame_as_waveform(link: Link) -> np.ndarray:
    """A flat link's frame as samples, so that echoes found too late need no new recording."""
    if link.delay_spread or link.tx_codebook or link.rx_codebook or link.adc_bits or link.cycle > 1:
        raise MmgampError(
            f"{option('taps')} cannot change a wideband, phased-array, few-bit or cycling link, "
            "which fixes its own taps; leave it out, or send a new waveform"
        )
    sounding = replace(link, payload=0)
    reach = pulse_span(link) * link.sps  # the pulse's tails overlap the neighbouring frames
    return shaped_frame(sounding, dac_gain(sounding))[:, reach : -reach or None]
