"""Samples to save in each recorder's way, and the check that they come back."""

import h5py
import numpy as np
from scipy.signal import resample_poly


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def received(seed=0, rx=4, tx=2, level=0.1, snr_db=15, length=4000):
    """An oversampled signal through a random channel, with noise."""
    rng = np.random.default_rng(seed)
    signal = gaussian(rng, rx, tx) @ resample_poly(gaussian(rng, tx, length // 2), 2, 1, axis=1)
    signal = signal / signal.std() + 10 ** (-snr_db / 20) / 2**0.5 * gaussian(rng, rx, length)
    return (level * signal / signal.std()).astype(np.complex64)


def encode(samples, name):
    pairs = np.stack([samples.real, samples.imag], -1)
    if name in ("cf32", "cf64"):
        return pairs.astype(f"f{int(name[2:]) // 8}")
    dtype, scale, zero = {
        "sc16": ("i2", 32767, 0),
        "sc8": ("i1", 127, 0),
        "cu8": ("u1", 127.5, 127.5),
    }[name]
    return np.round(pairs.clip(-1, 1) * scale + zero).astype(dtype)


def assert_holds(recording, samples, atol=0):
    assert (recording.channels, recording.length) == samples.shape
    pieces = [chunk for _, chunk in recording.chunks(777)]
    assert all(piece.dtype == np.complex64 for piece in pieces)
    np.testing.assert_allclose(np.concatenate(pieces, axis=1), samples, rtol=0, atol=atol)


def save_v73(path, **variables):
    """As MATLAB's save -v7.3: a dict is a struct, a list a cell, a tuple an array of structs."""

    def referred(values):
        refs = file.require_group("#refs#")
        return np.array([[put(refs, str(len(refs)), v).ref] for v in values], h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, dict | tuple):
            item, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(item, field, value[field])
                else:
                    item[field] = referred(each[field] for each in value)
        elif isinstance(value, list):
            item, kind = group.create_dataset(name, (len(value), 1), h5py.ref_dtype), "cell"
            item[...] = referred(value)
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.uint16([[*value.encode()]]).T), "char"
        else:
            stored = np.array(np.atleast_2d(value).T, order="C")
            if np.iscomplexobj(stored):
                stored = stored.astype(complex).view([("real", "f8"), ("imag", "f8")])
            item, kind = group.create_dataset(name, data=stored, compression="gzip"), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
