"""The Python calls from samples to results."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any

from ..errors import MmgampError
from ..files.atomic import PathLike
from ..files.result_writer import ResultWriter
from ..files.results import write_results
from .frames import FrameResult
from .job import Job, Run, run_job, store
from .settings import Settings
from .source import Source

_SOURCE_OPTIONS = tuple(field.name for field in fields(Source))[1:]


def estimate_recording(
    source: Any,
    link: Any = None,
    pilots: Any = None,
    method: str = "auto",
    *,
    taps: int | None = None,
    max_cfo: float | None = None,
    rx_array: Any = None,
    tx_array: Any = None,
    calibration: Any = None,
    rx_delays: Any = None,
    track: bool = False,
    format: str | None = None,
    rx: int | None = None,
    layout: str | None = None,
    variable: str | None = None,
    sample_rate: float | None = None,
    swap_iq: bool = False,
    keep_order: bool = False,
    truth: PathLike | None = None,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Find every frame in a recording and estimate its channel, as `gr-mmgamp estimate` does.

    source: a path or paths, a Recording, an array (channels, samples), or an iterator over such
        arrays.
    link, pilots: what was sent; give one. A Link, or a waveform (tx, samples); or its file.
    calibration: a Calibration or its file, or a list with one for each end.
    output: a result file, which gets each frame as it comes.
    workers: processes, or None for as many as help. A script that starts them needs
        `if __name__ == "__main__":`. The results do not depend on it.

    The other keywords are the command's flags. Returns what `load_results` returns. If no frame
    gives an estimate, MmgampError names the likely cause.
    """
    described = format, rx, layout, variable, sample_rate, swap_iq, keep_order
    ends = {"rx_array": rx_array, "tx_array": tx_array}
    ends |= {"calibration": calibration, "rx_delays": rx_delays}
    settings = Settings.of(link, pilots, method, taps=taps, max_cfo=max_cfo, track=track, **ends)
    samples = Source.of(source, **dict(zip(_SOURCE_OPTIONS, described, strict=True)))
    job = Job(samples, settings, truth, output, plot, force, resume, workers, scheduler)
    return run_job(job, load=True)


def iter_frames(
    source: Any,
    link: Any = None,
    pilots: Any = None,
    method: str = "auto",
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Iterator[FrameResult]:
    """Yield each frame of a recording of any length in turn, rejected ones too.

    The arguments are those of `estimate_recording`, without `truth` and the outputs'.
    """
    described = {name: options.pop(name) for name in _SOURCE_OPTIONS if name in options}
    settings = Settings.of(link, pilots, method, **options)
    run = Run(Job(Source.of(source, **described), settings, workers=workers, scheduler=scheduler))

    def frames() -> Iterator[FrameResult]:
        for _, batch in run.batches():
            yield from batch
        run.check_layout()

    return frames()  # bad arguments were refused at the call


def save_results(
    results: Mapping[str, Any] | Iterable[FrameResult], path: PathLike, force: bool = False
) -> None:
    """Write results as .npz, .mat, .csv or .long.csv.

    results: what `estimate_recording` or `load_results` gave, with any per-frame arrays added; or
        frames from `iter_frames` or a FrameStream, which reach the disk as they come.
    force: replace a file that gr-mmgamp did not write, or that has changed since.
    """
    if isinstance(results, Mapping):
        write_results(results, path, force)
        return
    with ResultWriter(path, overwrite=force) as writer:
        for frame in results if isinstance(results, Iterable) else [results]:
            if not isinstance(frame, FrameResult):
                raise MmgampError(
                    f"cannot save {type(frame).__name__}; give the results of estimate_recording, "
                    "or the frames of iter_frames, and then the path"
                )
            writer.constants |= frame.constants
            store(writer, [frame], [None])
