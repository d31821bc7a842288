"""Matrices in CSV and text, as each program writes them."""

import io

import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.arrays import load_array
from gnuradio.mmgamp.files.channel_file import load_channels
from gnuradio.mmgamp.files.link_file import load_codebook
from gnuradio.mmgamp.files.recording import open_recording
from gnuradio.mmgamp.files.waveform_file import load_waveform

MATRIX = np.array([[0.5 - 1j, 1j], [-2, 1e-3 + 2.5j], [0, -1 - 1j]])
MATLAB = "0.5-1i,0+1i\n-2+0i,0.001+2.5i\n0+0i,-1-1i\n"


def by_numpy(values=MATRIX, **options):
    np.savetxt(text := io.StringIO(), values, **options)
    return text.getvalue()


FORMS = {
    "writematrix": MATLAB,
    "tabs": MATLAB.replace(",", "\t"),
    "pasted": "H =\n\n  0.5000 - 1.0000i  0 + 1.0000i\n  -2  0.0010 + 2.5000i\n  0  -1 - 1i\n",
    "savetxt": by_numpy(header="from run 3"),
    "savetxt with commas": by_numpy(delimiter=","),
    "savetxt with a space": by_numpy(fmt=["%.4e %+.4ej"] * 2),
    "savetxt of old": MATLAB.replace("-1i", "+-1j"),
    "parts": by_numpy(MATRIX.view(float), header="re0 im0 re1 im1"),
    "parts with units": "I,Q,I,Q\nV,V,V,V\n" + by_numpy(MATRIX.view(float), delimiter=","),
    "parts in blocks": "t,I0,I1,Q0,Q1\n0,.5,0,-1,1\n1e-6,-2,1e-3,0,2.5\n2e-6,0,-1,0,-1\n",
    "pandas": ",0,1\n0,(0.5-1j),1j\n1,(-2+0j),(0.001+2.5j)\n2,0j,(-1-1j)\n",
    "pandas without an index": "0,1\n(0.5-1j),1j\n(-2+0j),(0.001+2.5j)\n0j,(-1-1j)\n",
    "spreadsheet": 'Pilots of 3 May,,\n,,\ntx0,tx1,\n"0.5-i",i,\n-2,1E-03+2.5i,\n0,−1−i,\n,,\n',
    "decimal commas": "sep=;\n0,5-i;i\n-2;0,001+2,5i\n0;-1-i",
    "labelled rows": ",tx0,tx1\nrx0,0.5-1j,1j\nrx1,-2,0.001+2.5j\nrx2,0,-1-1j\n",
    "C++": "(0.5,-1) (0,1)\n(-2,0) (0.001,2.5)\n(0,0) (-1,-1)\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_programs_form(tmp_path, form):
    for encoding, newline in (("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")):
        (tmp_path / "A.CSV").write_text(FORMS[form], encoding, newline=newline)
        np.testing.assert_array_equal(load_array(tmp_path / "A.CSV"), MATRIX)


def test_pilots_codebooks_channels_and_recordings(tmp_path):
    (path := tmp_path / "a.dat").write_text(MATLAB)
    np.testing.assert_array_equal(load_waveform(path, 100), MATRIX.T)
    np.testing.assert_array_equal(load_codebook(str(path)), MATRIX)
    np.testing.assert_array_equal(load_channels(path).responses[0, 0], MATRIX)
    np.testing.assert_allclose(open_recording(path).read(0, 9), MATRIX.T)


def test_the_content_counts_and_not_the_ending(tmp_path):
    MATRIX.astype("c8").tofile(path := tmp_path / "a.txt")
    np.testing.assert_allclose(open_recording(path, "cf32").read(0, 9), MATRIX.reshape(1, -1))
    path.write_text(MATLAB, "utf-16-le")
    np.testing.assert_array_equal(load_waveform(path, 100), MATRIX.T)


def test_two_real_columns_of_pilots_need_a_heading(tmp_path):
    path, rows = tmp_path / "S.csv", "1,0\n1,1\n0,1\n"
    path.write_text(rows)
    with pytest.raises(MmgampError, match="I,Q or tx0,tx1"):
        load_waveform(path, 100)
    path.write_text("i,q\n" + rows)
    assert load_waveform(path, 100).tolist() == [[1, 1 + 1j, 1j]]
    path.write_text("tx0,tx1\n" + rows)
    assert load_waveform(path, 100).tolist() == [[1, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MATLAB.replace("0+1i", "0+1k"), r"line 1: '0\+1k'"),
        (MATLAB.replace("-2+0i", "NaN"), "line 2: 'NaN'"),
        (MATLAB.replace("0.5-1i", "NaN"), "line 1: 'NaN'"),
        (MATLAB.replace("0.5-1i", ""), "line 1: ''"),
        (MATLAB.replace("-2+0i", ""), "line 2: ''"),
        (MATLAB + "1\n", "line 4, has 1 values where line 1 has 2"),
        ("1,234;0.5\n1;2\n", "line 1: '1,234'"),
        ("1;1e999\n1;2\n", "line 1: '1e999'"),
        ("I,Q,level\n1,2,3\n", "columns I, Q, level"),
        ("I,Q\n#DIV/0!,2\n3,4\n", "line 2: '#DIV/0!'"),
        ("I,Q\n(1.5),2\n3,4\n", r"line 2: '\(1.5\)'"),
        ("I,Q\n1,\n3,\n", "names 2 columns but fills 1"),
        ("NaN,1\nNaN,2\n", "line 1: 'NaN'"),
        ("nothing here\n", "without rows of numbers"),
    ],
)
def test_a_mistake_is_named_and_never_skipped(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(MmgampError, match=cause):
        load_array(tmp_path / "a.csv")


def test_random_tables_come_back(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(200):
        shape = rng.integers(1, 6, 2)
        values = (rng.standard_normal((*shape, 2)) @ [1, 1j]).round(rng.integers(1, 5))
        delimiter, unit = rng.choice([",", ";", "\t", " ", ", "]), rng.choice(["i", "j"])
        cell = rng.choice(["{:g}{:+g}#", "({:e}{:+e}#)", '"{:.4f}{:+.4f}#"']).replace("#", unit)
        text = "\n".join(delimiter.join(cell.format(v.real, v.imag) for v in row) for row in values)
        if delimiter in ";\t" and rng.random() < 0.5:
            text = text.replace(".", ",")
        (tmp_path / "a.txt").write_text(text)
        np.testing.assert_array_equal(load_array(tmp_path / "a.txt"), values, text)
