"""The channel_emulator block."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import MmgampError, require_choice
from ..estimators.threads import single_threaded_blas
from ..model.channels import Channel, ChannelSource
from ..model.frame import Frame
from ..model.link import Link
from ..model.motion import Motion
from ..model.propagation import Noise, Propagation, noise_variance
from ..model.quantiser import Quantiser, best_step
from .frames import FRAME, TRUTH, check_format, link_id, rx_channels
from .pdu import to_dict
from .stream import STREAM_KINDS, FlushedBlock, Ports, StreamBlock, Tag


class channel_emulator(FlushedBlock):
    """Sends frames of symbols through a seeded channel, and tags each with its true H.

    path: a file of matrices or rays; empty for the paper's clustered model.
    output: aligned "symbols"; or pulse-shaped "samples" for frame_sync, with "radio" on one port
        for each channel. Only these two can have the impairments from ``delay`` on.
    The other arguments are those of ChannelSource, Motion and Impairments.
    """

    def __init__(
        self,
        link: Link,
        snr_db: float = 10.0,
        seed: int = 0,
        path: str | os.PathLike = "",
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
    ) -> None:
        rx_channels(link)
        source = ChannelSource.for_link(
            link,
            seed=seed,
            stored=_load(path),
            clusters=clusters,
            subpaths=subpaths,
            spread_deg=spread_deg,
            hold=hold,
            max_delay=max_delay,
            normalise=normalise,
            motion=Motion(doppler, drift, lifetime, blockage),
        )
        require_choice("output", output, STREAM_KINDS)
        self._core = _Emulator(link, _Interim(link, source, snr_db), output)
        super().__init__(self._core, holds_back=output != "symbols")

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR, from the next frame that enters the block."""
        noise_variance(snr_db)
        self._core.snr_db = snr_db


def _load(path: str | os.PathLike) -> Any:
    from ..files.channel_file import load_channels

    return load_channels(os.fspath(path)) if path else None


class _Interim:
    def __init__(self, link, source, snr_db):
        self.layout = Frame(link)
        self.p = Propagation(source, self.layout.length, np.inf)
        self.noise = Noise(snr_db, source.seed)
        self.snr_db = snr_db
        self.q = link.adc_bits and Quantiser(
            link.adc_bits, link.adc_step or best_step(link.adc_bits, 1 + self.noise.noise_var)
        )

    @property
    def noise_var(self):
        return noise_variance(self.snr_db)

    def process(self, x):
        at = self.p.position
        self.noise.snr_db = self.snr_db
        y, starts = self.p.process(x)
        y = self.noise(self.layout.combine(y, at))
        return self.q(y) if self.q else y, [(at + i, f, c) for i, f, c in starts]


class _Emulator(StreamBlock):
    def __init__(self, link: Link, radio: Any, output: str) -> None:
        layout = Frame(link)
        sink = Ports(rx_channels(link), output == "radio")
        super().__init__("channel_emulator", Ports(link.tx), sink, layout.length)
        self.snr_db = radio.snr_db
        self._link, self._radio, self._length = link, radio, layout.length
        self._link_id = link_id(layout)
        self._shaped = output != "symbols"
        self._read_count = self._emitted = 0

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        check_format(tags, link=self._link_id, domain="antenna", sps=1)
        into_frame = self._read_count % self._length
        if self.snr_db != self._radio.snr_db:
            # Within a frame it would make the silent slot misstate the pilots' noise.
            if into_frame:
                samples = samples[:, : self._length - into_frame]
                tags = [tag for tag in tags if tag.column < samples.shape[1]]
            else:
                self._radio.snr_db = self.snr_db
        self._check(samples, tags)
        with single_threaded_blas():
            received, starts = self._radio.process(samples)
        truths = [Tag(at - self._emitted, TRUTH, self._truth(channel)) for at, _, channel in starts]
        self.emit(received, tags + truths)
        self._read_count += samples.shape[1]
        self._emitted += received.shape[1]
        return samples.shape[1]

    def _check(self, samples: np.ndarray, tags: list[Tag]) -> None:
        if not np.isfinite(samples).all():
            raise MmgampError("its input holds NaN or infinite symbols: check their source")
        for tag in tags:
            if tag.key == FRAME and (self._read_count + tag.column) % self._length:
                raise MmgampError(
                    f"a frame starts at item {self._read_count + tag.column}, but the link's follow "
                    f"each other every {self._length}: connect the transmitter directly, and "
                    "give every block the same link"
                )

    def _truth(self, channel: Channel) -> Any:
        fields = {
            "true_H": channel.H,
            "true_taps": channel.taps if self._link.taps else None,
            "true_noise_var": self._radio.noise_var,
            "true_paths": channel.paths,
        }
        return to_dict(fields)
