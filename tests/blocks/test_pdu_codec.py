import numpy as np
import pmt
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.blocks.support import pdu
from gnuradio.mmgamp.blocks.support.wire import from_pmt, to_pmt
from gnuradio.mmgamp.estimators.result import PATH_DTYPE
from graph_tools import gaussian


def random_value(rng, depth=0):
    makers = [
        lambda: float(rng.normal()),
        lambda: int(rng.integers(-(2**40), 2**40)),
        lambda: int(rng.integers(-5, 5)),
        lambda: bool(rng.integers(2)),
        lambda: "naïve" * int(rng.integers(1, 80)),
        lambda: complex(*rng.normal(size=2)),
        lambda: gaussian(rng, int(rng.integers(1, 9))),
        lambda: rng.normal(size=int(rng.integers(1, 9))),
        lambda: tuple(random_value(rng, depth + 1) for _ in range(rng.integers(1, 4))),
        lambda: {f"k{n}": random_value(rng, depth + 1) for n in range(rng.integers(1, 4))},
    ]
    return makers[rng.integers(len(makers) - 2 * (depth > 1))]()


def test_the_codec_agrees_with_gnu_radios_own():
    rng = np.random.default_rng(0)
    for _ in range(200):
        value = {"value": random_value(rng)}
        np.testing.assert_equal(pmt.to_python(to_pmt(value)), value)
        np.testing.assert_equal(from_pmt(pmt.to_pmt(value)), value)


def test_a_csi_message_is_a_standard_pdu_in_row_major_order():
    H = np.array([[1, 2, 3], [4j, 5j, 6j]])
    message = pdu.encode({"H": H, "frame": np.int64(7), "rx_time": (2**33, 0.25)})
    assert pmt.is_pdu(message)
    assert pmt.c32vector_elements(pmt.cdr(message)) == [1, 2, 3, 4j, 5j, 6j]
    expected = {"rows": 2, "cols": 3, "frame": 7, "rx_time": (2**33, 0.25)}
    assert pmt.to_python(pmt.car(message)) == expected
    time = pmt.dict_ref(pmt.car(message), pmt.intern("rx_time"), pmt.PMT_NIL)
    assert pmt.is_uint64(pmt.tuple_ref(time, 0))


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (5, 3, 2)])
def test_an_estimate_survives_the_wire(shape):
    rng = np.random.default_rng(1)
    paths = np.zeros(2, PATH_DTYPE)
    paths["gain"], paths["rx_azimuth"], paths["delay_std"] = [1j, 0.5], [10, np.nan], [1, 2]
    taps = gaussian(rng, 4, *shape[-2:])
    sent = mmgamp.Estimate(gaussian(rng, *shape), 0.1, 0.01, 3, False, "gm", taps, paths, False)
    sent.impairments.update(phase_noise_deg=2.0, lag=np.array([0, 1000]), leak=0.5j)
    wire = pmt.serialize_str(pdu.encode(pdu.fields_of(sent)))
    received = vars(pdu.estimate_of(mmgamp.decode_pdu(pmt.deserialize_str(wire))))
    assert received["paths"].tobytes() == paths.tobytes()
    np.testing.assert_equal({**received, "paths": 0}, {**vars(sent), "paths": 0})


def test_path_columns_of_other_releases_are_kept_or_unknown():
    columns = {"gain": np.ones(2, complex), "colour": np.array([3, 4])}
    fields = mmgamp.decode_pdu(pdu.encode({"H": np.eye(2), "paths": columns}))
    assert fields["paths"]["colour"].tolist() == [3, 4]
    assert np.isnan(fields["paths"]["rx_azimuth"]).all()
    assert fields["impairments"] == {}


def test_a_status_is_a_plain_dict_with_f32_levels():
    status = pmt.to_python(pdu.status_message(np.True_, np.array([-20.0, -np.inf]), 3, 2, 1, ""))
    assert status.pop("level_db").tobytes() == np.array([-20, -np.inf], "f4").tobytes()
    assert status == {"locked": True, "frames": 3, "rejected": 2, "skipped": 1, "reason": ""}


@pytest.mark.parametrize(
    "message",
    [
        pmt.PMT_NIL,
        pmt.intern("ab"),
        pmt.to_pmt({"rows": 1, "cols": 1}),
        pmt.cons(pmt.make_dict(), pmt.make_u8vector(4, 0)),
        pmt.cons(pmt.to_pmt({"rows": 2, "cols": 3}), pmt.make_c32vector(5, 0)),
    ],
    ids=["nil", "symbol", "dict", "bytes", "wrong length"],
)
def test_other_messages_are_refused(message):
    with pytest.raises(mmgamp.MmgampError, match="expected a csi PDU"):
        mmgamp.decode_pdu(message)


def test_a_table_of_any_types_becomes_a_dict_of_its_columns():
    rng = np.random.default_rng(2)
    kinds = ["<f8", ">f8", "f4", "<i8", "u2", "?", "c8", "c16"]
    for rows in (1, 2, 7):
        table = np.zeros(2 * rows, [(kind, kind) for kind in rng.permutation(kinds).tolist()])
        for kind in kinds:
            table[kind] = rng.integers(0, 999, 2 * rows) * (1 + 2j if "c" in kind else 1)
        packed = to_pmt(table[::2])
        for kind in kinds:
            column = pmt.dict_ref(packed, pmt.intern(kind), pmt.PMT_NIL)
            read = {"f": "f64", "i": "s64", "u": "s64", "b": "u8", "c": "c32"}[np.dtype(kind).kind]
            assert list(getattr(pmt, f"{read}vector_elements")(column)) == table[kind][::2].tolist()


def test_a_frames_message_has_its_links_units_its_prediction_and_its_tags():
    rng, link = np.random.default_rng(3), mmgamp.Link(tx=2, rx=3, taps=4, sample_rate=8e6)
    now, later = (
        mmgamp.Estimate(gaussian(rng, 3, 2), 0.1, nmse, 0, True, "ls", gaussian(rng, 4, 3, 2))
        for nmse in (0.01, 0.02)
    )
    tag = pmt.to_pmt({"true_noise_var": 0.5})
    csi = pdu.decode(pdu.csi_message(now, link, {"frame": 5}, None, tag, predicted=later))
    np.testing.assert_equal([csi["H"], csi["H_predicted"]], [now.H, later.H])
    np.testing.assert_equal(csi["taps_predicted"], later.taps)
    assert (csi["nmse_predicted"], csi["symbol_rate"], csi["true_noise_var"]) == (0.02, 4e6, 0.5)
    csi = pdu.decode(pdu.csi_message(now, link, {"cfo": None}, sample_rate=2e6))
    assert csi["symbol_rate"] == 1e6
    assert not csi.keys() & {"cfo", "frequency", "H_predicted", "nmse_predicted"}
