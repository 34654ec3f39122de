import json
import os
import signal
import subprocess
import sys

import pytest

import lsqlp_xp as lx
from lsqlp_xp._cli import main, reproduce, selfcheck
from lsqlp_xp._cli.arguments import FAMILIES

MODELS = {
    "optimal": "Maximize x + 2 größe + 1\nSubject To\n x + größe <= 4\nEnd",
    "infeasible": "Minimize x\nSubject To\n x + y <= -4\nEnd",
    "unbounded": "Minimize - x\nSubject To\n x + y >= 4\nEnd",
}
COMMAND = [sys.executable, "-m", "lsqlp_xp"]


@pytest.fixture
def run(capsys):
    def run_command(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run_command


@pytest.fixture
def model(tmp_path):
    def write(text):
        (path := tmp_path / "model.lp").write_text(text, encoding="utf-8")
        return path

    return write


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("name", "status", "fun"), [("optimal", 0, 9), ("infeasible", 2, None), ("unbounded", 3, None)]
)
def test_solve_reports_every_decided_status(run, model, name, status, fun):
    code, out, err = run("solve", model(MODELS[name]), "--json")
    report = strict_json(out)
    assert (code, err, report["status"], report["status_name"]) == (0, "", status, name)
    assert report["fun"] == pytest.approx(fun)
    assert len(report["x"]) == len(report["column_names"]) == 2
    assert name in run("solve", model(MODELS[name]))[1]


def test_solve_prints_the_solution_on_request(run, model):
    assert run("solve", model(MODELS["optimal"]), "--solution")[1].split()[-4:] == ["x", "0", "größe", "4"]


def test_undecided_has_its_own_exit_code(run, model):
    code, out, _ = run("solve", model(MODELS["optimal"]), "--json", "--maxiter", 0)
    assert (code, strict_json(out)["status_name"]) == (1, "limit")
    assert run("batch", "dax-random", "--size", 3, "--maxiter", 1)[0] == 1


def test_bad_input_gets_one_line_and_its_own_exit_code(run, model, tmp_path):
    for words, cause in [
        (["solve", tmp_path / "absent.mps"], "absent.mps: No such file"),
        (["solve", tmp_path], str(tmp_path)),
        (["solve", model(MODELS["optimal"]), "--method", "simplex"], "method must be"),
        (["solve", model(MODELS["optimal"]), "--max-memory", 10], "too large"),
        (["batch", "hilbert", "--seed", 1], "--seed does not apply"),
        (["batch", "assignment", "--size", 1, "--device", "cuda:99"], "cannot be used"),
    ]:
        code, out, err = run(*words, "--json")
        assert code == 2 and cause in strict_json(out)["error"]
        assert cause in err and err.count("\n") == 1


@pytest.mark.parametrize("words", [[], ["batch", "other"], ["batch", "assignment", "--size", "1.5"]])
def test_a_bad_command_line_is_bad_input(run, words):
    with pytest.raises(SystemExit, match="2"):
        run(*words)


