"""The flags that `sweep` and `paper` share."""

import argparse
import contextlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..errors import MmgampError
from .link_options import whole
from .spelling import as_flags

_FLAGS = {"k_factor_db": "k_factor", "symbol_rate": "sample_rate", "stored": "channels"}


def add_study_arguments(parser: argparse.ArgumentParser, folder: str, trials: int) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=lambda text: Path(text).expanduser(),
        default=folder,
        metavar="DIR",
        help=f"a new folder, or one to resume (default {folder})",
    )
    parser.add_argument(
        "--trials", type=whole, default=trials, metavar="N", help=f"per point (default {trials})"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default 0")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one per core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")
    parser.add_argument(
        "--force", action="store_true", help="replace a summary or plot that you changed"
    )


@contextlib.contextmanager
def resumable(args: argparse.Namespace, outputs: Iterable[str]) -> Iterator[dict[str, Any]]:
    """Yield `run_study`'s arguments; on Ctrl-C, say how to go on."""
    try:
        yield {
            "trials": args.trials,
            "folder": args.output,
            "workers": args.workers,
            "scheduler": args.scheduler,
            "progress": True,
            "outputs": outputs,
            "force": args.force,
        }
    except MmgampError as error:
        raise MmgampError(as_flags(error, _FLAGS)) from None
    except KeyboardInterrupt:
        print(f"Finished trials are in {args.output}: run this again to resume.", file=sys.stderr)
        raise
