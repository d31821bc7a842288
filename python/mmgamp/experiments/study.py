"""A Monte-Carlo study: settings × methods × trials, resumable and spread over workers."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ..errors import MmgampError, require_choice, require_count
from ..estimators.estimator import METHODS
from ..files.atomic import PathLike
from ..pipeline.runner import check_workers, run_tasks
from ..simulation.stored_channels import StoredChannels
from .journal import Journal
from .setting import Setting
from .summary import Point, summarise
from .trial import Key, Score, Trial, run_trial

MAX_RESULTS = 2_000_000

Plan = Sequence[tuple[Setting, Sequence[str]]]


def run_study(
    plan: Plan,
    trials: int,
    folder: PathLike | None = None,
    *,
    stored: StoredChannels | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Point]:
    """One `Point` for each method of each (setting, methods) in `plan`, in that order.

    With a `folder`, every trial is saved as it ends and none is computed twice; the settings
    may then differ only in sizes, pilot count and SNR.
    """
    from tqdm import tqdm

    trials = _check(plan, trials, stored)
    check_workers(workers, scheduler)
    journal = Journal(folder, _shared_settings(plan[0][0], stored)) if folder is not None else None
    scores: dict[Key, Score] = journal.scores if journal else {}
    keep = journal.add if journal else scores.update
    tasks = _missing(plan, trials, stored, scores)
    total = trials * len(plan)
    hidden = None if progress else True  # None: shown on a terminal only
    with (
        contextlib.closing(run_tasks(run_trial, tasks, workers, scheduler)) as finished,
        tqdm(total=total, initial=total - len(tasks), unit="trial", disable=hidden) as bar,
    ):
        for _, result in finished:
            keep(result)
            bar.update()
    return [
        summarise(setting, method, [scores[Key.of(setting, method, n)] for n in range(trials)])
        for setting, methods in plan
        for method in methods
    ]


def _check(plan: Plan, trials: int, stored: StoredChannels | None) -> int:
    """Find bad settings now, before a folder is claimed or an hour is spent."""
    trials = require_count("trials", trials, 1, MAX_RESULTS)
    if trials * sum(len(methods) for _, methods in plan) > MAX_RESULTS:
        raise MmgampError(f"the study has over {MAX_RESULTS:,} results: split it, or cut it down")
    shapes = {(each.rx, each.tx, each.num_pilots): (each, methods) for each, methods in plan}
    for setting, methods in shapes.values():
        sounding = setting.sound(0, stored)
        for method in methods:
            sounding.estimator(require_choice("method", method, METHODS))
    leanest = min((each for each, _ in plan), key=lambda each: each.num_pilots / each.tx)
    if leanest.learn_noise:
        sounding = leanest.sound(0, stored)
        sounding.estimator("lmmse")(sounding.Y)  # gives once the warning that the trials hold back
    return trials


def _missing(
    plan: Plan, trials: int, stored: StoredChannels | None, scores: dict[Key, Score]
) -> list[Trial]:
    tasks = []
    for number in range(trials):  # outermost, so that the bar's forecast is sound
        own = stored.single(number) if stored else None
        for setting, methods in plan:
            left = tuple(m for m in methods if Key.of(setting, m, number) not in scores)
            if left:
                tasks.append(Trial(setting, number, left, own))
    return tasks


def _shared_settings(setting: Setting, stored: StoredChannels | None) -> dict[str, Any]:
    settings = {name: value for name, value in asdict(setting).items() if name not in Key._fields}
    return settings | {"channel_file_digest": _digest(stored) if stored else None}


def _digest(stored: StoredChannels) -> str:
    """Of the numbers, not the name: a file may be moved between runs, but not changed."""
    digest = hashlib.sha256()
    if stored.responses is not None:
        digest.update(stored.responses.astype("<c8").tobytes())
    for rays in stored.rays or ():
        for column in rays.columns().values():
            digest.update(column.astype("<c8").tobytes())
    return digest.hexdigest()[:16]
