"""Telling the user about frames that gave no estimate."""

from __future__ import annotations

import logging

from .base import Block
from .pdu import to_dict

log = logging.getLogger(__name__)

_ALWAYS_LOGGED = 5


class Rejections:
    """Counts a block's rejected frames, publishes each, and warns ever more rarely."""

    def __init__(self, block: Block) -> None:
        self._publish, self._name = block.publish, block.name()
        self.count = 0
        self.last_reason = ""

    def add(self, offset: int, reason: str, frame: int | None = None) -> None:
        self.count += 1
        self.last_reason = reason
        self._publish("rejected", to_dict({"offset": offset, "reason": reason, "frame": frame}))
        if self.count <= _ALWAYS_LOGGED or self.count.bit_count() == 1:
            log.warning(
                "%s: rejected the frame at sample %d (%d so far): %s",
                *(self._name, offset, self.count, reason),
            )
