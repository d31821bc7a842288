"""From a transmitter's symbols to the samples at a receiver's RF chains, without noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..dsp.resampling import Resampler
from ..errors import MmgampError, option
from ..model.frame import Frame
from ..model.link import Link
from ..model.pulse import PulseShaper
from .channels import Channel, ChannelSource
from .distortion import Slips, amplitude, compressed, phasors, with_image
from .impairments import Impairments, check_slips, per_channel
from .propagation import Propagation
from .seeds import Stream


class SymbolRateAir:
    """Channel, receive beams, then the pulse: cheap, and exact for a faultless transmitter.

    `link` gives the pulse. A symbol comes out `delay` samples late. `antenna_gains` is a column.
    """

    early = 0

    def __init__(
        self, link: Link, frame: Frame, source: ChannelSource, antenna_gains: np.ndarray | None
    ) -> None:
        self._frame, self._source, self._antenna_gains = frame, source, antenna_gains
        self._propagation = Propagation(source, frame.length, np.inf, centre=_centre(frame))
        self._shaper = PulseShaper(link, channels=link.rx_channels or source.rx)
        self.delay = self._shaper.delay
        self.payload_beams: dict[int, np.ndarray] = {}  # as Frame.combine takes them

    def __call__(self, symbols: np.ndarray) -> np.ndarray:
        position = self._propagation.position
        arrived = _scaled(self._propagation(symbols), self._antenna_gains)
        return self._shaper(self._frame.combine(arrived, position, self.payload_beams))

    def flush(self) -> np.ndarray:
        return self._shaper.flush()

    def channel(self, frame: int) -> Channel:
        return self._source[frame]


class SampleRateAir:
    """The pulse, the transmitter's faults, then channel, echoes and receive beams.

    It has the interface of `SymbolRateAir`. `early` samples of its `delay` make room for
    transmitters that are ahead of the frame.
    """

    def __init__(
        self,
        link: Link,
        frame: Frame,
        source: ChannelSource,
        antenna_gains: np.ndarray | None,
        faults: Impairments,
    ) -> None:
        self._frame, self._sps, self._antenna_gains = frame, link.sps, antenna_gains
        self._shaper = PulseShaper(link)
        self._rms = 1 / np.sqrt(link.tx * link.sps)
        self._image = phasors(faults.tx_image_db, link.tx, [source.seed, Stream.TX_IMAGE])
        self._leak = phasors(faults.tx_leak_db, link.tx, [source.seed, Stream.TX_LEAK])
        self._backoff_db = faults.tx_backoff_db
        check_slips("tx_slips", faults.tx_slips, link.tx)
        self._slips = Slips(faults.tx_slips, link.tx)
        skew = per_channel("tx_delays", faults.tx_delays, link.tx, 0.0)
        delays = np.add.outer([0.0, *(delay for delay, _ in faults.echoes)], skew).ravel()
        self.early = int(np.ceil(max(-delays.min(), 0)))
        self.delay = self._shaper.delay + self.early
        self._resampler = Resampler(delays + self.early)
        self._source = _WithEchoes(source, faults)
        self._propagation = Propagation(
            self._source,  # type: ignore[arg-type]
            frame.length * link.sps,
            np.inf,
            link.sps,
            centre=_centre(frame) * link.sps,
        )
        self._propagation.position = -self.delay
        self.payload_beams: dict[int, np.ndarray] = {}

    def __call__(self, symbols: np.ndarray) -> np.ndarray:
        return self._arrive(self._delayed(self._slips(self._transmit(self._shaper(symbols)))))

    def flush(self) -> np.ndarray:
        sent = np.hstack([self._slips(self._transmit(self._shaper.flush())), self._slips.flush()])
        return self._arrive(np.hstack([self._delayed(sent), self._resampler.flush()]))

    def channel(self, frame: int) -> Channel:
        return self._source.at_carrier(frame)

    def _transmit(self, samples: np.ndarray) -> np.ndarray:
        samples = with_image(samples, self._image)
        if self._leak is not None:
            samples = (samples + self._rms * self._leak).astype(np.complex64)
        return compressed(samples, self._rms, self._backoff_db)

    def _delayed(self, sent: np.ndarray) -> np.ndarray:
        return self._resampler(np.tile(sent, (len(self._source.branches), 1)))

    def _arrive(self, sent: np.ndarray) -> np.ndarray:
        position = self._propagation.position
        arrived = _scaled(self._propagation(sent), self._antenna_gains)
        if self._frame.combiner is None:
            return arrived
        # Beams switch midway between symbols; each phase of the samples is a stream of symbols.
        sps = self._sps
        chains = np.empty((self._frame.link.rx_chains, arrived.shape[1]), np.complex64)
        for phase in range(min(sps, arrived.shape[1])):
            symbol = (position + phase + sps // 2) // sps
            chains[:, phase::sps] = self._frame.combine(
                arrived[:, phase::sps], symbol, self.payload_beams
            )
        return chains


class _WithEchoes:
    """A source and its echoes side by side, as if each echo had transmit antennas of its own."""

    def __init__(self, source: ChannelSource, faults: Impairments) -> None:
        if faults.echoes and source.wideband:
            raise MmgampError(
                f"{option('echoes')} is for a flat link; with taps or subcarriers the channel "
                "has echoes of its own"
            )
        self.branches = [(1.0, source)] + [
            (amplitude(level_db), source.echo(number))
            for number, (_, level_db) in enumerate(faults.echoes)
        ]
        self.rx, self.tx, self.seed = source.rx, source.tx * len(self.branches), source.seed

    @property
    def doppler_within_frame(self) -> float:
        return self.branches[0][1].doppler_within_frame

    def __getitem__(self, frame: int) -> Channel:
        return self.at(frame, 0.0)

    def at(self, frame: int, offset: float) -> Channel:
        channels = [(gain, source.at(frame, offset)) for gain, source in self.branches]
        taps = np.concatenate([gain * np.asarray(each.taps) for gain, each in channels], axis=2)
        return replace(channels[0][1], taps=taps)

    def at_carrier(self, frame: int) -> Channel:
        """The sum of all branches, with the first one's rays."""
        direct = self.branches[0][1][frame]
        if len(self.branches) == 1:
            return direct
        H = np.sum([gain * source[frame].H for gain, source in self.branches], axis=0)
        return replace(direct, H=H, taps=H[None])


def _centre(frame: Frame) -> float:
    """The middle of the pilots, in symbols: where a moving channel equals the frame's truth."""
    return (frame.pilot_slice.start + frame.pilot_slice.stop - 1) / 2


def _scaled(samples: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
    return samples if gains is None else (samples * gains).astype(np.complex64)
