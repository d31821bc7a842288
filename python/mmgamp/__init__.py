"""MIMO and mmWave channel estimation for GNU Radio.

Names load on first use, so the Python API and the offline commands work without GNU Radio.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from .blocks.support import companion_script as _companion_script
from .errors import MmgampError

__version__ = "1.0.0"

_HOMES = {
    "Array": "model.arrays",
    "Calibration": "calibration.channel_gains",
    "ChannelSource": "simulation.channels",
    "Estimate": "estimators.result",
    "Estimator": "estimators.estimator",
    "Frame": "model.frame",
    "FrameEstimator": "reception.frame_estimator",
    "FrameRejected": "sync.detections",
    "FrameResult": "pipeline.frames",
    "FrameStream": "pipeline.frames",
    "Link": "model.link",
    "Motion": "simulation.motion",
    "Propagation": "simulation.propagation",
    "Tracker": "estimators.tracking.tracker",
    "analyse": "analysis.statistics",
    "estimate": "estimators.estimator",
    "estimate_recording": "pipeline.api",
    "examples_folder": "cli.resources",
    "hybrid_beams": "beamforming.hybrid",
    "iter_frames": "pipeline.api",
    "load_calibration": "files.calibration_file",
    "load_channels": "files.channel_file",
    "load_codebook": "files.link_file",
    "load_link": "files.link_file",
    "load_results": "files.results",
    "make_pilots": "model.pilots",
    "open_recording": "files.recording",
    "perfect_rate": "beamforming.rate",
    "plot_angular_spectrum": "analysis.plots",
    "plot_beam_map": "analysis.plots",
    "plot_correlation": "analysis.plots",
    "plot_delay_doppler": "analysis.plots",
    "plot_delay_profile": "analysis.plots",
    "plot_doppler_spectrum": "analysis.plots",
    "plot_fading": "analysis.plots",
    "plot_frequency_response": "analysis.plots",
    "plot_report": "analysis.plots",
    "plot_singular_values": "analysis.plots",
    "predicted_rate": "beamforming.rate",
    "rate_bound": "beamforming.rate",
    "save_link": "files.link_file",
    "save_results": "pipeline.api",
    "svd_beams": "beamforming.beams",
    "true_nmse": "beamforming.rate",
}
_BLOCKS = (
    "array_calibration",
    "channel_emulator",
    "channel_estimator",
    "data_combiner",
    "data_framer",
    "dft_combiner",
    "dft_precoder",
    "frame_sync",
    "pilot_framer",
    "pulse_shaper",
    "rate_meter",
    "receiver",
    "recording_source",
    "result_sink",
    "stream_combiner",
    "stream_precoder",
    "svd_beamformer",
    "transmitter",
    "zeromq_sink",
)
_DISPLAYS = ("beam_map_sink", "history_sink", "response_sink", "singular_value_sink", "status_sink")
_NEED_GNURADIO = {
    **{name: f"blocks.{name}" for name in _BLOCKS},
    **{name: f"gui.{name}" for name in _DISPLAYS},
    "decode_pdu": "blocks.support.pdu",
    "prepare_usrp": "blocks.usrp_setup",
    "run_flowgraph": "blocks.support.failure",
}
_NAMES_AT_HOME = {"decode_pdu": "decode", "run_flowgraph": "run"}

__all__ = ["MmgampError", *_HOMES]

_companion_script.speak_to_its_user()


def __getattr__(name: str) -> Any:
    home = _HOMES.get(name) or _NEED_GNURADIO.get(name)
    if home is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        module = import_module(f".{home}", __name__)
    except ImportError as error:
        if name in _HOMES:
            raise
        raise ImportError(
            f"mmgamp.{name} needs GNU Radio 3.10 in this interpreter ({error}): "
            "run `gr-mmgamp doctor` for the remedy"
        ) from None
    globals()[name] = getattr(module, _NAMES_AT_HOME.get(name, name))
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, *_NEED_GNURADIO, "__version__"])
