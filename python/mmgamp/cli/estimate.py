"""Find every frame in a recording and estimate its channel.

Timing, carrier offset, clock drift and DC are corrected. A frame that does not fit the model is
left out and listed with its reason. Frames reach the disk as they come.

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

from ..errors import MmgampError
from ..estimators.estimator import METHODS
from ..pipeline.job import Job
from ..pipeline.messages import collected_warnings
from ..pipeline.settings import Settings
from .estimate_batch import run_jobs, split_job
from .estimate_report import Report
from .link_options import numbers, whole
from .reception import Source, add_recording_arguments
from .spelling import as_flags

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what was sent (give one)").add_argument
    add("--link", metavar="FILE", help="the link.json of `waveform`, `simulate` or a flowgraph")
    add("--pilots", metavar="FILE", help="any known waveform, (tx, samples), at the sample rate")
    add_recording_arguments(parser)

    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=METHODS, default="auto", help="default auto")
    add("--taps", type=whole, metavar="L", help="estimate this many taps, one sample apart")
    add("--max-cfo", type=float, metavar="F", help="with --pilots: search only this far")
    add("--rx-array", metavar="SPEC", help="ula, ula:0.4, upa:8x8, none; default the link's or ula")
    add("--tx-array", metavar="SPEC", help="likewise")
    add("--calibration", action="append", metavar="FILE", help="from `calibrate`; one per end")
    add("--rx-delays", type=numbers, metavar="D0,D1,...", help="samples that each channel is late")
    add("--track", action="store_true", help="use the earlier frames too (docs/tracking.md)")

    add = parser.add_argument_group("results").add_argument
    add("-o", "--output", metavar="FILE", help="a .npz, .mat, .csv or .long.csv file")
    add("--force", action="store_true", help="replace outputs that are not ours, or were changed")
    add("--resume", action="store_true", help="go on from the frames that an unfinished run left")
    add("--plot", metavar="FILE", help="a picture of the results: .png, .pdf or .svg")
    add("--json", action="store_true", help="print JSON, one line per recording, and no table")
    add("--truth", metavar="FILE", help="score against the truth.npz of `simulate`")

    add = parser.add_argument_group("many recordings, or many cores").add_argument
    add("--each", action="store_true", help="each FILE is a recording, and -o a folder or pattern")
    add("--workers", type=whole, metavar="N", help="local processes (default up to one per core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, whose workers are used instead")


def run(args: argparse.Namespace) -> int:
    job = _job(args)
    if args.each:
        return _run_each(job, args)
    report = Report(live=True, listed=not args.json, detailed=args.json)
    try:
        with collected_warnings(report.warnings):
            report.run(replace(job, workers=args.workers, scheduler=args.scheduler))
    except (MmgampError, OSError) as error:
        report.error = str(error)
        raise
    finally:
        if args.json:
            print(json.dumps(report.as_json()))
        elif report.frames and (report.output or not report.error):
            print(report.summary())
            if report.output or not args.output:
                print(f"wrote {report.output}" if args.output else "add -o FILE.npz to keep them")
    if args.plot and not args.json:
        print(f"wrote {args.plot}")
    return 0


def _run_each(job: Job, args: argparse.Namespace) -> int:
    jobs, failed = split_job(job), 0
    for name, report in run_jobs(jobs, args.json, args.workers, args.scheduler):
        for warning in report.warnings:
            log.warning("%s: %s", name, warning)
        if report.error:
            failed += 1
            print(f"error: {name}: {as_flags(report.error)}", file=sys.stderr)
        if args.json:
            print(json.dumps(report.as_json()), flush=True)
        elif not report.error:
            print(f"{name}: {report.headline()}; wrote {report.output}", flush=True)
    if failed:
        raise MmgampError(f"{failed} of {len(jobs)} recordings gave no result; see above")
    return 0


def _job(args: argparse.Namespace) -> Job:
    names = ("taps", "max_cfo", "rx_array", "tx_array", "calibration", "rx_delays", "track")
    options = {name: getattr(args, name) for name in names}
    settings = Settings.of(args.link or None, args.pilots or None, args.method, **options)
    source = Source.from_args(args, None, None)
    return Job(source, settings, args.truth, args.output, args.plot, args.force, args.resume)
