"""The true channels of a simulated recording, in a .npz file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import MmgampError
from .arrays import array_shapes, load_arrays
from .atomic import PathLike, atomic_write
from .text import check_version

VERSION = 1


@dataclass(frozen=True, eq=False)
class Truth:
    """Per frame, as in a result file: H, taps on a link that has them, and the first sample.

    Without `start`, there is one channel and it holds for every frame.
    """

    H: np.ndarray
    taps: np.ndarray | None
    start: np.ndarray | None

    def set(self, frame: int, start: int, H: np.ndarray, taps: np.ndarray | None) -> None:
        for stored, value in ((self.start, start), (self.H, H), (self.taps, taps)):
            if stored is not None:
                stored[frame] = value

    def frame_at(self, sample: int, within: float) -> int | None:
        """The frame that starts within so many samples of `sample`, if any."""
        if self.start is None:
            return 0
        after = int(np.searchsorted(self.start, sample - within))
        found = after < len(self.start) and self.start[after] <= sample + within
        return after if found else None


def save_truth(truth: Truth, path: PathLike, **scalars: float) -> None:
    arrays = {name: value for name, value in vars(truth).items() if value is not None}
    with atomic_write(path) as file:
        np.savez(file, truth_version=VERSION, **arrays, **scalars)


def is_truth(path: PathLike) -> bool:
    """Whether `simulate` wrote this file."""
    file = Path(path).expanduser()
    return file.suffix == ".npz" and file.is_file() and "truth_version" in array_shapes(file)


def load_truth(path: PathLike) -> Truth:
    """What `simulate` wrote, or any .npy, .npz or .mat file with one matrix H."""
    content = load_arrays(path, ("", "truth_version", "H", "taps", "start"))
    if "truth_version" in content:
        check_version(content["truth_version"].ravel().tolist()[0], VERSION, path)
    H = content.get("H", content.get("", np.zeros(0)))
    start = content["start"].ravel() if "start" in content else None
    if start is None and H.ndim == 2:
        H = H[None]
    frames = 1 if start is None else len(start)
    if H.ndim < 3 or len(H) != frames or not np.isfinite(H).all():
        raise MmgampError(
            f"{path} holds no true channel; give the truth.npz of `simulate`, or one matrix H"
        )
    return Truth(H, content.get("taps"), start)
