"""What a batch runs, skips and writes. Jobs run in this process, which saves their start-up."""

import pickle
import shutil
from concurrent.futures import Future
from contextlib import nullcontext
from pathlib import Path

import h5py
import pytest
from handmade_funnels import run, strict_json
from library_cases import LINE, into, read_summary, statuses, write_tiny

from funnel_cli.errors import InputError
from funnel_cli.library import batch
from funnel_cli.library.compose import compose
from funnel_cli.library.variations import combinations, parse_vary
from funnel_cli.result.file import load

OUT = Path("out")
INFEASIBLE = "gust: 0.1", "gust: 50"


@pytest.fixture(autouse=True)
def in_process(tmp_path, monkeypatch):
    def submit(job):
        future = Future()
        future.set_result(pickle.loads(job).run())
        return future

    monkeypatch.setattr(batch, "local_processes", lambda count: nullcontext(submit))
    monkeypatch.chdir(tmp_path)


def tiny(name, *replacements):
    return write_tiny(Path(name), *replacements)


def outcomes(*problems, folder=OUT, **options):
    return [
        record.outcome.status for record in batch.run_batch(problems, folder, **options).records
    ]


def results(folder=OUT):
    return sorted(path.name for path in folder.glob("*.h5"))


@pytest.mark.parametrize(
    "text, values",
    [
        ("1, 2,3", ["1", "2", "3"]),
        ("[1, [2, 3]],[4]", ["[1, [2, 3]]", "[4]"]),
        ("{x: 1, y: 2},atan2(1, 2)", ["{x: 1, y: 2}", "atan2(1, 2)"]),
        ("'a,[b',\"c,d\",it's,x<=1", ["'a,[b'", '"c,d"', "it's", "x<=1"]),
    ],
)
def test_vary_splits_at_outer_commas(text, values):
    assert parse_vary([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize("options", [["k"], ["=1"], ["k=1,,2"], ["k=[1,2"], ["k=1", "k=2"]])
def test_bad_vary(options):
    with pytest.raises(InputError, match="--vary"):
        parse_vary(options)


def test_too_many_combinations():
    with pytest.raises(InputError, match="limit"):
        combinations(dict.fromkeys("abcdefghi", range(10)), 1)


def test_a_study_runs_the_product():
    vary = ["--vary", "parameters.gust=0.1,1/5", "--vary", "funnel.intervals=[0,0.5,1],1"]
    result = run("batch", tiny("a.yaml"), "a.yaml", "-o", OUT, *vary, "--solver=clarabel", "--json")
    jobs = strict_json(result.stdout)["jobs"]
    funnels = [load(job["output"]) for job in jobs]
    assert result.exit_code == 0 and "[4/4]" in result.stderr and len(results()) == 4
    assert [len(funnel.t) for funnel in funnels] == [3, 2, 3, 2]
    assert [funnel.problem.f(0, [0, 0, 1]).item() for funnel in funnels] == [0.1, 0.1, 0.2, 0.2]
    assert {funnel.problem.solver for funnel in funnels} == {"clarabel"}
    assert [float(row["cost"]) for row in read_summary(OUT)] == [f.cost for f in funnels]


def test_a_failed_job_keeps_its_varied_lambda_in_the_summary():
    batch.run_batch([tiny("none.yaml", INFEASIBLE)], OUT, vary={"lambda_w": ["1", "2"]})
    rows = [(row["status"], row["lambda_w"]) for row in read_summary(OUT)]
    assert rows == [("infeasible", "1"), ("infeasible", "2")]


def test_failures_are_recorded_and_the_rest_go_on():
    problems = [tiny("bad.yaml", ("gust*w", "gsut*w")), tiny("none.yaml", INFEASIBLE)]
    result = run("batch", *problems, "absent.yaml", tiny("good.yaml"), "-o", OUT)
    assert result.exit_code == 3
    assert statuses(OUT) == ["bad_input", "infeasible", "bad_input", "ok"]
    assert "bad.yaml:6" in read_summary(OUT)[0]["message"] and "bad.yaml:6" in result.stderr
    assert results() == ["good.h5"] and "proved" in result.stdout
    answer = strict_json(run("batch", "bad.yaml", "good.yaml", "-o", OUT, "--json").stdout)
    assert (answer["ok"], answer["exit_code"]) == (False, 2)
    assert answer["counts"] == {"bad_input": 1, "skipped": 1}


def test_a_fault_in_one_job_is_recorded(monkeypatch):
    monkeypatch.setattr("funnel_cli.synthesis.pipeline.prepare", lambda problem: 1 / 0)
    assert outcomes(tiny("a.yaml")) == ["crashed"]
    assert "ZeroDivisionError" in read_summary(OUT)[0]["message"]


def edit_result(change):
    with h5py.File(OUT / "a.h5", "r+") as file:
        change(file)


CHANGES = {
    "problem": lambda: tiny("a.yaml", ("0.1", "0.2")),
    "trajectory": lambda: Path("line.csv").write_text(LINE + "1.5,1.5,1\n"),
    "version": lambda: edit_result(lambda file: file.attrs.modify("funnel_version", "0.0.1")),
    "truncated": lambda: (OUT / "a.h5").write_bytes((OUT / "a.h5").read_bytes()[:3000]),
    "incomplete": lambda: edit_result(lambda file: file.pop("Q")),
    "deleted": lambda: (OUT / "a.h5").unlink(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_skipped_until_something_changes(change):
    assert outcomes(tiny("a.yaml")) == ["ok"]
    written = (OUT / "a.h5").stat().st_mtime_ns
    assert outcomes(tiny("a.yaml").absolute()) == ["skipped"]
    assert (OUT / "a.h5").stat().st_mtime_ns == written
    CHANGES[change]()
    assert outcomes("a.yaml") == ["ok"]
    assert sorted(path.name for path in OUT.iterdir()) == ["a.h5", "summary.csv"]
    assert load(OUT / "a.h5").guarantee == "proved"


def test_moving_problems_or_results_costs_nothing():
    outcomes(tiny("here/a.yaml"))
    shutil.copytree("here", "there")
    assert outcomes("there/a.yaml") == ["skipped"]
    shutil.copytree(OUT, "deep/out")
    assert outcomes(tiny("here/a.yaml", ("0.1", "0.2")), folder="deep/out") == ["ok"]
    assert results(Path("deep/out")) == ["a.h5"]


def test_a_result_cut_short_is_computed_again():
    problem = tiny("a.yaml", ("lambda_w: 0.5", "lambda_w: [0.4, 0.5]"))
    assert outcomes(problem, time_limit=1e-6) == ["ok"]
    assert "cut short" in read_summary(OUT)[0]["message"]
    assert outcomes(problem) == ["ok"]
    assert outcomes(problem, time_limit=1e-6) == ["skipped"]


@pytest.mark.parametrize("mistake", [INFEASIBLE, ("states", "sates")])
def test_a_failed_rerun_sets_the_old_result_aside(mistake):
    outcomes(tiny("a.yaml"))
    before = (OUT / "a.h5").read_bytes()
    assert not batch.run_batch([tiny("a.yaml", mistake)], OUT).ok
    assert results() == [] and read_summary(OUT)[0]["output"] == ""
    assert (OUT / "a.h5.stale").read_bytes() == before
    assert outcomes(tiny("a.yaml")) == ["skipped"]
    assert (OUT / "a.h5").read_bytes() == before


def test_namesakes_keep_their_own_files():
    names = ["one/car.yaml", "two/car.yaml", "three/CAR.yaml"]
    problems = [tiny(name, ("tiny", name)) for name in names]
    assert outcomes(*problems[:2]) == ["ok", "ok"]
    assert outcomes(problems[2]) == ["ok"]
    assert outcomes(tiny(names[1], ("tiny", "edited"))) == ["ok"]
    assert outcomes(*reversed(problems)) == ["skipped"] * 3
    stored = {name: load(OUT / name).problem.name for name in results()}
    assert stored == {"car.h5": names[0], "car-2.h5": "edited", "CAR-3.h5": names[2]}


def test_files_from_elsewhere_are_left_alone():
    OUT.mkdir()
    with h5py.File(OUT / "a.h5", "w") as file:
        file["measurements"] = [1.0]
    before = (OUT / "a.h5").read_bytes()
    assert outcomes(tiny("a.yaml")) == ["ok"]
    assert results() == ["a-2.h5", "a.h5"] and (OUT / "a.h5").read_bytes() == before


def test_names_stay_inside_the_folder_and_stay_text():
    names = ["../../up", "=1+1", "'@a;-b'", "θ" * 300]
    batch.run_batch([tiny("+.a.yaml")], OUT, vary={"name": names})
    assert sorted(path.name for path in Path().iterdir()) == ["+.a.yaml", "line.csv", "out"]
    assert len(results()) == 4
    rows = read_summary(OUT)
    assert [row["name"] for row in rows] == ["../../up", "'=1+1", "'@a;'-b", names[3]]
    assert {row["problem"] for row in rows} == {"'+.a.yaml"}


@pytest.mark.parametrize("place", ["", "out/"])
def test_a_chain_runs_backwards_and_follows_its_target(place):
    chain = [tiny("a.yaml", into(f"{place}b.h5")), tiny("b.yaml", into(f"{place}c.h5"))]
    assert outcomes(*chain, tiny("c.yaml")) == ["ok"] * 3
    assert outcomes(*chain, "c.yaml") == ["skipped"] * 3
    assert outcomes(*chain, tiny("c.yaml", ("x: 0.5", "x: 0.3"))) == ["ok"] * 3
    margins = compose({name: load(OUT / name) for name in results()}, shift=["x"]).margins
    assert 0 < margins[0, 1] < 0.01 and 0 < margins[1, 2] < 0.01
    assert outcomes(*chain, tiny("c.yaml", INFEASIBLE)) == ["blocked", "blocked", "infeasible"]
    assert results() == []


def test_each_variation_has_its_own_chain():
    problems = tiny("a.yaml", into("b.h5")), tiny("b.yaml")
    assert outcomes(*problems, vary={"parameters.gust": [0.1, 0.2]}) == ["ok"] * 4


def test_a_target_outside_the_batch_is_watched():
    problem = tiny("a.yaml", into("other/b.h5"))
    assert outcomes(problem) == ["bad_input"]
    for width in ("0.5", "0.3"):
        outcomes(tiny("b.yaml", ("x: 0.5", f"x: {width}")), folder="other")
        assert outcomes(problem) + outcomes(problem) == ["ok", "skipped"]


def test_a_circle_is_refused():
    circle = tiny("a.yaml", into("b.h5")), tiny("b.yaml", into("a.h5"))
    assert outcomes(*circle, tiny("c.yaml")) == ["bad_input", "bad_input", "ok"]
    assert "circle" in read_summary(OUT)[0]["message"]


@pytest.mark.parametrize(
    "arguments",
    [["-o", "a.yaml"], ["-o", OUT, "--jobs", "0"], ["-o", OUT, "--jobs", "2", "--scheduler", "x"]],
)
def test_bad_usage(arguments):
    assert run("batch", tiny("a.yaml"), *arguments).exit_code == 2
    assert not OUT.exists()
