"""What the two DFT blocks share."""

from __future__ import annotations

import numpy as np

from .frames import check_format, with_format
from .stream import Ports, StreamBlock, Tag

_BLOCK = 32  # items per matrix product: enough for BLAS's speed, with little padding


class BasisChange(StreamBlock):
    """Multiplies every item by a unitary matrix that takes it from one domain to the other."""

    def __init__(self, name: str, matrix: np.ndarray, source: str, result: str) -> None:
        super().__init__(name, Ports(len(matrix)), Ports(len(matrix)))
        self._transposed = np.ascontiguousarray(matrix.T, np.complex64)
        self._source, self._result = source, result

    def process(self, samples: np.ndarray, tags: list[Tag]) -> int:
        check_format(tags, domain=self._source)
        size, count = samples.shape
        position = self.gateway.nitems_read(0)
        # BLAS rounds by shape and place, so fixed blocks make the result independent of chunking.
        lead = position % _BLOCK
        padded = np.zeros((-(-(lead + count) // _BLOCK), _BLOCK, size), np.complex64)
        padded.reshape(-1, size)[lead : lead + count] = samples.T
        product = (padded @ self._transposed).reshape(-1, size)[lead : lead + count]
        self.emit(product.T, with_format(tags, position == 0, domain=self._result))
        return count
