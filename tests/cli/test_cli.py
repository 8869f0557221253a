import json
import math
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from samples import toy_events, write
from support import event, invariant_matrix, permanent

from mcbe._cli import main


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mcbe(line, code=0):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.stderr if code else result.stdout


def exact_value(arguments):
    return json.loads(mcbe(f"compare {arguments} -m exact --json --no-plot"))["results"][0]["value"]


def test_compare_prints_a_table_and_never_overwrites_its_plot():
    np.savetxt("$p_$.txt", [0.1, 0.4, 0.5, 1.2])
    for _ in range(2):
        table = mcbe("compare '$p_$.txt' --sigma 0.7 -m exact,one-loop -m importance --seed 1")
    assert all(word in table for word in ("vs exact", "vs one-loop", "importance", "approximate"))
    assert {path.name for path in Path().glob("*.png")} == {
        "$p_$-compare.png",
        "$p_$-compare-2.png",
    }
    assert "--overwrite" in mcbe("compare '$p_$.txt' --sigma 0.7 -o '$p_$-compare.png'", 1)


def test_compare_says_why_a_column_is_empty():
    np.savetxt("p.txt", [0.1, 0.4, 0.5])
    assert "add one-loop to --method" in mcbe("compare p.txt --sigma 0.7 -m exact --no-plot")
    assert "--method" not in mcbe("compare p.txt --sigma 0.7 -m exact,one-loop --no-plot")


def test_compare_reads_matrices_tables_and_events():
    np.save("A.npy", event(5))
    np.savetxt("A.csv", event(5), delimiter=",")
    assert (
        exact_value("A.npy --matrix")
        == exact_value("A.csv --matrix")
        == pytest.approx(permanent(event(5)))
    )
    events = toy_events(size=20)
    p = events[2].momenta[events[2].pdg == -211]
    write(Path("events"), events, "hepmc2")
    np.savetxt("p.txt", p)
    expected = pytest.approx(permanent(invariant_matrix(p, 0.3)))
    assert exact_value("events --sigma 0.3 --event 3 --species pi-") == expected
    assert exact_value("p.txt --sigma 0.3") == expected
    assert "from 1 to 5" in mcbe("compare events --sigma 0.3 --event 9", 1)


def test_json_is_strict_where_the_weight_overflows():
    np.save("A.npy", np.ones((200, 200)))
    text = mcbe("compare A.npy --matrix -m exact,two-loop --json")
    report = json.loads(text, parse_constant=pytest.fail)
    assert report["results"][0]["value"] is None and "out of reach" in report["refusals"]["exact"]
    assert report["results"][0]["log_value"] == pytest.approx(math.lgamma(201))


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("compare p.txt", 1, "--sigma"),
        ("compare p.txt --sigma 0", 2, "positive"),
        ("compare p.txt --sigma 1 -m exakt", 1, "did you mean 'exact'"),
        ("compare p.txt --matrix", 1, "square"),
        ("compare p.txt --sigma 1 -o nowhere/a.png", 1, "no folder"),
        ("weigh p.txt --sigma 1 -o w.csv", 1, "is not HepMC2"),
        ("generate --sigma 1 -o g.csv", 2, "--n or --poisson"),
        ("generate --sigma 0.2 --poisson 50 -o g.csv", 1, "condensation"),
        ("study p.txt", 1, "line 1"),
    ],
)
def test_mistakes_get_a_message(line, code, cause):
    Path("p.txt").write_text("0.1\n0.2\n")
    assert cause in mcbe(line, code)
    assert [path.name for path in Path().iterdir()] == ["p.txt"]


