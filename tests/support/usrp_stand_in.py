"""Blocks in the place of gr-uhd's, which behave as its source and UHD's say. No radio is sought.

    behaviour                                        read in
    a rate becomes the master clock over the         UHD, rfnoc/ddc_block_control.cpp
      nearest of 1, 2 or 4 times a CIC's ratio
    a B210 picks its clock for one channel, and      UHD, b200/b200_io_impl.cpp and
      again when two start                             common/ad936x_manager.cpp
    channels are numbered board after board          UHD, usrp/multi_usrp_rfnoc.cpp
    a late command runs at once                      UHD, docs/timed_cmd.dox
    a command time is board 0's by default           gr-uhd, usrp_block.h
    several channels start 0.1 s after they are      gr-uhd, usrp_source_impl.cc
      ready, unless a time was set; three tags
      mark the start and each overflow

Whatever would spoil a measurement is listed in `faults`.
"""

import math
import time
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import gr, uhd
from scipy.signal import resample

# Master clocks, the default first, and front ends. The X410 has its usual 200 MHz image.
MODELS = {
    "B210": ((16e6,), "A:A A:B"),
    "X310": ((200e6, 184.32e6), "A:0 B:0"),
    "n310": ((125e6, 122.88e6, 153.6e6), "A:0 A:1 B:0 B:1"),
    "n320": ((245.76e6, 200e6, 250e6), "A:0 B:0"),
    "x410": ((245.76e6, 250e6), "A:0 A:1 B:0 B:1"),
}
NEW_CLOCK_SECONDS = 1.5  # assumed: a B210 calibrates its transceiver again
PACKET = 2000


@dataclass
class FrontEnd:
    antenna: str = ""
    gain: float = 0.0
    frequency: float = 0.0
    rate: float = 0.0
    tuned_at: float | None = None  # by a timed command


class Board:
    def __init__(self, number, names):
        self.serial, self.spec = f"S{number}", names.split()
        self.front_ends = {name: FrontEnd() for name in self.spec}
        self.clock_source = self.time_source = "internal"
        self.command_time = None
        self.epoch = time.monotonic() - 7.0 - number


class Device:
    """The methods of gr-uhd's usrp_block that the examples and uhd_rx_cfile call."""

    def open(self, model, address, channels, reference=True):
        keys = dict(item.partition("=")[::2] for item in address.split(",") if item)
        clocks, names = MODELS[model]
        self.model, self.channels, self.reference, self.faults = model, channels, reference, []
        self.boards = [Board(n, names) for n in range(2 if "addr1" in keys else 1)]
        self.clock = float(keys.get("master_clock_rate", clocks[0]))
        self.automatic_clock = model == "B210" and "master_clock_rate" not in keys
        assert model == "B210" or self.clock in clocks, "no such master clock"
        self.asked_rate = self.start_time = None
        self.counters_agree = len(self.boards) == 1

    def place(self, channel):
        listed = [(board, board.front_ends[name]) for board in self.boards for name in board.spec]
        return listed[self.channels[channel]]

    def front_ends(self):
        return [self.place(channel)[1] for channel in range(len(self.channels))]

    def chosen(self, mboard):
        return self.boards if mboard == uhd.ALL_MBOARDS else [self.boards[mboard]]

    def get_num_mboards(self):
        return len(self.boards)

    def get_usrp_info(self, chan=0):
        return {"mboard_id": self.model, "mboard_serial": self.place(chan)[0].serial}

    def get_subdev_spec(self, mboard=0):
        return " ".join(self.boards[mboard].spec)

    def set_subdev_spec(self, spec, mboard=0):
        self.boards[mboard].spec = spec.split()

    def get_antenna(self, chan=0):
        return self.place(chan)[1].antenna

    def set_antenna(self, antenna, chan=0):
        self.place(chan)[1].antenna = antenna

    def get_gain(self, chan=0):
        return self.place(chan)[1].gain

    def set_gain(self, gain, chan=0):
        self.place(chan)[1].gain = gain

    def get_center_freq(self, chan=0):
        return self.place(chan)[1].frequency

    def set_center_freq(self, request, chan=0):
        board, front_end = self.place(chan)
        front_end.frequency = float(request)
        in_time = (board.command_time or -1) > time.monotonic() - board.epoch
        front_end.tuned_at = board.command_time if in_time else None
        return uhd.tune_result()

    def get_clock_rate(self, mboard=0):
        return self.clock

    def set_clock_rate(self, rate, mboard=0):
        assert self.model == "B210", "only the address sets this radio's master clock"
        self.automatic_clock = False
        self._change_clock(rate)

    def get_samp_rate(self):
        return self.place(0)[1].rate

    def set_samp_rate(self, rate):
        self.asked_rate = rate
        self._choose_clock(streams=1)
        most = 128 if self.model == "B210" else 255
        ratios = {half_bands * cic for half_bands in (1, 2, 4) for cic in range(1, most + 1)}
        for front_end in self.front_ends():
            front_end.rate = self.clock / min(ratios, key=lambda n: abs(n - self.clock / rate))

    def get_clock_source(self, mboard):
        return self.boards[mboard].clock_source

    def set_clock_source(self, source, mboard=0):
        self.boards[mboard].clock_source = source

    def set_time_source(self, source, mboard=0):
        self.boards[mboard].time_source = source

    def get_mboard_sensor_names(self, mboard=0):
        return ["ref_locked"]

    def get_mboard_sensor(self, name, mboard=0):
        return uhd.sensor_value(name, self.reference, "locked", "unlocked")

    def get_time_now(self, mboard=0):
        return uhd.time_spec(time.monotonic() - self.boards[mboard].epoch)

    def set_time_now(self, now, mboard=0):
        for board in self.chosen(mboard):
            board.epoch = time.monotonic() - now.get_real_secs()
        self.counters_agree = len(self.boards) == 1

    def set_time_unknown_pps(self, now):
        self.set_time_now(now + uhd.time_spec(0.5), uhd.ALL_MBOARDS)
        self.counters_agree |= all(board.time_source == "external" for board in self.boards)

    def set_command_time(self, when, mboard=0):
        for board in self.chosen(mboard):
            board.command_time = when.get_real_secs()

    def clear_command_time(self, mboard=0):
        for board in self.chosen(mboard):
            board.command_time = None

    def set_start_time(self, when):
        self.start_time = when.get_real_secs()

    def _choose_clock(self, streams):
        if self.automatic_clock:
            doublings = int(math.log2(61.44e6 / streams / self.asked_rate))
            self._change_clock(self.asked_rate * (1 if doublings == 1 else 2**doublings))

    def _change_clock(self, rate):
        if rate != self.clock:
            self.clock, self.counters_agree = rate, False
            self.boards[0].epoch -= NEW_CLOCK_SECONDS

    def start(self):
        """The flowgraph starts: the streamer is made, and then the timed start is sent."""
        self._choose_clock(len(self.channels))
        now, front_ends = self.get_time_now().get_real_secs(), self.front_ends()
        if self.start_time is None:
            self.start_time = now + 0.1
        decimation = round(self.clock / self.get_samp_rate())
        tunes = {front_end.tuned_at for front_end in front_ends}
        used = {self.place(channel)[0] for channel in range(len(self.channels))}
        settings = {(end.antenna, end.gain, end.frequency, end.rate) for end in front_ends}
        free_running = any(board.clock_source == "internal" for board in self.boards)
        found = {
            "late start": self.start_time < now,
            "coerced rate": not math.isclose(self.get_samp_rate(), self.asked_rate),
            "odd decimation": decimation % 2 and decimation > 1,
            "clock too fast": self.model == "B210" and self.clock * len(front_ends) > 61.44e6,
            "unused board": len(used) < len(self.boards),
            "no shared reference": len(self.boards) > 1 and free_running,
            "counters apart": not self.counters_agree,
            "tuned apart": len(tunes) > 1 or None in tunes,
            "command time left set": any(board.command_time for board in self.boards),
            "unequal settings": len(settings) > 1,
        }
        self.faults = [fault for fault, present in found.items() if present]
        return True


