"""`estimate --each`: many recordings, on local processes or a Dask cluster."""

import os
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..errors import MmgampError
from ..files.atomic import PathLike, check_output
from ..files.results import ENDINGS
from ..pipeline.job import Job
from ..pipeline.messages import collected_warnings
from ..pipeline.runner import run_tasks
from .estimate_report import Report
from .reception import progress_bar


def split_job(job: Job) -> dict[str, Job]:
    """One job per FILE, by name. Paths become absolute, since workers start elsewhere."""
    if "-" in job.source.files:
        raise MmgampError("--each needs files; leave it out to read standard input")
    if not job.output:
        raise MmgampError("--each needs -o: a folder, or a pattern such as 'out/{name}.mat'")
    output = str(job.output)
    if "{name}" not in output:
        if output.lower().endswith(ENDINGS):
            raise MmgampError("with --each, -o is a folder, or a pattern such as 'out/{name}.mat'")
        output = os.path.join(output, "{name}.npz")
    if job.plot and "{name}" not in str(job.plot):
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
        jobs[name] = replace(job, source=source, output=result, plot=plot, truth=truth)
    return jobs


def run_jobs(
    jobs: dict[str, Job], detailed: bool, workers: int | None, scheduler: str | None
) -> Iterator[tuple[str, Report]]:
    """Yield each job's name and report as it finishes. A failed job does not stop the rest."""
    names = list(jobs)
    done = run_tasks(partial(_run_apart, detailed), list(jobs.values()), workers, scheduler)
    with closing(done), progress_bar(len(jobs), "recordings") as bar:
        for index, report in done:
            bar.clear()
            yield names[index], report
            bar.update()


def _run_apart(detailed: bool, job: Job) -> Report:
    report = Report(live=False, listed=False, detailed=detailed)
    report.files = list(job.source.files)
    try:
        with collected_warnings(report.warnings, alone=True):
            report.run(job)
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


def _filled(pattern: PathLike | None, name: str) -> str | None:
    if not pattern:
        return None
    return os.path.abspath(os.path.expanduser(str(pattern).replace("{name}", name)))
