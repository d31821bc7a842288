"""The runner is in `pipeline`."""

from ..pipeline.runner import available_cores, check_workers, run_tasks

__all__ = ["available_cores", "check_workers", "run_tasks"]
