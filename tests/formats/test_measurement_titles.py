"""What a measurement's titles and annotations say reaches the reader whole."""

import json

import numpy as np

from mcbe._analysis.fitting.measurement import read_measurement

Q = np.linspace(0.01, 0.39, 20)
C = 1 + 0.5 * np.exp(-((Q / 0.1) ** 2))
STAT = np.linspace(0.03, 0.01, 20)


def rows(*columns, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def test_a_title_that_a_spreadsheet_broke_over_two_lines(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        '"Q\n[MeV]",C2,"stat\nerror"\n' + rows(1e3 * Q, C, STAT)
    )
    np.testing.assert_allclose(read_measurement(path).data, [Q, Q, C, STAT])


def test_the_argument_in_an_error_s_title_does_not_make_it_the_error_of_q(tmp_path):
    (path := tmp_path / "t.csv").write_text("Q [GeV],C(Q),R2(Q) error\n" + rows(Q, C, STAT))
    np.testing.assert_allclose(read_measurement(path).data, [Q, Q, C, STAT])


def test_our_own_yoda_hands_on_its_observable_and_warnings(tmp_path):
    settings = json.dumps(json.dumps({"observable": "delta", "warnings": ["few pairs"]}))
    half = np.full(20, 0.01)
    (path := tmp_path / "t.yoda").write_text(
        f"BEGIN YODA_SCATTER2D_V2 /mcbe/c\nmcbe: {settings}\n---\n"
        + rows(Q, half, half, C, STAT, STAT, delimiter="\t")
        + "END YODA_SCATTER2D_V2\n"
    )
    reading = read_measurement(path)
    assert reading.observable == "delta" and "the measurement: few pairs" in reading.warnings


def test_a_remark_that_a_spreadsheet_broke_over_two_lines(tmp_path):
    remarks = ["good"] * 20
    remarks[5] = '"taken twice,\nsee the log"'
    (path := tmp_path / "t.csv").write_text("Q [GeV],remark,C2,error\n" + rows(Q, remarks, C, STAT))
    np.testing.assert_allclose(read_measurement(path).data, [Q, Q, C, STAT])
