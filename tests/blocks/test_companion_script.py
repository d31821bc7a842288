"""Options are named as the user of a generated script sets them."""

import subprocess
import sys

BODY = """
import logging
from gnuradio import mmgamp
from gnuradio.mmgamp.errors import option
never = lambda: mmgamp.recording_source()
logging.getLogger("gnuradio.mmgamp.files").warning("try %s", option("layout", "planar"))
raise mmgamp.MmgampError(f"give {option('format')}")
"""


def stderr_of(text, folder):
    (folder / "script.py").write_text(text)
    command = [sys.executable, folder / "script.py"]
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stderr


def test_a_generated_script_names_the_labels_of_the_dialogue(tmp_path):
    assert stderr_of("# GNU Radio Python Flow Graph" + BODY, tmp_path).splitlines() == [
        'try "Layout: Channel after channel" in the Recording Source block',
        'error: give "Sample Format" in the Recording Source block',
    ]


def test_a_program_written_by_hand_names_the_keywords(tmp_path):
    lines = stderr_of(BODY, tmp_path).splitlines()
    assert lines[0] == "try `layout='planar'`"
    assert lines[-1].endswith("MmgampError: give `format=`")
