"""The channel_emulator block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from ..errors import MmgampError, require_choice
from ..files.channel_file import ChannelsLike, load_channels
from ..model.link import Link
from ..simulation.channels import Channel, ChannelSource
from ..simulation.impairments import Impairments
from ..simulation.motion import Motion
from ..simulation.propagation import noise_variance
from ..simulation.simulated_radio import SimulatedRadio
from .support.frames import FRAME, TRUTH, check_format, link_id, rx_channels, with_format
from .support.pdu import to_dict
from .support.stream import STREAM_KINDS, FlushedBlock, Ports, StreamBlock, Tag
from .support.wire import Pmt, from_pmt


class channel_emulator(FlushedBlock):
    """Sends frames of symbols through a seeded channel, and tags each with its true H.

    path: matrices, rays or results, as a file, an array or a dictionary; empty for the `model`.
    output: aligned "symbols"; or pulse-shaped "samples" for frame_sync, with "radio" on one port
        for each channel. Only these two can have Impairments.
    The other arguments are those of ChannelSource, Motion and Impairments.
    """

    def __init__(
        self,
        link: Link,
        snr_db: float = 10.0,
        seed: int = 0,
        path: ChannelsLike | None = "",
        output: str = "symbols",
        *,
        clusters: int = 4,
        subpaths: int = 10,
        spread_deg: float = 3.5,
        hold: int | None = None,
        max_delay: float | None = None,
        normalise: bool = True,
        doppler: float = 0.0,
        drift: float = 0.0,
        lifetime: int = 0,
        blockage: float = 0.0,
        delay: float = 0.0,
        cfo: float = 0.0,
        clock_ppm: float = 0.0,
        dc: complex = 0.0,
        channel_delays: Sequence[float] = (),
        channel_gains: Sequence[complex] = (),
        swap_iq: bool = False,
        clip: float | None = None,
        overflows: Sequence[tuple[int, int]] = (),
        distance: float | None = None,
        coupling_db: float | None = None,
        continuous: bool = False,
        tx_delays: Sequence[float] = (),
        tx_slips: Sequence[tuple[int, int, int]] = (),
        rx_slips: Sequence[tuple[int, int, int]] = (),
        tx_image_db: float | None = None,
        rx_image_db: float | None = None,
        tx_leak_db: float | None = None,
        tx_backoff_db: float | None = None,
        rx_backoff_db: float | None = None,
        phase_noise_deg: float = 0.0,
        rx_noise_db: Sequence[float] = (),
        echoes: Sequence[tuple[float, float]] = (),
        tones: Sequence[tuple[float, float]] = (),
        jammers: Sequence[tuple[float, float]] = (),
        bursts: Sequence[tuple[int, int, float]] = (),
        model: str = "clustered",
        delay_spread: float | None = None,
        k_factor_db: float | None = None,
        speed: float | None = None,
        squint: bool = False,
    ) -> None:
        given = locals()
        rx_channels(link)
        source = ChannelSource.for_link(
            link,
            seed=seed,
            stored=None
            if path is None or (isinstance(path, str) and not path)
            else load_channels(path),
            clusters=clusters,
            subpaths=subpaths,
            spread_deg=spread_deg,
            hold=hold,
            max_delay=max_delay,
            normalise=normalise,
            motion=Motion(doppler, drift, lifetime, blockage, continuous),
            distance=distance,
            coupling_db=coupling_db,
            model=model,
            delay_spread=delay_spread,
            k_factor_db=k_factor_db,
            speed=speed,
            squint=squint,
        )
        faults = Impairments(**{field.name: given[field.name] for field in fields(Impairments)})
        shaped = require_choice("output", output, STREAM_KINDS) != "symbols"
        if not shaped and faults != Impairments():
            raise MmgampError(
                "impairments act on samples: set output to 'samples', and the receiver's input too"
            )
        self._core = _Emulator(link, SimulatedRadio(link, source, snr_db, faults, shaped), output)
        super().__init__(self._core, holds_back=shaped)

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR, from the next frame that enters the block."""
        noise_variance(snr_db)
        self._core.snr_db = snr_db

    def set_doppler(self, doppler: float) -> None:
        """Change the largest Doppler shift from the next frame on. The paths keep their phases.

        A channel that starts at rest needs `hold` 0, or each frame draws a new one.
        """
        self._core.source.check_doppler(doppler)
        self._core.doppler = doppler