def test_solve_gets_netlib_models_right(run, data_dir):
    expected = json.loads((data_dir / "netlib" / "expected.json").read_text())
    for name in ("afiro", "sc50a", "share2b"):
        report = strict_json(run("solve", data_dir / "netlib" / f"{name}.mps.gz", "--json")[1])
        assert report["status_name"] == expected[name]["status"]
        assert report["fun"] == pytest.approx(expected[name]["fun"], rel=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_batch_solves_every_family(run, family):
    seeded = family.startswith(("dax", "assignment"))
    flags = [] if family == "cycling" else ["--n", 6, *(["--size", "1e1", "--seed", 2] if seeded else [])]
    code, out, err = run("batch", family.replace("-", "_"), *flags, "--json")
    report = strict_json(out)
    assert (code, err) == (0, "") and report["problems_per_second"] > 0
    assert report["statuses"]["optimal"] == (10 if seeded or family == "cycling" else 1)


def test_batch_prints_statuses_engine_and_rate(run):
    out = run("batch", "dax-random", "--size", 5, "--engine", "array")[1]
    assert "5 optimal" in out and "array" in out and "problems/s" in out


def test_reproduce_passes_each_table_the_flags_it_takes(run, monkeypatch):
    tables = {"one-a": lambda problems=1: f"a{problems}", "two": lambda max_size=2: f"b{max_size}"}
    monkeypatch.setattr(reproduce, "TABLES", tables)
    assert run("reproduce", "--problems", 7)[1].split() == ["a7", "b2"]
    assert run("reproduce", "one_a", "--max-size", 7)[1].split() == ["a1"]
    assert run("reproduce", "--list")[1].split() == list(tables)
    code, _, err = run("reproduce", "three")
    assert code == 2 and "one-a, two" in err


def test_devices_gives_reasons_and_the_checks_outcome(run, monkeypatch):
    code, out, _ = run("devices")
    assert code == 0 and all(device.name in out and device.reason in out for device in lx.devices())
    monkeypatch.setattr(selfcheck, "check_devices", lambda show: (show("answers differ"), False))
    code, out, _ = run("devices", "--check")
    assert code == 1 and "answers differ" in out


def test_solve_needs_no_extra_and_no_unicode_terminal(model):
    absent = ("highspy", "scipy", "numba", "llvmlite", "dask")
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({absent}));"
        "from lsqlp_xp._cli import main; sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "solve", model(MODELS["optimal"]), "--solution"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr) == (0, b"") and b"optimal" in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_ends_it_quietly(model):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, "solve", model(MODELS["optimal"])], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_ends_it_cleanly():
    terminal, stderr = os.openpty()
    words = ["batch", "assignment", "--n", "7", "--size", "100000", "--engine", "array"]
    # A shell's background job inherits an ignored SIGINT.
    with subprocess.Popen(
        [*COMMAND, *words], stderr=stderr, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        os.close(stderr)
        shown = b""
        while b"/100,000 problems" not in shown:
            shown += os.read(terminal, 1000)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(terminal, 1000)
    os.close(terminal)
    assert process.returncode == 130 and b"Traceback" not in shown


def test_integers_show_the_bound_and_the_nodes(run, model):
    text = "Maximize 6 x + 5 y + 4 z\nSubject To\n 5 x + 3 y + 3 z <= 7\nBinary\n x y z\nEnd"
    code, out, _ = run("solve", model(text), "--json")
    report = strict_json(out)
    assert (code, report["x"], report["bound"]) == (0, [0, 1, 1], pytest.approx(9)) and report["nodes"] > 1
    shown = dict(line.split(None, 1) for line in run("solve", model(text))[1].splitlines())
    assert (float(shown["bound"]), int(shown["nodes"])) == (pytest.approx(9), report["nodes"])
    code, out, _ = run("solve", model(text), "--json", "--node-limit", 1)
    assert (code, strict_json(out)["status_name"]) == (1, "limit") and strict_json(out)["bound"] >= 9
    code, _, error = run("solve", model(text), "--mip-rel-gap", -1)
    assert code == 2 and "mip_rel_gap" in error
    assert not {"bound", "nodes"} & strict_json(run("solve", model(MODELS["optimal"]), "--json")[1]).keys()


def test_solve_shows_why_a_model_is_infeasible(run, model):
    path = model("Minimize x\nSubject To\n spare: x - y <= 9\n cap: x + y <= -4\nEnd")
    code, out, _ = run("solve", path)
    assert code == 0 and "lx.conflict" not in out
    assert out.endswith("     cap  x + y <= -4\n  bounds  x >= 0\n  bounds  y >= 0\n")
    found = strict_json(run("solve", path, "--json")[1])["conflict"]
    assert found == {"rows": [False, True], "bounds": [True, True], "status": 2, "irreducible": True}
    assert "cap" not in run("solve", path, "--no-conflict")[1]
    assert strict_json(run("solve", model(MODELS["optimal"]), "--json")[1])["conflict"] is None
