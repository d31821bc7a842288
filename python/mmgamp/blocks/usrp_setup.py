"""What a USRP Source or Sink needs before it starts, beyond what its GRC block sets.

The facts are from UHD 4 (ddc_block_control.cpp, b200_io_impl.cpp, multi_usrp_rfnoc.cpp, each
radio's constants) and gr-uhd (usrp_source_impl.cc, usrp_sink_impl.cc). None was tried on a radio.
"""

from __future__ import annotations

import logging
import math
import time
from typing import Any

from gnuradio import uhd

from ..errors import MmgampError, require_positive

log = logging.getLogger(__name__)

# In Hz, by the start of the board's name. Only the device address can choose among them.
_MASTER_CLOCKS = {
    "x3": (200e6, 184.32e6),
    "n30": (125e6, 122.88e6, 153.6e6),
    "n31": (125e6, 122.88e6, 153.6e6),
    "n32": (245.76e6, 250e6, 200e6),
    "x410": (122.88e6, 125e6, 245.76e6, 250e6, 491.52e6, 500e6),
}
_SAME_IMAGE = 1.5  # ratio of clocks; an X410 needs another FPGA image to double its clock
_B2XX_MAX_CLOCK = 61.44e6  # Hz, shared among its channels
_MAX_DECIMATION = 512  # a B2xx's or N2xx's limit, which the others exceed
_MAX_CIC = 128  # likewise; the rest of a decimation must come from half-band filters
_RATE_TOLERANCE = 1e-6  # relative: above a synthesiser's rounding, below a crystal's error
_TUNE_AHEAD = 0.1  # seconds, as gr-uhd allows for a timed command to arrive
_SETTLE = 0.1  # seconds for the oscillators to lock before the first sample


def prepare_usrp(usrp: Any, sample_rate: float, frequency: float) -> None:
    """Make all channels of a ``uhd.usrp_source`` or ``usrp_sink`` sample and tune together.

    Call it before the flowgraph starts. It fixes a B2xx's master clock; puts several boards on
    their external 10 MHz and PPS, with channels on each; refuses a sample rate that the radio
    does not make exactly; and tunes every channel to ``frequency`` (Hz) at one instant.

    It sets no start time. gr-uhd starts several channels together by itself, counting from the
    moment that they are ready, and a time chosen here could be past by then.
    """
    sample_rate = require_positive("the link's sample_rate", sample_rate)
    frequency = require_positive("frequency", frequency)
    channels = range(
        max(usrp.input_signature().max_streams(), usrp.output_signature().max_streams())
    )
    model = usrp.get_usrp_info(0)["mboard_id"]
    if model.lower().startswith("b2"):
        _fix_master_clock(usrp, sample_rate, len(channels))
    if usrp.get_num_mboards() > 1:
        # Both steps can leave a channel on a front end that has not had these settings.
        settings = [(usrp.get_antenna(channel), usrp.get_gain(channel)) for channel in channels]
        _use_every_board(usrp, channels)
        _share_reference(usrp)
        for channel, (antenna, gain) in enumerate(settings):
            usrp.set_antenna(antenna, channel)
            usrp.set_gain(gain, channel)
    usrp.set_samp_rate(sample_rate)
    _check_rate(model, usrp.get_clock_rate(), usrp.get_samp_rate(), sample_rate)
    _tune_together(usrp, channels, frequency)


def _fix_master_clock(usrp: Any, rate: float, channels: int) -> None:
    """Left alone, a B210 picks a clock for one channel, and changes it when two start."""
    before, limit = usrp.get_clock_rate(), _B2XX_MAX_CLOCK / channels
    if rate > limit:
        raise MmgampError(
            f"a B2xx gives {channels} channels at most {_mega(limit)} samples a second; "
            "lower the link's sample_rate"
        )
    if before <= limit and _divides_well(before, rate):
        usrp.set_clock_rate(before)  # which ends the automatic choice
        return
    usrp.set_clock_rate(rate * min(2 ** math.floor(math.log2(limit / rate)), _MAX_DECIMATION))
    usrp.set_time_now(uhd.time_spec(0.0))  # a new clock leaves the channels' counters apart


