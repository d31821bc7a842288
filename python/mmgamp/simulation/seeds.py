"""The independent random streams of one seed. Renumbering one changes every recording."""

from enum import IntEnum


class Stream(IntEnum):
    RAYS = 0
    SIGNATURES = 1
    MOTION = 2
    COUPLING = 3
    ECHOES = 4
    NOISE = 7
    INTERFERENCE = 8
    PHASE_NOISE = 9
    RX_IMAGE = 10
    TX_IMAGE = 11
    TX_LEAK = 12
