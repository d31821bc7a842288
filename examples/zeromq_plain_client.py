#!/usr/bin/env python3
"""Receive the estimates of a Plain ZeroMQ Sink. It needs NumPy and pyzmq, and no GNU Radio."""

import argparse
import contextlib
import json

import numpy as np
import zmq


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--address", default="tcp://127.0.0.1:5556")
    parser.add_argument("--frames", type=int, default=10, help="how many to receive")
    args = parser.parse_args()

    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"csi")
        socket.rcvtimeo = 30_000  # ms
        try:
            socket.connect(args.address)
            for _ in range(args.frames):
                show(socket.recv_multipart())
        except zmq.ZMQError as error:
            raise SystemExit(f"{error}: is a Plain ZeroMQ Sink at {args.address}?") from None


def show(parts: list[bytes]) -> None:
    csi = json.loads(parts[1])
    H = np.frombuffer(parts[csi["H"]["part"]], "<c8").reshape(csi["H"]["shape"])
    print(f"frame {csi['frame']}: H {H.shape}, mean power {np.mean(np.abs(H) ** 2):.3f}")


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