def test_demo():
    reports = json.loads(mcbe("demo --json"))
    assert [report["n"] for report in reports] == [20, 28] and Path("mcbe-demo.png").exists()
    for report in reports:
        assert len(report["results"]) + len(report["refusals"]) == 14
        trusted = [r for r in report["results"] if r["reliable"] and r["rel_error"]]
        assert len(trusted) >= 3
        by_name = {r["method"]: r for r in report["results"]}
        assert by_name["auto"]["rel_error"] <= 0.01
        assert abs(by_name["two-loop"]["log_value"] - by_name["exact"]["log_value"]) < 50
        assert all(abs(r["from_exact"]) < 5 * r["rel_error"] for r in trusted)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_sample_writes_chains_that_arviz_opens():
    import arviz as az

    np.savetxt("p.txt", [0.1, 0.4, 0.5, 1.2])
    assert "R-hat" in mcbe("sample p.txt --sigma 0.7 -o chains.nc --steps 100 --seed 1")
    posterior = az.from_netcdf("chains.nc").posterior
    assert posterior["intensity"].shape == (4, 3200, 4)
    assert posterior.attrs["mcbe_format_version"] == 2 and Path("chains.png").exists()


@pytest.mark.parametrize("suffix", ["csv", "hepmc3"])
def test_generated_and_unweighted_files_show_the_peak(suffix):
    mcbe(f"generate --poisson 3 --events 4000 --sigma 0.15 --scale 0.15 -o g.{suffix} --seed 1")
    write(Path("events"), toy_events(9000, spread=0.15), "hepmc3")
    weights = "--sigma 0.15 --direct --normalise multiplicity"
    assert "efficiency" in mcbe(f"unweight events {weights} -o u.{suffix} --seed 1")

    def significance(arguments):
        table = json.loads(mcbe(f"correlate {arguments} --json --bins 5"))
        return (table["c"][0] - table["c"][2]) / math.hypot(table["error"][0], table["error"][2])

    assert significance(f"g.{suffix}") > 3 > abs(significance("events"))
    assert significance(f"u.{suffix}" + (" --reference events" if suffix == "hepmc3" else "")) > 3


def test_a_mistake_in_a_study_file_is_named_before_anything_runs():
    Path("s.toml").write_text('estimators = ["naive"]\nn = [3]\nsamples = [100]\nreplicats = 3\n')
    assert "'replicats' (did you mean 'replicates'?)" in mcbe("study s.toml", 1)
    assert not list(Path().glob("s.nc*"))


@pytest.mark.parametrize(
    "line",
    [
        "correlate events --bins 1000000000",
        "correlate events --bins 100000",
        "correlate events --metric out-side-long --bins 100",
        "generate -n 5 --events 1000000000 --sigma 0.2 -o g.csv",
        "generate -n 100000 --sigma 0.2 -o g.csv",
        "compare p.txt --sigma 1 --samples 100000000000000",
        "sample p.txt --sigma 1 -o c.nc --steps 10000000000",
        "sample p.txt --sigma 1 -o c.nc --chains 1000000",
        "symmetrise events --sigma 0.2 -o s.csv --steps 10000000000",
        "weigh events --sigma 0.2 -o w.csv --jobs 1000000",
        "study s.toml",
    ],
)
def test_absurd_sizes_are_refused(line):
    Path("p.txt").write_text("0.1\n0.2\n")
    Path("s.toml").write_text(
        'estimators = ["sis"]\nn = [3]\nevents = 100000\nreplicates = 100000\n'
    )
    write(Path("events"), toy_events(), "table")
    assert "limit" in mcbe(line, 1)


def test_a_plain_table_is_filtered_by_its_labels():
    Path("t.csv").write_text("event_id,pdg,x\n7,321,0.1\n7,321,0.1\n7,-211,0.1\n")
    assert exact_value("t.csv --sigma 1 --species K+") == pytest.approx(2)


def test_the_table_and_the_plot_show_what_cannot_be_believed():
    from mcbe import estimate, plots

    np.save("A.npy", A := event(12, 0, 12.0))
    lines = mcbe("compare A.npy --matrix -m exact,one-loop --no-plot").splitlines()
    assert lines[2].endswith("exact") and lines[3].endswith("UNRELIABLE")
    exact, found = estimate(A, "exact"), estimate(A, "sis", samples=256, rng=0)
    ((bar,),) = plots.deviations([exact, found]).containers[1].lines[2:]
    width = 200 * found.rel_error * found.value / exact.value
    assert np.ptp(bar.get_segments()[0][:, 0]) == pytest.approx(width)
