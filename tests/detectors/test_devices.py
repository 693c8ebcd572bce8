import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import numpy as np
import pytest
import torch
import yaml
from lightning.fabric.accelerators import MPSAccelerator
from matplotlib.figure import Figure

import usvnet
from usvnet import diagnosis
from usvnet.audio import Recording
from usvnet.detectors import devices, known_calls
from usvnet.detectors.devices import choose_device
from usvnet.pipeline.jobs import detector_for
from usvnet.settings import detection_settings
from usvnet.training.fitting import Hardware, new_trainer

from commands import usvnet_command
from signals import call_train, hiss, mixed, save, sweep
from stand_in_gpu import GPU, forget_tests, no_kernel

MICROPHONES_M = np.array([[-0.2, -0.2, 0.3], [0.2, -0.2, 0.3], [0.2, 0.2, 0.3], [-0.2, 0.2, 0.3]])
META = torch.device("meta")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    save(folder / "a.wav", call_train(0.6)[0])
    (folder / "a.csv").write_text("start_s,end_s\n0.1,0.14\n")
    delays_s = np.linalg.norm(MICROPHONES_M - [0.05, 0.1, 0.03], axis=1) / 344
    channels = [mixed(hiss(0.2, seed), (0.1 + at, sweep(55e3, 75e3, 0.04))) for seed, at in enumerate(delays_s)]
    save(folder / "array.wav", np.column_stack(channels))
    (folder / "array.yaml").write_text(yaml.safe_dump({"microphones_m": MICROPHONES_M.tolist()}))
    return folder


def detected(method):
    def step(inputs, out, device):
        run = usvnet.detect(inputs / "a.wav", out, method=method, device=device, progress=False)
        return run.calls[["start_s", "end_s", "mean_freq_hz", "score"]]

    return step


def imported(inputs, out, device):
    run = usvnet.import_calls(inputs / "a.csv", inputs / "a.wav", out, device=device, progress=False)
    return run.contours.freq_hz


def embedded(inputs, out, device):
    return usvnet.detect(inputs / "a.wav", out, device="cpu", progress=False).embeddings(device=device, progress=False)


def located(inputs, out, device):
    run = usvnet.detect(inputs / "array.wav", out, device="cpu", progress=False)
    # The map takes longer than all the rest.
    with patch("usvnet.localisation.step.draw_map", return_value=Figure((1, 1))):
        usvnet.locate(run, array=inputs / "array.yaml", device=device, progress=False)
    return run.locations[["x_m", "y_m"]]


def sorted_files(inputs, out, device):
    return usvnet.sort_files(inputs / "a.wav", out, device=device, progress=False).select_dtypes("number")


# Each step, and an operation that it needs but simple arithmetic does not.
STEPS = {
    "net": (detected("net"), "conv2d"),
    "lmt": (detected("lmt"), "avg_pool1d"),
    "usvseg": (detected("usvseg"), "log_"),
    "import": (imported, "conv2d"),
    "embed": (embedded, "conv2d"),
    "locate": (located, "fft_ifft"),
    "sort": (sorted_files, "conv2d"),
}


@pytest.fixture(scope="module", params=STEPS)
def step(request, inputs, tmp_path_factory):
    """The step as a function of the device, the operation to break, and the CPU's answer."""
    function, operation = STEPS[request.param]

    def on(device):
        return np.asarray(function(inputs, tmp_path_factory.mktemp("step") / "out", device), float)

    expected = on("cpu")
    assert expected.size
    return on, operation, expected


def notices(caplog):
    return [record.getMessage() for record in caplog.records if "usvnet doctor" in record.getMessage()]


def test_a_good_gpu_is_used_and_is_free_while_audio_is_read(step, gpu, caplog, monkeypatch):
    on, operation, expected = step
    on("auto")
    gpu.forget_traffic()
    read, was_locked = Recording.read, []
    monkeypatch.setattr(Recording, "read", lambda *a: was_locked.append(devices._ACCELERATOR_TURN.locked()) or read(*a))
    monkeypatch.setattr("os.sched_getaffinity", lambda _process: {0}, raising=False)
    np.testing.assert_allclose(on("auto"), expected, rtol=1e-3, atol=1e-3)
    assert operation in gpu.used
    assert was_locked and not any(was_locked)
    assert not notices(caplog)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (no_kernel, "(CUDA error: no kernel image is available for execution on the device)"),
        (lambda result: result.roll(1, -1), "gives wrong answers"),
    ],
    ids=["raises", "wrong"],
)
def test_a_bad_gpu_gives_way_to_the_cpu_unless_it_was_named(step, gpu, caplog, fault, words):
    on, operation, expected = step
    gpu.broken[operation] = fault
    np.testing.assert_array_equal(on("auto"), expected)
    (line,) = notices(caplog)
    assert line.startswith("Using the CPU, because mps ") and words in line and "\n" not in line
    with pytest.raises(usvnet.UsageError, match=r"The device mps .* Use --device cpu"):
        on("mps")


