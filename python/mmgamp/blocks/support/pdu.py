"""The ``csi`` PDU and the messages that extend it, to and from plain Python.

A PDU is a pair of a dict and the row-major c32vector of H. Arrays in the dict are flat too;
``rows``, ``cols`` and ``subcarriers`` give their shapes. docs/messages.md lists the keys.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
import pmt

from ...errors import MmgampError
from ...estimators.result import PATH_DTYPE, Estimate, blank_paths
from ...model.link import Link
from .wire import Pmt, Unsigned, from_pmt, prepend, to_pmt

Fields = dict[str, Any]

_ESTIMATE_KEYS = (
    *("noise_var", "nmse", "iterations", "converged", "method", "scale_known"),
    *("H", "taps", "paths", "impairments"),
)
_estimate_values = attrgetter(*_ESTIMATE_KEYS)
_STEADY_KEYS = (
    *("rows", "cols", "subcarriers", "rx_array", "tx_array", "frequency", "symbol_rate", "sps"),
    *("method", "iterations", "converged", "scale_known", "predict"),
)
STATUS_KEYS = ("locked", "level_db", "frames", "rejected", "skipped", "reason")
_PATH_NAMES = frozenset(PATH_DTYPE.names or ())


def csi_message(
    estimate: Estimate,
    link: Link,
    fields: Fields,
    *dicts: Pmt | None,
    predicted: Estimate | None = None,
    sample_rate: float | None = None,
) -> Pmt:
    """A frame's whole ``csi`` PDU, built in one step.

    fields: what the receiver knows of the frame (``frame``, ``offset``, ``cfo``, ``rx_time``...);
        a value of None is left out.
    dicts: PMT dicts to add, such as the tag with the truth; each costs as much as the rest.
    predicted: the channel expected at a later frame.
    sample_rate: the radio's, in Hz, where it takes the place of the link's.
    """
    meta = fields_of(estimate)
    meta["rx_array"], meta["tx_array"] = link.rx_array, link.tx_array
    meta["frequency"] = link.frequency
    if rate := sample_rate or link.sample_rate:
        meta["symbol_rate"] = rate / link.sps
    if predicted is not None:
        meta["H_predicted"] = np.asarray(predicted.H, np.complex64)
        meta["taps_predicted"], meta["nmse_predicted"] = predicted.taps, predicted.nmse
    meta.update(fields)
    message = encode(meta)
    return extend(message, {}, *dicts) if any(tag is not None for tag in dicts) else message


def encode(fields: Fields) -> Pmt:
    """Build a PDU from ``fields["H"]``, (rows, cols) or (subcarriers, rows, cols), and the rest."""
    meta = _for_the_wire(fields)
    channel = np.asarray(meta.pop("H"), np.complex64)
    meta["rows"], meta["cols"] = channel.shape[-2:]
    meta["subcarriers"] = len(channel) if channel.ndim == 3 else None
    steady = _steady_entries(*[meta.pop(key, None) for key in _STEADY_KEYS])
    return pmt.cons(prepend(meta, steady), to_pmt(channel))


@lru_cache(maxsize=256)
def _steady_entries(*values: Any) -> Pmt:
    """A PMT dict is a linked list, so PDUs can share the end that holds what seldom changes."""
    return to_pmt(dict(zip(_STEADY_KEYS, values, strict=True)))


def decode(message: Pmt, *required: str) -> Fields:
    """Turn a ``csi``, ``weights``, ``measured`` or ``rate`` PDU into a dict of Python values.

    The estimate is under ``"H"``; arrays get their shapes back, and ``paths`` is a structured
    array (empty if the method finds none), and ``impairments`` a dict (empty if none was seen).
    A PDU that lacks a ``required`` key is refused.
    """
    content = from_pmt(message)
    try:
        fields, vector = content
        fields["H"] = vector
        _restore_shapes(fields)
    except (TypeError, ValueError, KeyError, AttributeError, IndexError):
        raise MmgampError(
            f"expected a csi PDU (a dict with rows and cols, and H), got {str(message)[:60]!r}: "
            "connect this port to the csi port of a channel estimator"
        ) from None
    for key in required:
        if key not in fields:
            raise MmgampError(f"a PDU has no {key!r}: send the PDUs of a channel estimator here")
    fields["paths"] = _path_table(fields.get("paths", {}))
    fields["impairments"] = fields.get("impairments") or {}
    if "true_paths" in fields:
        fields["true_paths"] = _path_table(fields["true_paths"])
    return fields


def extend(message: Pmt, fields: Fields, *dicts: Pmt | None) -> Pmt:
    """The PDU with ``fields`` and the entries of PMT ``dicts`` added; nothing is copied."""
    meta = pmt.car(message)
    for entries in (to_dict(fields) if fields else None, *dicts):
        if entries is not None:
            meta = pmt.dict_update(meta, entries)
    return pmt.cons(meta, pmt.cdr(message))


def to_dict(fields: Fields) -> Pmt:
    """Build a PMT dict, leaving out what is None and tables that are empty."""
    return to_pmt(_for_the_wire(fields))


def _for_the_wire(fields: Fields) -> Fields:
    meta = dict(fields)
    for key in ("paths", "true_paths", "impairments"):
        if meta.get(key) is not None and not len(meta[key]):
            del meta[key]
    if meta.get("rx_time") is not None:
        meta["rx_time"] = time_value(*meta["rx_time"])
    return meta


def time_value(seconds: int, fraction: float) -> tuple[int, float]:
    """Whole and fractional seconds with the types that gr-uhd gives ``rx_time``."""
    return Unsigned(seconds), float(fraction)


def fields_of(estimate: Estimate) -> Fields:
    """The PDU fields that describe an estimate."""
    return dict(zip(_ESTIMATE_KEYS, _estimate_values(estimate), strict=True))


def estimate_of(fields: Fields) -> Estimate:
    """The estimate that a decoded PDU describes."""
    return Estimate(**{key: fields[key] for key in _ESTIMATE_KEYS if key in fields})


def status_message(
    locked: bool, level_db: Iterable[float], frames: int, rejected: int, skipped: int, reason: str
) -> Pmt:
    """A receiver's ``status``; the levels are in dB of full scale, one for each channel."""
    levels = [float(level) for level in level_db]
    counts = {"frames": frames, "rejected": rejected, "skipped": skipped}
    vector = pmt.init_f32vector(len(levels), levels)
    return to_pmt({"locked": bool(locked), "level_db": vector, **counts, "reason": reason})


