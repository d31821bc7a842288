"""`estimate --each`: many recordings, on local processes or a Dask cluster."""

import os
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from ..errors import MmgampError
from ..files.atomic import check_output
from .estimate_job import Job, run_job
from .estimate_report import Report
from .reception import collected_warnings, progress_bar


def split_job(job: Job) -> dict[str, Job]:
    """One job per FILE, by name. Paths become absolute, since workers start elsewhere."""
    if not job.output:
        raise MmgampError("--each needs -o: a folder, or a pattern such as 'out/{name}.mat'")
    output = job.output
    if "{name}" not in output:
        if Path(output).suffix.lower() in (".npz", ".mat", ".csv"):
            raise MmgampError("with --each, -o is a folder, or a pattern such as 'out/{name}.mat'")
        output = os.path.join(output, "{name}.npz")
    if job.plot and "{name}" not in job.plot:
        raise MmgampError("with --each, --plot is a pattern such as 'out/{name}.png'")
    # A wildcard may have caught both files of a SigMF pair.
    paths = (os.path.abspath(os.path.expanduser(file)) for file in job.source.files)
    files = list(dict.fromkeys(re.sub(r"\.sigmf-data$", ".sigmf-meta", path) for path in paths))
    jobs = {}
    for name, file in zip(_names(files), files, strict=True):
        result, plot, truth = (_filled(path, name) for path in (output, job.plot, job.truth))
        for path in filter(None, (result, plot)):
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            if Path(path).exists():
                check_output(path, files)
        source = replace(job.source, files=(file,))
        inputs = tuple(map(os.path.abspath, job.inputs))
        jobs[name] = replace(
            job, source=source, output=result, plot=plot, truth=truth, inputs=inputs
        )
    return jobs


def run_jobs(
    jobs: dict[str, Job], workers: int | None, scheduler: str | None
) -> Iterator[tuple[str, Report]]:
    """Yield each job's name and report as it finishes. A failed job does not stop the rest."""
    from ..pipeline.runner import run_tasks

    names = list(jobs)
    done = run_tasks(_run_apart, list(jobs.values()), workers, scheduler)
    with closing(done), progress_bar(len(jobs), "recordings") as bar:
        for index, report in done:
            bar.clear()
            yield names[index], report
            bar.update()


def _run_apart(job: Job) -> Report:
    report = Report(live=False, listed=False)
    report.files, report.output = list(job.source.files), job.output
    try:
        with collected_warnings(report.warnings, alone=True):
            run_job(job, report)
    except (MmgampError, OSError) as error:
        report.error = str(error)
    return report


def _names(files: list[str]) -> list[str]:
    """Each file's stem, led by as many folders as it takes to tell them apart."""
    parts = [Path(file).with_suffix("").parts[1:] for file in files]
    for depth in range(1, max(map(len, parts)) + 1):
        names = [re.sub(r"[*?\[\]]", "", "_".join(each[-depth:])).strip("._") for each in parts]
        if len(set(names)) == len(names) and all(names):
            return names
    raise MmgampError("two recordings differ only in their endings; rename one, or run them apart")


def _filled(pattern: str | None, name: str) -> str | None:
    return pattern and os.path.abspath(os.path.expanduser(pattern.replace("{name}", name)))
