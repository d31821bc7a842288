"""The recording_source block."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

import numpy as np
import pmt

from ..errors import MmgampError, option
from ..files.readers.base import CHUNK_VALUES
from ..files.recording import open_recording
from ..model.link import Link
from .support.frames import FORMAT, rx_channels
from .support.pdu import time_value
from .support.radio_clock import OVERFLOW
from .support.stream import NO_PORTS, Ports, StreamBlock, Tag
from .support.wire import to_pmt

_PIPE_PATIENCE = 0.1  # s that a call waits for a pipe, so that the flowgraph can still be stopped


class recording_source(StreamBlock):
    """Plays any recording that ``gr-mmgamp estimate`` reads, with its times and breaks as tags.

    paths: a file, a pattern such as "rx_ch*.cf32", a pipe, or a list of those.
    format, layout, variable: as the command's flags; empty where the files say it themselves.
    keep_order: take a list of files as given, not in numeric order.
    """

    def __init__(
        self,
        link: Link,
        paths: str | os.PathLike | Sequence[str | os.PathLike],
        format: str = "",
        layout: str = "",
        variable: str = "",
        repeat: bool = False,
        ports: str = "vector",
        keep_order: bool = False,
    ) -> None:
        channels = rx_channels(link)
        super().__init__("recording_source", NO_PORTS, Ports.of(channels, ports))
        self.recording = open_recording(
            paths,
            format=format or None,
            rx=channels,
            layout=layout or None,
            variable=variable or None,
            sample_rate=link.sample_rate,
            keep_order=bool(keep_order),
        )
        if repeat and not self.recording.seekable:
            raise MmgampError(
                f"{self.recording.names[0]} is a pipe, read only once; turn off {option('repeat')}"
            )
        print(f"recording_source: {self.recording.describe()}", flush=True)
        self.repeat = bool(repeat)
        # A file is read in long runs, as a compressed one is unpacked for each; a pipe in short
        # ones, so that its samples are passed on soon.
        self._run = max(CHUNK_VALUES // channels * self.recording.seekable, self.batch)
        self._played = 0
        self._pieces = self._play()

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        if self._pending or self.recording.wait(self._played + self._run, _PIPE_PATIENCE):
            return super().general_work(inputs, outputs)
        return 0

    def generate(self) -> None:
        piece = next(self._pieces, None)
        if piece is not None:
            self.emit(*piece)

    def _play(self) -> Iterator[tuple[np.ndarray, list[Tag]]]:
        marks = self._marks()
        seam: list[Tag] = []
        while not seam or self.repeat:
            due = 0
            for start, samples in self.recording.chunks(self._run):
                self._played = start + samples.shape[1]
                tags = list(seam) if start == 0 else []
                while due < len(marks) and marks[due].column < start + samples.shape[1]:
                    tags.append(marks[due]._replace(column=marks[due].column - start))
                    due += 1
                yield samples, tags
            seam = [Tag(0, OVERFLOW, pmt.PMT_T)]

    def _marks(self) -> list[Tag]:
        recording = self.recording
        marks = [Tag(int(gap), OVERFLOW, pmt.PMT_T) for gap in recording.gaps]
        marks += [
            Tag(int(mark.sample), "rx_time", to_pmt(time_value(mark.seconds, mark.fraction)))
            for mark in recording.times
        ]
        marks += [Tag(int(at), "rx_freq", to_pmt(float(hertz))) for at, hertz in recording.tunings]
        described = {"clip_level": recording.clip_level, "doubts": tuple(recording.doubts) or None}
        marks.append(Tag(0, FORMAT, to_pmt(described)))
        if recording.sample_rate:
            marks.append(Tag(0, "rx_rate", to_pmt(float(recording.sample_rate))))
        return sorted(marks, key=lambda mark: mark.column)