def decode_dict(message: Pmt, port: str, *required: str) -> Fields:
    """A ``status`` or ``rejected`` message as a dict; any other is refused."""
    fields = from_pmt(message)
    if not isinstance(fields, dict) or not fields.keys() >= set(required):
        raise MmgampError(
            f"expected a {port} message, got {str(message)[:60]!r}: "
            f"connect this port to the {port} port of a receiver"
        )
    return fields


def _restore_shapes(fields: Fields) -> None:
    """Give the flat arrays of a decoded PDU their shapes, in place."""
    rows, cols = fields["rows"], fields["cols"]
    lead = (fields["subcarriers"],) if "subcarriers" in fields else ()
    shapes = dict.fromkeys(("H", "true_H", "H_predicted"), (*lead, rows, cols))
    shapes.update(dict.fromkeys(("taps", "true_taps", "taps_predicted"), (-1, rows, cols)))
    if "streams" in fields:
        # Weights are per subcarrier also where the channel came as taps.
        lead = (fields["weight_subcarriers"],) if "weight_subcarriers" in fields else ()
        shapes.update(precoder=(*lead, cols, -1), combiner=(*lead, rows, -1))
        shapes.update(dict.fromkeys(("powers", "singular_values", "sinr"), (*lead, -1)))
        shapes.update(tx_analogue=(cols, -1), rx_analogue=(rows, -1))
        shapes.update(dict.fromkeys(("tx_digital", "rx_digital"), (*lead, -1, fields["streams"])))
    for key in shapes.keys() & fields.keys():
        fields[key] = fields[key].reshape(shapes[key])


def _path_table(columns: dict[str, np.ndarray]) -> np.ndarray:
    """The columns of PATH_DTYPE, and any others that came. One that did not come is unknown."""
    paths = blank_paths(len(columns.get("gain", ())))
    others = [(name, column.dtype) for name, column in columns.items() if name not in _PATH_NAMES]
    if others:
        known, paths = paths, np.zeros(len(paths), PATH_DTYPE.descr + others)
        paths[list(known.dtype.names or ())] = known
    for name, column in columns.items():
        paths[name] = column
    return paths