class _Emulator(StreamBlock):
    def __init__(self, link: Link, radio: SimulatedRadio, output: str) -> None:
        sink = Ports(rx_channels(link), output == "radio")
        super().__init__("channel_emulator", Ports(link.tx), sink, radio.frame.length)
        self.snr_db, self.source = radio.snr_db, radio.source
        self.doppler: float | None = None
        self._link, self._radio, self._length = link, radio, radio.frame.length
        self._link_id = link_id(radio.frame)
        self._shaped = output != "symbols"
        self._symbols = self._emitted = self._frame_start = 0
        self._tagged = self._restarted = False

    def begin(self) -> None:
        self._restarted = self._tagged

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        check_format(tags, link=self._link_id, domain="antenna", sps=1)
        if self._restarted:
            return self._find_next_frame(samples.shape[1], tags)
        into_frame = self._symbols % self._length
        if self.snr_db != self._radio.snr_db:
            # Within a frame it would make the silent slot misstate the pilots' noise.
            if into_frame:
                samples = samples[:, : self._length - into_frame]
                tags = [tag for tag in tags if tag.column < samples.shape[1]]
            else:
                self._radio.snr_db = self.snr_db
        if self.doppler is not None:
            self.source.set_doppler(self.doppler, -(-self._symbols // self._length))
        self._check(samples, tags)
        self._steer_payloads(tags)
        received, starts = self._radio.process(samples)
        if self._shaped:
            tags = self._at_samples(tags, [start for start, _, _ in starts])
        truths = [Tag(at - self._emitted, TRUTH, self._truth(channel)) for at, _, channel in starts]
        self.emit(received, tags + truths)
        self._symbols += samples.shape[1]
        self._emitted += received.shape[1]
        return samples.shape[1]

    def flush(self) -> None:
        self.emit(self._radio.flush())

    def _steer_payloads(self, tags: list[Tag]) -> None:
        for column, key, value in tags:
            frame, symbol = divmod(self._symbols + column, self._length)
            if key == "rx_beam" and symbol == self._radio.frame.payload_slice.start:
                self._radio.set_payload_beams(frame, from_pmt(value)["weights"])

    def _find_next_frame(self, count: int, tags: list[Tag]) -> int:
        """A restarted graph has lost its buffers' tags, and perhaps part of a frame."""
        first = next((tag.column for tag in tags if tag.key == FRAME), None)
        if first is None:
            return count
        missing = -self._symbols % self._length
        if missing:
            silence = np.zeros((self._link.tx, missing), np.complex64)
            self._emitted += self._radio.process(silence)[0].shape[1]
            self._symbols += missing
        self._restarted = False
        return first

    def _at_samples(self, tags: list[Tag], starts: list[int]) -> list[Tag]:
        """Move tags to where their symbols arrive. No radio says where a frame starts."""
        known = [self._frame_start, *starts] if self._symbols % self._length else starts
        self._frame_start = known[-1]
        moved = []
        for tag in tags:
            frame, symbol = divmod(self._symbols % self._length + tag.column, self._length)
            column = known[frame] + symbol * self._link.sps - self._emitted
            if tag.key != FRAME:
                moved.append(tag._replace(column=max(column, 0)))
        return with_format(moved, self._symbols == 0, sps=self._link.sps)

    def _check(self, samples: np.ndarray, tags: list[Tag]) -> None:
        if not np.isfinite(samples).all():
            raise MmgampError("its input holds NaN or infinite symbols: check their source")
        for tag in tags:
            self._tagged |= tag.key == FRAME
            if tag.key == FRAME and (self._symbols + tag.column) % self._length:
                raise MmgampError(
                    f"a frame starts at item {self._symbols + tag.column}, but the link's "
                    f"follow each other every {self._length}: connect the transmitter directly, "
                    "and give every block the same link"
                )

    def _truth(self, channel: Channel) -> Pmt:
        truth = {
            "true_H": channel.H,
            "true_taps": channel.taps if self._link.taps else None,
            "true_noise_var": self._radio.noise_var,
            "true_paths": channel.paths,
            "true_pulse": (self._link.sps, self._link.rolloff) if self._shaped else None,
        }
        return to_dict(truth)