class Sink(Device, gr.sync_block):
    """Keeps the first `count` samples in `sent`, (channels, n), and then ends the flowgraph."""

    def __init__(self, channels, count=0):
        gr.sync_block.__init__(self, "usrp_sink", [np.complex64] * channels, None)
        self.sent, self._count = np.empty((channels, 0), np.complex64), count

    def work(self, inputs, outputs):
        self.sent = np.hstack([self.sent, inputs])[:, : self._count]
        return len(inputs[0]) if self.sent.shape[1] < self._count else -1


class Source(Device, gr.sync_block):
    """Gives `air`, (channels, n) at `air_rate`, at the rate that the radio makes.

    overflow: (sample, how many are lost there).
    """

    def __init__(self, channels, air=None, air_rate=None, overflow=(0, 0)):
        gr.sync_block.__init__(self, "usrp_source", None, [np.complex64] * channels)
        self._air, self._air_rate, self._overflow, self._next = air, air_rate, overflow, 0

    def start(self):
        super().start()
        if self._air is not None and self.get_samp_rate() != self._air_rate:
            count = round(self._air.shape[1] * self.get_samp_rate() / self._air_rate)
            self._air = resample(self._air, count, axis=1)
        return True

    def work(self, inputs, outputs):
        cut, lost = self._overflow
        if self._next in (0, cut):
            self._next += lost * (self._next == cut)
            self._tag()
        end = cut if self._next < cut else self._air.shape[1]
        count = min(len(outputs[0]), PACKET, end - self._next)
        if not count or "late start" in self.faults:
            return -1
        for output, row in zip(outputs, self._air, strict=True):
            output[:count] = row[self._next : self._next + count]
        self._next += count
        time.sleep(count / self.get_samp_rate())
        return count

    def _tag(self):
        seconds, fraction = divmod(self.start_time + self._next / self.get_samp_rate(), 1)
        for channel in range(len(self.channels)):
            values = {
                "rx_time": pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction)),
                "rx_rate": pmt.from_double(self.get_samp_rate()),
                "rx_freq": pmt.from_double(self.get_center_freq(channel)),
            }
            for key, value in values.items():
                self.add_item_tag(channel, self.nitems_written(0), pmt.intern(key), value)


def uhd_with(radio, model):
    """The module `uhd`, where making a USRP block gives `radio`, opened as a `model`."""

    def make(device_addr, stream_args, length_tag=""):
        assert stream_args.cpu_format == "fc32"
        radio.open(model, device_addr, list(stream_args.channels))
        return radio

    harmless = ("stream_args", "time_spec", "tune_request", "ALL_MBOARDS")
    names = {name: getattr(uhd, name) for name in harmless}
    return SimpleNamespace(**names, usrp_sink=make, usrp_source=make)
