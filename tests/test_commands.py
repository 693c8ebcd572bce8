import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

import usvnet

from commands import usvnet_command
from signals import call_train, save


def modules_loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True).stderr.split()
    )


def test_help_loads_no_numerical_library():
    modules = modules_loaded_by("sys.argv = ['usvnet', '--help']; from usvnet.cli import main; main()")
    assert "typer" in modules
    assert not modules & {"numpy", "torch", "pandas", "pydantic"}


def test_inference_never_imports_training(tmp_path):
    audio = save(tmp_path / "a.wav", call_train(1)[0])
    modules = modules_loaded_by(f"import usvnet; usvnet.detect({str(audio)!r}, {str(tmp_path / 'run')!r}).calls")
    assert "usvnet.detectors.net.detector" in modules
    assert not modules & {"lightning", "usvnet.training"}


def test_the_default_method_needs_no_torch_after_its_first_run(tmp_path):
    audio = save(tmp_path / "a.wav", call_train(1)[0])
    usvnet.detect(audio, tmp_path / "first")
    modules = modules_loaded_by(
        f"import usvnet; usvnet.detect({str(audio)!r}, {str(tmp_path / 'run')!r}, device='cpu')"
    )
    assert "torch" not in modules
    assert len(usvnet.open_run(tmp_path / "run").calls) == 4


@pytest.mark.parametrize(("method", "least_f1"), [("net", 0.95), ("lmt", 0.75)])
def test_demo(tmp_path, method, least_f1):
    result = usvnet_command("demo", "-o", tmp_path, "--method", method)
    assert (result.status, "simulated" in result.out) == (0, True)
    run = usvnet.open_run(tmp_path)
    assert list(run.files.file) == ["simulated_mouse.wav"]
    assert run.evaluate(tmp_path / "audio").f1[0] > least_f1
    assert matplotlib.image.imread(tmp_path / "spectrogram.png").std() > 0.1
    assert usvnet_command("demo", "-o", tmp_path, "--method", method).status == 0


@pytest.mark.parametrize(
    ("peer", "expected"),
    [
        ("usvseg", [0.914, 0.800, 0.848]),
        ("mupet", [0.845, 0.763, 0.289]),
        ("vocalmat", [0.830, 0.714, 0.797]),
        ("deepsqueak", [0.825, 0.784, 0.381]),
    ],
)
def test_evaluate_reproduces_the_published_peer_scores(data, tmp_path, peer, expected):
    folder = data / "mouse-labelled"
    assert usvnet_command("import", folder / "peers" / peer, "--audio", folder, "-o", tmp_path / "run").status == 0
    result = usvnet_command("evaluate", tmp_path / "run", "--labels", folder / "labels", "-o", tmp_path / "scores.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "scores.csv").f1, expected, atol=0.0005)
    assert all(f"{f1:.3f}" in result.out for f1 in expected)


def test_evaluate_leaves_out_unlabelled_and_failed_recordings_and_says_so(tmp_path):
    for name in "ab":
        save(tmp_path / "audio" / f"{name}.wav", call_train(1)[0])
    (tmp_path / "audio" / "c.wav").touch()
    for name in "ac":
        (tmp_path / "audio" / f"{name}.csv").write_text("0.1,0.14\n0.35,0.39\n")
    run = usvnet.detect(tmp_path / "audio", tmp_path / "run")
    assert run.evaluate(tmp_path / "audio").loc[0, ["precision", "recall"]].tolist() == [0.5, 1]
    warnings = usvnet_command("evaluate", run.path, "--labels", tmp_path / "audio", "--per-file").err
    assert "no label file and are left out, such as b.wav" in warnings
    assert "failed in this run and are not scored, such as c.wav" in warnings


def test_shapes_with_manual_labels(tmp_path):
    table, labels, out = tmp_path / "contours.txt", tmp_path / "manual.csv", tmp_path / "shapes.csv"
    table.write_text(
        "#\tDuration (s)\tstart time\tend time\tPf (0ms)\tPf (10ms)\tPf (20ms)\tPf (30ms)\n"
        "1\t0,025\t1,1\t1,125\t50000\t56000\t65000\n"
        "2\t0,035\t1,3\t1,335\t50000\t56000\t56500\t51000\n"
        "3\t0,005\t1,5\t1,505\t60000\n"
    )
    assert usvnet_command("shapes", table, "-o", out).status == 0
    assert list(pd.read_csv(out)["shape"]) == ["upward", "peak", "short"]
    labels.write_text("start_s,shape\n1.301,harmonic\n")
    assert usvnet_command("shapes", table, "-o", out, "--labels", labels).status == 2
    assert usvnet_command("shapes", table, "-o", out, "--labels", labels, "--overwrite").status == 0
    assert list(pd.read_csv(out)["shape"]) == ["upward", "harmonic", "short"]
    assert usvnet_command("shapes", table, "-o", table, "--overwrite").status == 2


def test_plot_draws_the_contours_of_the_span_asked_for(tmp_path):
    run = usvnet.detect(save(tmp_path / "$a$.wav", call_train(2)[0]), tmp_path / "run")
    (points,) = run.plot(start_s=0.5, end_s=1).axes[1].lines
    expected = run.contours[run.contours.time_s.between(0.5, 1)]
    np.testing.assert_allclose(points.get_xydata(), expected[["time_s", "freq_hz"]] / [1, 1000])
    assert usvnet_command("plot", run.path, "-o", tmp_path / "a.svg").status == 0
    assert usvnet_command("plot", run.path, "-o", tmp_path / "a.png", "--start-s", 5).status == 2


def test_a_folder_that_is_no_run(tmp_path):
    result = usvnet_command("evaluate", tmp_path, "--labels", tmp_path)
    assert (result.status, "not a usvnet run" in result.err) == (2, True)


def test_every_package_goes_into_the_wheel():
    root = Path(__file__).parents[1]
    setup = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join((package, *path.parent.relative_to(root / folder).parts))
        for package, folder in setup["package-dir"].items()
        for path in (root / folder).rglob("*.py")
    }
    assert found == set(setup["packages"])


def test_every_public_name_exists():
    assert all(getattr(usvnet, name) for name in usvnet.__all__)
    assert {name for names in usvnet._NAMES_BY_MODULE.values() for name in names} < set(usvnet.__all__)
