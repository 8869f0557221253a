"""One known table in many forms: each reads rightly, or says why not."""

import itertools

import numpy as np
import pytest
import uproot
import yaml
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import mcbe
from mcbe._analysis.fitting.measurement import read_measurement
from mcbe._cli import main

HBAR_C = 0.1973269804
EDGES = np.linspace(0, 0.4, 21)
Q = (EDGES[1:] + EDGES[:-1]) / 2
C = 1 + 0.55 * np.exp(-((Q * 2 / HBAR_C) ** 2))
ONE = np.ones(len(Q))
STAT = np.linspace(0.03, 0.01, len(Q))
A, B = np.linspace(0.01, 0.025, len(Q)), 0.012 * ONE
WHOLE = np.sqrt(STAT**2 + A**2 + B**2)


def as_yaml(title, edges, errors, name="C2", bins=True):
    cells = [{"low": a, "high": b} for a, b in itertools.pairwise(np.array(edges).tolist())]
    values = [
        {"value": c, "errors": [{"label": k, "symerror": float(x[i])} for k, x in errors.items()]}
        for i, c in enumerate(C.tolist())
    ]
    axis = {"header": {"name": title}, "values": cells if bins else [{"value": x} for x in edges]}
    variable = {"header": {"name": name}, "values": values}
    return yaml.safe_dump({"independent_variables": [axis], "dependent_variables": [variable]})


