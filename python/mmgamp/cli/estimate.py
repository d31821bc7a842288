"""Find every frame in a recording and estimate its channel.

Timing, carrier offset, clock drift and DC are corrected. A frame that does not fit the model is
left out and listed with its reason. Ctrl-C keeps the frames done so far.

examples:
  gr-mmgamp estimate rx.sigmf-meta --link link.json -o channel.npz --plot channel.png
  gr-mmgamp estimate rx_ch*.dat --format sc16 --link link.json --calibration rx.json -o H.mat
  gr-mmgamp estimate capture.mat --pilots S.npy --taps 16 -o taps.csv
  gr-mmgamp estimate --each day1/*.sigmf-meta --link link.json -o results --workers 4"""

import argparse
import json
import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import MmgampError
from ..estimators.estimator import METHODS
from ..files.arrays import load_array
from ..files.calibration_file import load_calibration
from ..files.link_file import load_link
from ..files.recording import open_recording
from ..model.link import Link
from ..model.pulse import dac_gain, pulse_span, shaped_frame
from ..sync.waveform.search import DEFAULT_MAX_CFO, MAX_WAVEFORM
from .estimate_batch import run_jobs, split_job
from .estimate_job import Job, run_job
from .estimate_report import Report
from .link_options import whole
from .reception import Source, add_recording_arguments, collected_warnings

log = logging.getLogger(__name__)

_PICTURES = (".png", ".pdf", ".svg", ".jpg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what was sent (give one)").add_argument
    add("--link", metavar="FILE", help="the link.json of `waveform`, `simulate` or a flowgraph")
    add("--pilots", metavar="FILE", help="any known waveform, (tx, samples), at the sample rate")
    add_recording_arguments(parser)

    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=METHODS, default="auto", help="default auto")
    add("--taps", type=whole, metavar="L", help="estimate this many sample-spaced taps")
    add("--max-cfo", type=float, metavar="F", help=f"with --pilots; default {DEFAULT_MAX_CFO}")
    add("--rx-array", metavar="SPEC", help="ula, ula:0.4, upa:8x8, none; default the link's or ula")
    add("--tx-array", metavar="SPEC", help="likewise")
    add("--calibration", action="append", metavar="FILE", help="from `calibrate`; one per end")
    add("--track", action="store_true", help="start each frame from the last: faster")

    add = parser.add_argument_group("results").add_argument
    add("-o", "--output", metavar="FILE", help="a .npz, .mat or .csv file")
    add("--force", action="store_true", help="replace it even if it holds something else")
    add("--plot", metavar="FILE", help="a picture of the results: .png, .pdf or .svg")
    add("--json", action="store_true", help="print JSON, one line per recording, and no table")
    add("--truth", metavar="FILE", help="score against the truth.npz of `simulate`")

    add = parser.add_argument_group("many recordings").add_argument
    add("--each", action="store_true", help="each FILE is a recording, and -o a folder or pattern")
    add("--workers", type=whole, metavar="N", help="local processes (default one per core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers see the same files")


def run(args: argparse.Namespace) -> int:
    job = _job(args)
    if args.each:
        return _run_each(job, args)
    if args.workers is not None or args.scheduler:
        raise MmgampError("--workers and --scheduler share out whole recordings; add --each")
    report = Report(live=True, listed=not args.json)
    report.output = job.output
    try:
        with collected_warnings(report.warnings):
            run_job(job, report)
    except (MmgampError, OSError) as error:
        report.error = str(error)
        raise
    finally:
        if args.json:
            print(json.dumps(report.as_json()))
        elif report.frames:
            print(report.summary())
    if job.plot and not args.json:
        print(f"wrote {job.plot}")
    return 0


def _run_each(job: Job, args: argparse.Namespace) -> int:
    jobs, failed = split_job(job), 0
    for name, report in run_jobs(jobs, args.workers, args.scheduler):
        for warning in report.warnings:
            log.warning("%s: %s", name, warning)
        if report.error:
            failed += 1
            print(f"error: {name}: {report.error}", file=sys.stderr)
        if args.json:
            print(json.dumps(report.as_json()), flush=True)
        elif not report.error:
            print(f"{name}: {report.headline()}; wrote {report.output}", flush=True)
    if failed:
        raise MmgampError(f"{failed} of {len(jobs)} recordings gave no result; see above")
    return 0


def _job(args: argparse.Namespace) -> Job:
    if bool(args.link) == bool(args.pilots):
        raise MmgampError("say what was sent: give either --link link.json or --pilots S.npy")
    if args.plot and Path(args.plot).suffix.lower() not in _PICTURES:
        raise MmgampError(f"--plot {args.plot} must end in one of {', '.join(_PICTURES)}")
    link = load_link(args.link) if args.link else None
    described = link or Link()
    waveform = _load_waveform(args.pilots) if args.pilots else None
    if link and args.taps not in (None, link.taps):
        waveform, link = _as_waveform(link), None
    if link and args.max_cfo is not None:
        raise MmgampError("--max-cfo is for --pilots; a link's frames need no such limit")
    calibrations = args.calibration or []
    return Job(
        source=Source.from_args(args, described.rx_channels, described.sample_rate),
        link=link,
        waveform=waveform,
        taps=args.taps,
        max_cfo=DEFAULT_MAX_CFO if args.max_cfo is None else args.max_cfo,
        rx_array=args.rx_array or described.rx_array,
        tx_array=args.tx_array or described.tx_array,
        method=args.method,
        track=args.track,
        calibrations=tuple(map(load_calibration, calibrations)),
        inputs=(args.link or args.pilots, *calibrations),
        output=args.output,
        plot=args.plot,
        truth=args.truth,
        force=args.force,
    )


def _load_waveform(path: str) -> np.ndarray:
    """An array file, or sample files as `waveform` writes them. Time is the longer axis."""
    if Path(path).suffix.lower() not in (".npy", ".npz", ".mat"):
        return open_recording(path).read(0, MAX_WAVEFORM + 1)
    waveform = np.atleast_2d(load_array(path, ("S", "pilots"))).astype(complex)
    return waveform.T if waveform.ndim == 2 and len(waveform) > waveform.shape[1] else waveform


def _as_waveform(link: Link) -> np.ndarray:
    """A flat link's frame as samples, so that echoes found too late need no new recording."""
    if link.delay_spread or link.tx_codebook or link.rx_codebook or link.adc_bits:
        raise MmgampError(
            "--taps cannot change a wideband, phased-array or few-bit link, which fixes its own "
            "taps; leave it out, or send a new waveform"
        )
    return shaped_frame(replace(link, payload=0), dac_gain(link))[:, _tails(link)]


def _tails(link: Link) -> slice:
    """Leave out the pulse's tails, which overlap the neighbouring frames."""
    reach = pulse_span(link) * link.sps
    return slice(reach, -reach or None)
