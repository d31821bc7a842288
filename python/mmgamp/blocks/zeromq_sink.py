"""The zeromq_sink block."""

from __future__ import annotations

import json
import math
import weakref
from typing import Any

import numpy as np

from ..errors import MmgampError
from .support import pdu
from .support.base import MessageBlock
from .support.wire import Pmt

FORMAT_VERSION = 1
_LINGER_MS = 1000  # at the end, the last messages get this long to leave


class zeromq_sink(MessageBlock):
    """Publishes what comes on ``csi``, ``rejected`` and ``status`` to programs without GNU Radio.

    Each message has the parts: the port's name, a JSON object, and each complex array that the
    object refers to as {"part": index, "shape": [...]}, in row-major little-endian complex64.
    A subscriber that is absent or slow loses messages; it never holds the flowgraph back.

    address: where to bind a PUB socket. With the port ``*``, ``endpoint`` tells which it got.
    """

    def __init__(self, address: str = "tcp://127.0.0.1:5556") -> None:
        self._socket = _bound_socket(address)
        weakref.finalize(self, _close, self._socket)
        self.endpoint: str = self._socket.last_endpoint.decode()
        handlers = {port: f"_on_{port}" for port in ("csi", "rejected", "status")}
        super().__init__("zeromq_sink", handlers)

    def _on_csi(self, message: Pmt) -> None:
        self._send("csi", pdu.decode(message))

    def _on_rejected(self, message: Pmt) -> None:
        self._send("rejected", pdu.decode_dict(message, "rejected", "offset", "reason"))

    def _on_status(self, message: Pmt) -> None:
        self._send("status", pdu.decode_dict(message, "status", *pdu.STATUS_KEYS))

    def _send(self, topic: str, fields: pdu.Fields) -> None:
        parts = [topic.encode(), b""]
        header = {"version": FORMAT_VERSION, **_plain(fields, parts)}
        parts[1] = json.dumps(header, allow_nan=False).encode()
        self._socket.send_multipart(parts)


def _bound_socket(address: str) -> Any:
    try:
        import zmq
    except ImportError:
        raise MmgampError("zeromq_sink needs pyzmq: run `pip install pyzmq`") from None

    socket = zmq.Context().socket(zmq.PUB)
    try:
        socket.bind(str(address))
    except zmq.ZMQError as error:
        _close(socket)
        raise MmgampError(
            f"cannot publish on {address!r} ({zmq.strerror(error.errno)}): give an address of this "
            "computer with a free port, such as tcp://127.0.0.1:5556"
        ) from None
    return socket


def _close(socket: Any) -> None:
    socket.close(_LINGER_MS)
    socket.context.term()


def _plain(value: Any, parts: list[bytes]) -> Any:
    """``value`` as strict JSON can hold it; its complex arrays are appended to ``parts``."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return _plain([value.real, value.imag], parts)
    if isinstance(value, dict):
        return {str(key): _plain(item, parts) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item, parts) for item in value]
    if not isinstance(value, np.ndarray):
        return value
    if names := value.dtype.names:
        return [_plain(dict(zip(names, row, strict=True)), parts) for row in value.tolist()]
    if value.dtype.kind != "c":
        return _plain(value.tolist(), parts)
    parts.append(value.astype("<c8").tobytes())
    return {"part": len(parts) - 1, "shape": value.shape}
