"""A Monte-Carlo study: settings × methods × trials, resumable and spread over workers."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

from ..errors import MmgampError, require_choice, require_count
from ..estimators.estimator import METHODS
from ..files.atomic import PathLike
from ..pipeline.runner import check_workers, run_tasks
from ..simulation.stored_channels import StoredChannels
from .journal import open_journal
from .setting import Setting
from .summary import Point, summarise
from .trial import TRACKING_METHODS, Key, Score, Trial, run_trial

MAX_RESULTS = 2_000_000  # rows of trials.csv, which are all held in memory: about 1 GB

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
    outputs: Iterable[str] = (),
    force: bool = False,
) -> list[Point]:
    """One `Point` for each method of each (setting, methods) in `plan`, in that order.

    With a `folder`, every trial is saved as it ends and none is computed twice; the settings
    may then differ only in what a `Key` holds. `outputs` and `force` are `open_journal`'s.
    """
    from tqdm import tqdm

    trials = _check(plan, trials, stored)
    check_workers(workers, scheduler)
    with contextlib.ExitStack() as stack:
        scores: dict[Key, Score] = {}
        keep: Callable[[dict[Key, Score]], None] = scores.update
        if folder is not None:
            settings = _shared_settings(plan[0][0], stored)
            journal = stack.enter_context(open_journal(folder, settings, outputs, force))
            scores, keep = journal.scores, journal.add
        tasks, total = _missing(plan, trials, stored, scores)
        finished = run_tasks(run_trial, tasks, workers, scheduler)
        stack.enter_context(contextlib.closing(finished))
        hidden = None if progress else True  # None: shown on a terminal only
        with tqdm(total=total, initial=total - len(tasks), unit="trial", disable=hidden) as bar:
            for _, result in finished:
                keep({key: score for key, score in result.items() if key not in scores})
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
    slowest_first = sorted(plan, key=lambda entry: entry[0].doppler)
    shapes = {(s.rx, s.tx, s.num_pilots): (s, methods) for s, methods in slowest_first}
    for setting, methods in shapes.values():
        sounding = setting.sound(0, stored)
        for method in methods:
            if setting.frames and method in TRACKING_METHODS:
                sounding.tracker()
            else:
                sounding.estimator(require_choice("method", method, METHODS))
    leanest = min((each for each, _ in plan), key=lambda each: each.num_pilots / each.tx)
    if leanest.learn_noise:
        sounding = leanest.sound(0, stored)
        sounding.estimator("lmmse")(sounding.Y)  # gives once the warning that the trials hold back
    return trials


def _missing(
    plan: Plan, trials: int, stored: StoredChannels | None, scores: dict[Key, Score]
) -> tuple[list[Trial], int]:
    """The trials still to run, and how many the study has. One trial serves every horizon."""
    runs: dict[Setting, list[tuple[Setting, str]]] = {}
    for setting, methods in plan:
        runs.setdefault(replace(setting, horizon=0), []).extend((setting, m) for m in methods)
    tasks = []
    for number in range(trials):  # outermost, so that the bar's forecast is sound
        own = stored.single(number) if stored else None
        for setting, wanted in runs.items():
            missing = [(s.horizon, m) for s, m in wanted if Key.of(s, m, number) not in scores]
            if missing:
                horizons, methods = (tuple(dict.fromkeys(c)) for c in zip(*missing, strict=True))
                tasks.append(Trial(setting, number, methods, own, horizons))
    return tasks, trials * len(runs)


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