def _use_every_board(usrp: Any, channels: range) -> None:
    """UHD numbers all of the first board's channels before any of the second's."""
    boards = usrp.get_num_mboards()
    if len({usrp.get_usrp_info(channel)["mboard_serial"] for channel in channels}) == boards:
        return
    if len(channels) < boards:
        raise MmgampError(f"{boards} USRPs have only {len(channels)} channels to share; name fewer")
    for board in range(boards):
        share = len(channels[board::boards])
        usrp.set_subdev_spec(" ".join(usrp.get_subdev_spec(board).split()[:share]), board)


def _share_reference(usrp: Any) -> None:
    """Sources that the user chose, such as a GPSDO or a MIMO cable, are left as they are."""
    boards = range(usrp.get_num_mboards())
    if any(usrp.get_clock_source(board) != "internal" for board in boards):
        return
    for board in boards:
        usrp.set_clock_source("external", board)
        usrp.set_time_source("external", board)
    usrp.set_time_unknown_pps(uhd.time_spec(0.0))
    for board in boards:
        has_sensor = "ref_locked" in usrp.get_mboard_sensor_names(board)
        if has_sensor and not usrp.get_mboard_sensor("ref_locked", board).to_bool():
            raise MmgampError(f"USRP {board} is not locked; connect one 10 MHz reference to all")


def _check_rate(model: str, clock: float, actual: float, wanted: float) -> None:
    """A USRP divides its master clock by a whole number, and quietly takes the nearest."""
    decimation = round(clock / actual)
    if not math.isclose(actual, wanted, rel_tol=_RATE_TOLERANCE):
        raise MmgampError(
            f"the {model.upper()} makes {_mega(actual)} samples a second, not the link's "
            f"{_mega(wanted)}; {_rate_remedy(model, clock, wanted)}"
        )
    if decimation % 2 and decimation > 1:
        log.warning(
            "the %s divides its clock by %d, an odd number, so its CIC filter droops and limits "
            "the SNR; %s",
            *(model.upper(), decimation, _rate_remedy(model, clock, wanted)),
        )


def _rate_remedy(model: str, clock: float, rate: float) -> str:
    for family, clocks in _MASTER_CLOCKS.items():
        for other in clocks if model.lower().startswith(family) else ():
            if 1 / _SAME_IMAGE < other / clock < _SAME_IMAGE and _divides_well(other, rate):
                return f"add master_clock_rate={_mega(other)} to its address"
    nearest = clock / _nearest_decimation(clock / rate)
    return f"give the link, at both ends, a sample_rate such as {_mega(nearest)}"


def _nearest_decimation(ratio: float) -> int:
    """Of those that every USRP has, and that end in a half-band filter or need no filter."""
    choices = {1, *range(2, 2 * _MAX_CIC + 1, 2), *range(4, _MAX_DECIMATION + 1, 4)}
    return min(choices, key=lambda choice: abs(math.log(choice / ratio)))


def _divides_well(clock: float, rate: float) -> bool:
    return math.isclose(_nearest_decimation(clock / rate), clock / rate, rel_tol=_RATE_TOLERANCE)


def _tune_together(usrp: Any, channels: range, frequency: float) -> None:
    # Unlike UHD's own, gr-uhd's command time is board 0's unless it is told otherwise.
    usrp.set_command_time(usrp.get_time_now() + uhd.time_spec(_TUNE_AHEAD), uhd.ALL_MBOARDS)
    for channel in channels:
        usrp.set_center_freq(frequency, channel)
    usrp.clear_command_time(uhd.ALL_MBOARDS)
    time.sleep(_TUNE_AHEAD + _SETTLE)


def _mega(hertz: float) -> str:
    return f"{hertz / 1e6:.8g}e6"
