import json
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest

SEMICOLONS = "Year;Catch;CPUE\n" + "".join(
    f"{2000 + i};{catch},5;{index}\n"
    for i, (catch, index) in enumerate(
        zip(
            [300, 450, 700, 900, 1000, 950, 800, 600, 450, 400, 420, 480],
            ["2,1", "2,0", "1,9", "1,6", "1,3", "ns", "0,9", "0,85", "0,95", "1,0", "1,2", "1,25"],
            strict=True,
        )
    )
)


@pytest.mark.parametrize("command", ["--help", "list"])
def test_help_and_list_do_not_import_pymc(command):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bayeshom", command],
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0 and (
        "cape-aspm" in result.stdout or "sensitivity" in result.stdout
    )
    assert "pymc" not in result.stderr and "pandas" not in result.stderr


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("check cape-aspm", ["matplotlib", "scipy.stats", "arviz_stats", "nutpie"]),
        ("fit southern-schaefer --map --out fit", ["scipy.stats", "arviz_stats", "nutpie"]),
    ],
)
@pytest.mark.slow
def test_a_command_imports_only_what_it_uses(command, unused, tmp_path):
    code = f"""
import atexit, sys
atexit.register(lambda: print("Imported:", *sorted(set({[*unused, "pymc"]}) & set(sys.modules))))
from bayeshom.cli import main
main()
"""
    arguments = [sys.executable, "-c", code, *command.split()]
    result = subprocess.run(arguments, capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 0 and result.stdout.endswith("Imported: pymc\n")


@pytest.mark.slow
def test_a_semicolon_csv_gives_a_report_in_two_commands(run, tmp_path):
    (tmp_path / "stock.csv").write_text(SEMICOLONS)
    assert run("init", "--from-tables", "stock.csv", "stock")[0] == 0
    assert run("fit", "stock", "--out", "fit")[0] == 0
    assert "1000.5" in (tmp_path / "fit/ices_summary.csv").read_text()


@pytest.mark.slow
def test_a_fit_and_its_studies_end_in_one_report(run, tmp_path):
    assert run("init", "southern-amish-simulated", "mine")[0] == 0
    assert "sigma_recruitment" in run("priors", "mine")[1]
    assert "simulated" in run("check", "mine")[1]
    commands = [
        "fit mine --map --set last_year=2014 --out fit",
        "refpoints fit --replicates 50 --blim 123456",
        "forecast fit --catch 20000",
        "project fit --advice-rule --replicates 50",
        "diagnose fit",
        "retro mine --map --peels 2 --out fit",
        "simtest mine --map --replicates 3 --out fit/simulated",
        "profile mine --parameter steepness --out fit",
        "fit mine --map --set steepness=0.6 --out other",
        "compare fit other --out fit",
        "report fit",
    ]
    for command in commands:
        status, text = run(*command.split())
        assert status == 0, text
    assert "with 8 studies" in text
    assert "Blim 123 kt" in (tmp_path / "fit/report.html").read_text()
    assert {"objective", "objective_terms", "max_gradient"} <= set(
        json.loads((tmp_path / "fit/run.json").read_text())
    )
    assert run(*commands[0].split())[0] == run(*commands[1].split())[0] == 2


@pytest.mark.slow
def test_not_converged_is_written_and_marked(run, tmp_path):
    status, text = run("fit", "southern-schaefer", "--draws", 30, "--out", "fit")
    assert status == 3 and "NOT CONVERGED" in text
    assert json.loads((tmp_path / "fit/run.json").read_text())["converged"] is False
    assert run("sensitivity", "fit")[0] == run("project", "fit")[0] == 3
    assert "converged" in (tmp_path / "fit/project.csv").read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit cape --out x", "Valid names: cape-aspm"),
        ("fit cape-aspm --variant V9 --out x", "base, V1"),
        ("fit cape-aspm --priors wider --out x", "Did you mean 'wide'"),
        ("fit cape-aspm --set last_yaer=2000 --out x", "Did you mean 'last_year'"),
        ("fit cape-aspm --set last_year=2030 --out x", "cannot end in 2030"),
        ("fit cape-aspm --set steepness --out x", "KEY=VALUE"),
        ("fit cape-aspm --classical --out x", "no classical estimator"),
        ("simtest cape-aspm --scenario low-f --out x", "self, bootstrap, calibration"),
        ("profile cape-aspm --parameter steepness=0:2:3 --out x", "outside the parameter's range"),
        ("forecast nowhere", "no saved fit"),
        ("init x", "Give a MODEL"),
        ("init --from-tables absent.csv x", "no such file"),
    ],
)
def test_bad_input_is_status_2_and_writes_nothing(run, tmp_path, command, message):
    status, text = run(*command.split())
    assert status == 2 and message in text
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "command", ["fit --draws 40000", "simtest --map --replicates 3000 --workers 2"]
)
@pytest.mark.slow
def test_ctrl_c_leaves_earlier_results_whole(run, tmp_path, command):
    assert run("fit", "southern-schaefer", "--map", "--out", "fit")[0] == 0
    before = {path: path.read_bytes() for path in (tmp_path / "fit").iterdir()}
    verb, *options = command.split()
    process = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "bayeshom",
            verb,
            "southern-schaefer",
            *options,
            "--out",
            "fit",
            "--force",
        ],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    time.sleep(12)  # any moment before the end must do
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert {path: path.read_bytes() for path in before} == before


def test_version(run):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert run("--version") == (0, f"bayeshom {project['version']}\n")


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("fit southern-schaefer --map --draws 0", "--draws"),
        ("fit southern-schaefer --laplace --chains 999", "--chains"),
        ("fit southern-schaefer --classical --target-accept 7", "--target-accept"),
        ("fit southern-schaefer --classical --seed 3", "--seed"),
        ("fit southern-schaefer --starts 500", "--starts"),
        ("retro southern-schaefer --map --tune 7", "tune"),
        ("retro southern-schaefer --map --fixed-window", "fixed_window"),
        ("retro southern-schaefer --workers 2 --scheduler tcp://127.0.0.1:1", "workers"),
        ("simtest southern-schaefer --map --draws 7", "draws"),
        ("simtest southern-schaefer --scenario bootstrap --chains 2", "chains"),
        ("sensitivity saved --quick --refit", "refit"),
        ("sensitivity saved --quick --draws 50", "draws"),
        ("sensitivity saved --no-advice --blim 5", "blim"),
        ("sensitivity saved --quick --against default", "quick"),
        ("diagnose saved --workers 2", "workers"),
        ("init southern-schaefer --fbar 2-4", "--fbar"),
        ("init southern-schaefer --sheet Data", "--sheet"),
        ("init southern-schaefer --kind sam", "--kind"),
    ],
)
def test_an_option_without_effect_is_refused(run, tmp_path, command, option):
    shutil.copytree(Path(__file__).parents[1] / "formats/2/fit", "saved")
    destination = ["out"] if command.startswith("init") else ["--out", "out"]
    status, text = run(*command.split(), *destination)
    assert status == 2 and f"Error: {option} does not apply" in text
    assert not (tmp_path / "out").exists()
