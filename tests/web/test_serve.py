import os
import signal

import httpx

from usvnet.web.server import listen

from commands import start_usvnet, usvnet_command


def test_it_serves_on_loopback_until_ctrl_c_and_leaves_no_uploads(run, scratch):
    environment = os.environ | {"TMPDIR": str(scratch), "USVNET_TOKEN": "", "USVNET_PROJECTS": str(scratch)}
    # A shell starts background jobs with this signal ignored.
    with start_usvnet(
        "serve", run, "--port", 0, env=environment, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as server:
        try:
            url = server.stdout.readline().split()[-1]
            assert url.startswith("http://127.0.0.1:")
            with httpx.Client(base_url=url, trust_env=False, timeout=120) as client:
                assert client.get("/api/runs/main").json()["files"]["n_calls"] == [8, 4, None]
                client.post("/api/uploads", json={"files": [{"name": "a.wav", "size": 1}]}).raise_for_status()
            assert list(scratch.glob(".uploads/*/audio"))
        finally:
            server.send_signal(signal.SIGINT)
        assert server.communicate()[1] == "" and server.returncode == 0
    assert not list(scratch.glob("usvnet-serve-*"))
    assert not list(scratch.glob(".uploads/*"))


def test_a_port_in_use_is_refused_if_asked_for_and_else_passed_over():
    with listen("127.0.0.1", 0, may_move=False) as taken:
        port = taken.getsockname()[1]
        refusal = usvnet_command("serve", "--port", port)
        assert refusal.status == 2 and f"Port {port} is in use" in refusal.err
        with listen("127.0.0.1", port, may_move=True) as other:
            assert other.getsockname()[1] > port


def test_a_folder_that_is_no_run_is_refused(tmp_path):
    refusal = usvnet_command("serve", tmp_path)
    assert refusal.status == 2 and "not a usvnet run" in refusal.err
