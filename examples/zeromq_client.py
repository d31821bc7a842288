#!/usr/bin/env python3
"""Receive the estimates that zeromq_publisher.grc sends, and print a line for each."""

import argparse
import contextlib

import numpy as np
import pmt
import zmq
from gnuradio import mmgamp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--address", default="tcp://127.0.0.1:5555")
    parser.add_argument("--frames", type=int, default=10, help="how many to receive")
    parser.add_argument("--timeout", type=float, default=30, help="seconds to wait for each")
    args = parser.parse_args()

    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        try:
            socket.connect(args.address)
        except zmq.ZMQError as error:
            raise SystemExit(f"{error}: give an address such as tcp://127.0.0.1:5555") from None
        for _ in range(args.frames):
            if not socket.poll(1000 * args.timeout):
                raise SystemExit(f"nothing came from {args.address}: is the publisher running?")
            csi = mmgamp.decode_pdu(pmt.deserialize_str(socket.recv()))
            H = csi["H"]
            print(f"frame {csi['frame']}: H {H.shape}, mean power {np.mean(np.abs(H) ** 2):.3f}")


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