def as_text(columns, above="", below="", delimiter=","):
    rows = [delimiter.join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    header = delimiter.join(f'"{title}"' for title in columns)
    return above + header + "\n" + below + "\n".join(rows) + "\n"


def as_hepdata_csv(title, edges, errors, name="C2"):
    columns = {title: (edges[1:] + edges[:-1]) / 2, f"{title} LOW": edges[:-1]}
    columns |= {f"{title} HIGH": edges[1:], name: C}
    for label, size in errors.items():
        columns |= {f"{label} +": size, f"{label} -": -size}
    return as_text(columns, "#: name: Table 1\n#: SQRT(S) [GeV],,,7000\n")


def as_yoda(title, edges, errors, name="d01", points=False):
    kind = "BINNEDESTIMATE<S>" if points else "ESTIMATE1D"
    outside = ["nan" + " ---" * 2 * len(errors)]
    sides = [side for size in errors.values() for side in (-size, size)]
    rows = [" ".join(map(str, row)) for row in zip(C, *sides, strict=True)]
    cells = ", ".join(f'"{x}"' if points else str(x) for x in edges)
    labels = ", ".join(f'"{label}"' for label in errors)
    lines = [f"BEGIN YODA_{kind}_V3 /{name}", f"XLabel: {title}", "---", f"Edges(A1): [{cells}]"]
    lines += [f"ErrorLabels: [{labels}]", *outside, *rows, *([] if points else outside)]
    return "\n".join([*lines, f"END YODA_{kind}_V3\n"])


def write_hepdata_root(path, title, edges, errors):
    def histogram(values, label):
        identify = uproot.writing.identify
        x = identify.to_TAxis("xaxis", title, len(values), edges[0], edges[-1], edges)
        y = identify.to_TAxis("yaxis", label, 1, 0.0, 1.0)
        data = np.concatenate([[0], values, [0]])
        return identify.to_TH1x(None, "", data, 1, 1, 1, 1, 1, data**2, x, y)

    with uproot.recreate(path) as file:
        file["Table 1/Hist1D_y1"] = histogram(C, "C2")
        for i, (label, size) in enumerate(errors.items(), 1):
            file[f"Table 1/Hist1D_y1_e{i}plus"] = histogram(size, f"{label}_plus")
            file[f"Table 1/Hist1D_y1_e{i}minus"] = histogram(-size, f"{label}_minus")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        return read_measurement(tmp_path / "table", **options)

    return read


def assert_is(reading, error=STAT, low=EDGES[:-1], high=EDGES[1:], rows=slice(None)):
    expected = np.array([low, high, C, error])[:, rows]
    np.testing.assert_allclose(reading.data, expected, rtol=1e-6, atol=1e-8)


# A title, and the numbers under it for a Q in GeV. None marks one that must not pass in silence.
QUANTITIES = {
    "Q": lambda q: q,
    "q_inv": lambda q: q,
    r"$Q_{\rm inv}$": lambda q: q,
    "#it{q}_{inv}": lambda q: q,
    r"$k^{*}$": lambda q: q / 2,
    r"$\mathit{k}^\ast$": lambda q: q / 2,
    "kstar": lambda q: q / 2,
    "Q**2": np.square,
    r"$Q_\mathrm{inv}^{2}$": np.square,
    "Q²": np.square,
    "m_T": None,
    "Q_3": None,
    r"$\Delta p$": None,
}
UNITS = {"GeV": 1, "GEV": 1, "MeV/$c$": 1e-3, "1/fm": HBAR_C, "fm$^{-1}$": HBAR_C, "10 MeV": None}
ERRORS = [
    {"error": WHOLE},
    {"stat": STAT, "sys,tracking": A, "sys,purity": B},
    {"stat (68% CL)": STAT, "syst.": np.hypot(A, B)},
    {"stat": STAT, "sys,tracking": A, "sys,purity": B, "total syst": np.hypot(A, B)},
    {"total": WHOLE, "stat": STAT, "syst": np.hypot(A, B), "sys,tracking": A, "sys,purity": B},
    {"stat": STAT, "sys": np.hypot(A, B), "sys,overall normalisation": 0.05 * C},
    {"stat": STAT, "sys": np.hypot(A, B), "stat+sys error": WHOLE},
]


@settings(max_examples=150)
@given(
    quantity=st.sampled_from(list(QUANTITIES)),
    unit=st.sampled_from(list(UNITS)),
    brackets=st.sampled_from(["{} [{}]", "{} ({})"]),
    errors=st.sampled_from(ERRORS),
    name=st.sampled_from(["C2", "$C_2(Q)$", "C for pi+ pi+", "R(total)"]),
    form=st.sampled_from(["yaml", "hepdata csv", "yoda", "root", "columns"]),
    remark=st.sampled_from(["", "# n = 4\n", "# Run 1, Pb-Pb, central, all, good\n"]),
    random=st.randoms(),
)
def test_one_table_in_many_forms(
    tmp_path_factory, quantity, unit, brackets, errors, name, form, remark, random
):
    convert, scale = QUANTITIES[quantity], UNITS[unit]
    edges = (convert or np.asarray)(EDGES / (scale or 1))
    title = brackets.format(quantity, f"({unit})$^2$" if convert is np.square else unit)
    path = tmp_path_factory.getbasetemp() / "forms"
    if form == "root":
        write_hepdata_root(path, title, edges, errors)
    elif form == "columns":
        columns = [(f"{title} low", edges[:-1]), (f"{title} high", edges[1:]), (name, C)]
        columns += errors.items()
        random.shuffle(columns)
        text = as_text(dict(columns), remark, remark, random.choice(",;\t"))
        path.write_text(text, encoding="utf-8")
    else:
        write = {"yaml": as_yaml, "hepdata csv": as_hepdata_csv, "yoda": as_yoda}[form]
        path.write_text(write(title, edges, errors, name.replace(" ", "_")), encoding="utf-8")
    if convert and scale:
        assert_is(reading := read_measurement(path), WHOLE)
        assert reading.warnings == ()
        return
    try:
        said = " ".join(read_measurement(path).warnings)
    except ValueError as error:
        said = str(error)
    assert title in said and ("--unit" in said or "--quantity" in said)


def test_the_options_settle_what_the_title_does_not(read):
    text = as_yaml("$q$ (MeV)", 500 * EDGES, {"stat": STAT})
    assert "k* = Q/2" in read(text).warnings[0]
    assert_is(settled := read(text, quantity="k*"))
    assert settled.warnings == ()
    assert_is(read(as_yaml("x", (EDGES / HBAR_C) ** 2, {"stat": STAT}), quantity="Q²", unit="1/fm"))
    assert "header says" in read(as_yaml("Q [GeV]", EDGES, {"e": STAT}), quantity="k*").warnings[0]
    with pytest.raises(ValueError, match="unknown quantity"):
        read(text, quantity="mT")


def test_a_warning_is_stored_with_the_fit_and_its_option_removes_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.yaml").write_text(as_yaml("m_T [GeV]", EDGES, {"stat": STAT, "sys": A}))
    for options, is_warned in ("", True), (" --quantity Q --errors stat --overwrite", False):
        assert CliRunner().invoke(main, "fit t.yaml -o f.json" + options).exit_code == 0
        stored = (tmp_path / "f.json").read_text()
        assert ("the axis 'm_T [GeV]'" in stored, "and 'sys'" in stored) == (is_warned, is_warned)


def test_an_unstated_scale_must_give_a_likely_result():
    assert mcbe.fit(np.column_stack([Q, C, STAT / 5])).warnings == ()
    assert "--unit" in str(mcbe.fit(np.column_stack([Q * 10, C, STAT])).warnings)
    assert "levels off at 7" in str(mcbe.fit(np.column_stack([Q, 7 * C, STAT])).warnings)


@pytest.mark.parametrize("last", ["> 0.38", "0.38 - inf"])
def test_an_open_bin_is_left_out_and_a_word_is_quoted(read, last):
    cells = [f"{a} - {b}" for a, b in itertools.pairwise(EDGES)][:-1]
    reading = read(as_yaml("Q [GeV]", [*cells, last], {"stat": STAT}, bins=False))
    assert_is(reading, rows=slice(-1))
    assert "0.38 to inf" in str(reading.notes)
    assert_is(read(as_yaml("Q", [*EDGES[:-1], np.inf], {"stat": STAT})), rows=slice(-1))
    with pytest.raises(ValueError, match=r"'overflow' in 'Q \[GeV\]'"):
        read(as_yaml("Q [GeV]", [*cells, "overflow"], {"stat": STAT}, bins=False))


@pytest.mark.parametrize(
    ("errors", "size", "warning"),
    [
        ({"stat": 2, "tracking": 3, "Coulomb": 4, "total syst": 5}, 29**0.5, ""),
        ({"stat": 5, "tracking": 3, "Coulomb": 4}, 50**0.5, ""),
        ({"purity": 5, "tracking": 3, "Coulomb": 4}, 50**0.5, ""),
        ({"stat": 3, "sys": 4, "total": 5, "unfolding": 12}, 13, ""),
        ({"stat": 3, "total syst": 4}, 5, ""),
        ({"stat": 3, "overall scale": 4}, 5, ""),
        ({"stat": 3, "total": 4}, 4, ""),
        ({"stat": 12, "total": 5}, 13, "--errors"),
        ({"stat": 3, "tracking": 4, "total syst": 12}, 13, "--errors"),
    ],
)
def test_a_part_is_dropped_only_where_the_numbers_show_it(read, errors, size, warning):
    reading = read(as_yaml("Q [GeV]", EDGES, {k: x * ONE / 100 for k, x in errors.items()}))
    assert_is(reading, size * ONE / 100)
    assert warning in str(reading.warnings) and bool(warning) == bool(reading.warnings)


def test_the_user_chooses_the_errors(read):
    text = as_text({"Q": Q, "C": C, "stat": STAT, "sys,all": A, "tracking": B})
    assert "tracking" in read(text).warnings[0]
    assert_is(read(text, errors=["stat,tracking", "sys,all"]), WHOLE, Q, Q)
    assert_is(read(text, errors="st"), STAT, Q, Q)
    with pytest.raises(ValueError, match="must name one of 'stat', 'sys,all', 'tracking'"):
        read(text, errors="s")


@pytest.mark.parametrize("label", ["err (x100)", "err [$10^{-3}$]", "err²", "stat (95% CL)"])
def test_an_error_on_another_scale_is_warned_of(read, label):
    text = as_text({"Q": Q, "C": C, label: STAT})
    assert label in read(text).warnings[0] and read(text, errors=label).warnings == ()


def test_a_comment_that_nearly_names_the_columns_is_warned_of(read):
    rows = "".join(f"{q / 2} {c} 0.01\n" for q, c in zip(Q, C, strict=True))
    assert_is(read("# k* C(k*) error\n" + rows), ONE / 100, Q, Q)
    assert "4 names for 3 columns" in read("# k* C(k*) stat. error\n" + rows).warnings[0]


def test_one_side_of_an_error_is_warned_of(read):
    assert "other side" in read(as_text({"Q": Q, "C": C, "stat +": STAT})).warnings[0]


@pytest.mark.parametrize("order", list(itertools.permutations(range(4))))
def test_the_error_of_q_is_not_that_of_the_value(read, order):
    columns = [("qinv", Q), ("C2", C), ("qinv_err", 0.01 * ONE), ("C2_err", STAT)]
    assert_is(read(as_text(dict(columns[i] for i in order))))


def test_a_class_in_words_makes_several_tables(read):
    columns = {"sample": ["central"] * 20 + ["outer"] * 20, "Q": [*Q, *Q], "C": [*ONE, *C]}
    reading = read(as_text(columns | {"err": [*A, *STAT]}), table="outer")
    assert_is(reading, STAT, Q, Q)
    assert "central" in str(reading.notes)


def test_yoda_s_unnamed_total_and_its_tables_of_points(read):
    assert_is(read(as_yoda("", EDGES, {"": WHOLE, "stat": STAT})), WHOLE)
    text = as_yoda("", Q, {"stat": STAT}, points=True) + as_yoda("", 3 * EDGES, {"e": A}, "d02")
    assert_is(reading := read(text), STAT, Q, Q)
    assert "/d02" in str(reading.notes)
    counter = "BEGIN YODA_COUNTER_V3 /n\n---\n1 1 1\nEND YODA_COUNTER_V3\n"
    assert "/n cannot be read" in read(counter + text).warnings[0]
    assert "/n" in read(text + counter).notes[-1]


def test_a_histogram_without_errors_is_warned_of(tmp_path):
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = C, EDGES
    assert "stores no errors" in read_measurement(tmp_path / "h.root").warnings[0]


def test_a_projection_is_folded(read):
    def both_signs(left):
        return as_text({"q_side [GeV]": [*-Q, *Q], "C": [*left, *C], "stat": [*STAT, *STAT]})

    assert_is(copied := read(both_signs(C)), STAT, Q, Q)
    assert "one component" in copied.warnings[0]
    measured = read(both_signs(C + 0.02)).data
    np.testing.assert_allclose(measured[2:], [C + 0.01, STAT / 2**0.5])


def test_the_fit_says_when_its_options_give_the_table_back(tmp_path):
    for title, is_lcms in ("Q [GeV]", False), (r"$Q_{\rm LCMS}$ [GeV]", True):
        (tmp_path / "t").write_text(as_yaml(title, EDGES, {"stat": STAT}))
        found = mcbe.fit(tmp_path / "t")
        assert (found.strength, found.radius) == pytest.approx((0.55, 2), rel=0.01)
        assert ("--metric lcms" in found.options) == is_lcms
        assert "mcbe tune" in found.advice and "--metric lcms" in found.advice
        assert found.advice in str(found)


def rows_of(form):
    return "".join(form.format(q=q, c=c, e=e) + "\n" for q, c, e in zip(Q, C, STAT, strict=True))


@pytest.mark.parametrize(
    ("remark", "option"),
    [
        ("x axis: k* in GeV/c", {"quantity": "k*"}),
        (r"against $k^{*}$", {"quantity": "k*"}),
        ("the first column is half the relative momentum", {"quantity": "k*"}),
        ("measured against Q²", {"quantity": "Q^2"}),
        ("momenta are in 1/fm", {"unit": "1/fm"}),
        ("momenta are in MeV", {"unit": "MeV"}),
        ("Q = 2k*, with K*(892) decays removed from half of the events", None),
    ],
)
def test_a_remark_on_the_axis_is_warned_of_until_an_option_settles_it(read, remark, option):
    rows = rows_of("{q} {c} {e}")
    for text in f"# {remark}\n{rows}", f"{rows}# {remark}\n":
        assert [f"--{name}" in read(text).warnings[0] for name in option or ()] in ([], [True])
        assert read(text, **option or {}).warnings == ()


@pytest.mark.parametrize(
    ("above", "row", "below"),
    [
        ("| Q [GeV] | C | err |\n|---|:---:|---|\n", "| {q} | {c} | {e} |", ""),
        ("Q C err\n-----------\n", "{q} {c} {e}", "=======\n"),
        ("Q [GeV],C2\n", "{q},{c} ± {e}", ""),
        ("Q\tC\n", "{q}\t{c} +/- {e}", ""),
        ("", "{q};{c}+-{e}", ""),
        ("Q C\n", "{q} {c} ± {e}", ""),
        ("Q C err\n", "{q}  {c} +- {e}", ""),
        (
            "\\begin{tabular}{cc}\n\\toprule\n$Q$ [GeV] & $C_2$ \\\\ \\hline\n",
            r"{q} & ${c} \pm {e}$ \\",
            "\\hline\n\\end{tabular}\n",
        ),
        ("Q,C++,err++\n", "{q},{c},{e}", ""),
        ("Q,C,err +/-\n", "{q},{c},{e}", ""),
    ],
)
def test_a_table_copied_from_a_paper(read, above, row, below):
    assert_is(reading := read(above + rows_of(row) + below), STAT, Q, Q)
    assert reading.warnings == ()


@pytest.mark.parametrize("cell", ["{c:.7f}(300000)(400000)", "{c} ± 0.03 ± 0.04"])
def test_two_errors_in_the_value_s_cell(read, cell):
    text = "Q;C\n" + rows_of("{q};" + cell)
    for form in text, text.replace(".", ","):
        assert_is(read(form), 0.05 * ONE, Q, Q)


@pytest.mark.parametrize("names", ["err_low err_high", "C_low C_high", "lower upper", "Cmin Cmax"])
def test_the_ends_of_error_bars_are_not_their_lengths(read, names):
    low, high = names.split()
    reading = read(as_text({"Q": Q, "C": C, low: C - STAT / 2, high: C + 1.5 * STAT}))
    assert_is(reading, STAT, Q, Q)
    assert f"between '{low}' and '{high}'" in reading.warnings[0]


@pytest.mark.parametrize("tags", [("_pp", "_mm"), ("1", "2"), ("++", "--")])
def test_errors_after_all_values_go_to_the_value_with_their_tag(read, tags):
    a, b = tags
    text = as_text({"Q": Q, f"C{a}": C, f"C{b}": ONE, f"err{a}": STAT, f"err{b}": A})
    assert_is(reading := read(text), STAT, Q, Q)
    assert reading.warnings == ()
    np.testing.assert_allclose(read(text, table=f"C{b}").data.error, A)


def test_numbered_errors_do_not_go_to_numbered_counts(read):
    text = as_text({"Q": Q, "N1": 9 + Q, "N2": 8 + Q, "C": C, "sys1": A, "sys2": B})
    assert_is(read(text), np.hypot(A, B), Q, Q)


def test_blocks_under_one_header_are_tables_of_their_own(read):
    text = "Q C err\n" + rows_of("{q} 1 {e}") + "\n# outer\n" + rows_of("{q} {c} {e}")
    assert_is(read(text, table="outer"), STAT, Q, Q)
    assert "--table can also choose" in read(text).notes[1]


def test_a_row_called_total_is_not_left_out_in_silence(read):
    text = "sample,Q,C,err\n" + rows_of("total,{q},1,{e}") + rows_of("central,{q},{c},{e}")
    assert "a row starts with 'total'" in str(read(text).warnings)


def test_a_class_of_rapidity_and_a_cut_s_limits_are_no_error_bars(read):
    columns = {"y": 2.5 * ONE, "y LOW": 2 * ONE, "y HIGH": 3 * ONE, "Q": Q, "C": C}
    reading = read(as_text(columns | {"sys pt min": A, "sys pt max": B}))
    assert_is(reading, np.hypot(A, B), Q, Q)
    assert reading.warnings == ()


def test_yoda_s_label_of_the_value_can_betray_an_unnamed_axis(read):
    text = as_yoda("", EDGES / 2, {"stat": STAT}).replace("XLabel: ", "YLabel: $C(k^*)$")
    assert "--quantity" in read(text).warnings[0]
    assert_is(read(text, quantity="k*"))


def test_hepdata_s_list_of_tables_names_them(read):
    with pytest.raises(ValueError, match=r"give one of a\.yaml, b\.yaml"):
        read("comment: pp\n---\nname: A\ndata_file: a.yaml\n---\nname: B\ndata_file: b.yaml\n")