@pytest.mark.parametrize("method", ["net", "lmt", "usvseg"])
def test_a_thread_that_waits_its_turn_holds_no_memory_of_the_gpu_or_pinned_for_it(gpu, monkeypatch, method):
    detector = detector_for(detection_settings(method=method), "mps")
    tiles, is_waiting = detector.tiles(known_calls.known_track(1)), threading.Barrier(9, timeout=60)

    class Busy:
        def __enter__(self):
            is_waiting.wait()
            raise InterruptedError

        def __exit__(self, *_error):
            pass

    gpu.forget_traffic()
    monkeypatch.setattr(devices, "_ACCELERATOR_TURN", Busy())
    monkeypatch.setattr(torch.Tensor, "pin_memory", lambda values: gpu.uploads.append(values.numel()) or values)
    with ThreadPoolExecutor(8) as pool:
        scans = [pool.submit(detector.scan, tiles) for _ in range(8)]
        is_waiting.wait()
    assert all(isinstance(scan.exception(), InterruptedError) for scan in scans)
    assert not gpu.uploads


def test_a_gpu_that_answers_nan_is_not_used(gpu):
    gpu.broken["matmul"] = lambda result: result * torch.nan
    assert choose_device("auto").type == "cpu"


def test_a_second_card_is_used_if_the_first_fails(gpu, monkeypatch, caplog):
    monkeypatch.setattr(devices, "find_gpus", lambda: {"cuda": META, "cuda:0": META, "cuda:1": GPU})
    assert choose_device("auto") == choose_device("auto") == choose_device("cuda:1") == GPU
    (line,) = notices(caplog)
    assert line.startswith("Using cuda:1, because cuda:0 fails at simple arithmetic (")
    with pytest.raises(usvnet.UsageError, match="The device cuda fails"):
        choose_device("cuda")


def test_a_card_that_torch_counts_but_cannot_use_costs_no_file(inputs, tmp_path, monkeypatch, request):
    if torch.cuda.is_available():
        pytest.skip("this machine has a CUDA GPU")
    request.addfinalizer(forget_tests)
    monkeypatch.setattr(devices, "has_gpu_driver", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    status, _, err = usvnet_command("detect", inputs / "a.wav", "-o", tmp_path / "run")
    assert (status, err.count("Warning: Using the CPU, because cuda:0 fails")) == (0, 1)
    assert len(usvnet.open_run(tmp_path / "run").calls) == 2
    assert usvnet_command("detect", inputs / "a.wav", "-o", tmp_path / "named", "--device", "cuda").status == 2
    assert usvnet_command("detect", inputs / "a.wav", "-o", tmp_path / "named", "--device", "cpu").status == 0


def test_a_device_is_tested_once_however_many_threads_ask(gpu):
    asked = []
    test = devices.DeviceTest("counting", lambda device: asked.append(device.type) or [np.ones(1)])
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: choose_device("auto", test), range(16))) == {GPU}
    assert asked == ["cpu", "mps"]


def test_a_workers_fallback_reaches_the_user_once(inputs, tmp_path, gpu, caplog):
    from distributed import LocalCluster

    gpu.broken["conv2d"] = no_kernel
    files, options = [inputs / "a.wav", inputs / "array.wav"], {"progress": False, "merge_gap_ms": 11}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None) as cluster:
        run = usvnet.detect(files, tmp_path / "auto", scheduler=cluster.scheduler_address, **options)
        assert run.files.n_calls.tolist() == [2, 1]
        assert len([line for line in notices(caplog) if line.startswith("Worker on ")]) == 1
        with pytest.raises(usvnet.UsageError, match=r"Worker on .*: The device mps fails"):
            usvnet.detect(files, tmp_path / "named", scheduler=cluster.scheduler_address, device="mps", **options)


def test_a_trainer_tests_its_accelerator(gpu, monkeypatch, caplog):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    assert new_trainer(Hardware(), 1, []).strategy.root_device.type == "mps"
    forget_tests()
    gpu.broken["batch_norm"] = lambda result: 2 * result
    assert new_trainer(Hardware(), 1, []).strategy.root_device.type == "cpu"
    assert notices(caplog)[0].startswith("Using the CPU, because mps:0 gives wrong answers in training.")
    with pytest.raises(usvnet.UsageError, match="Use --accelerator cpu"):
        new_trainer(Hardware("mps"), 1, [])


def test_the_doctor_tells_what_each_device_is_good_for(gpu, monkeypatch, tmp_path):
    monkeypatch.setattr(diagnosis, "_N_TIMED_CALLS", 4)
    monkeypatch.chdir(tmp_path)
    gpu.broken["kthvalue"] = no_kernel
    status, out, _ = usvnet_command("doctor")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert status == 0 and f"torch {torch.__version__}" in lines and f"usvnet {usvnet.__version__}" in lines
    timed = [line.split(" right, ")[0] for line in lines if line.endswith("times real time")]
    assert timed == [
        f"{own} method" for own in ("cpu the net", "cpu the lmt", "cpu the usvseg", "mps the net", "mps the lmt")
    ]
    (unusable,) = [line for line in lines if "NOT USABLE" in line]
    assert unusable.startswith("mps the usvseg method") and "no kernel image" in unusable
    assert {"mps embedding calls right", "mps locating calls right", "mps training right"} <= set(lines)
    assert not list(tmp_path.iterdir())


def test_the_doctor_notices_a_cpu_that_is_wrong(monkeypatch):
    right = known_calls.known_samples
    monkeypatch.setattr(diagnosis, "_N_TIMED_CALLS", 4)
    monkeypatch.setattr(known_calls, "known_samples", lambda n_calls, **_: right(n_calls, delay_s=0.02))
    monkeypatch.setattr(devices, "find_gpus", dict)
    status, out, _ = usvnet_command("doctor")
    assert (status, out.count("wrong times or frequencies")) == (1, 3)
