"""Who may see this computer's folders, and which. Every path here lies in the test's own folder."""

import shutil
from pathlib import PurePosixPath, PureWindowsPath

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from starlette.exceptions import HTTPException

from usvnet.web.access import Access
from usvnet.web.names import dropped_path, folder_name
from usvnet.web.projects.roots import Roots
from usvnet.web.projects.workspace import Workspace

from commands import usvnet_command

TOKEN = "a-token-of-some-length"
STRETCH = {"start_s": 0, "seconds": 1, "settings": {}}


@pytest.fixture
def workspace(tmp_path, run):
    """The one root is `lab`. `lab-private` begins with the same letters, and holds a copy of it."""
    shutil.copytree(run.parent, tmp_path / "lab-private")
    return Workspace(tmp_path / "projects", Roots([run.parent]))


@pytest.fixture
def api(client):
    return "/api/projects/" + client.post("/api/projects", json={"name": "New"}).json()["id"]


def test_projects_and_folders_need_the_token_on_loopback_too_but_the_older_pages_do_not(connect, project, run):
    client = connect(run)
    own = f"/api/projects/{project.id}"
    locked = ["/projects", f"/projects/{project.id}/settings", f"/runs/{project.id}", f"/api/runs/{project.id}"]
    locked += ["/api/projects", "/api/folders", f"{own}/audio", f"{own}/jobs", f"{own}/zip"]
    client.get("/?token=another-token-of-some-length")
    assert {client.get(path).status_code for path in locked} == {401}
    assert client.delete(own).status_code == client.post("/api/projects", json={"name": "a"}).status_code == 401
    assert {client.get(path).status_code for path in ("/", "/drop", "/api/uploads", "/api/runs/main")} == {200}
    assert client.app.state.access.secret not in client.get("/drop").text + client.get("/projects").text
    client.get("/", params={"token": client.app.state.access.secret})
    assert {client.get(path).status_code for path in locked} == {200}


def test_every_route_of_a_project_asks_for_the_token(connect, project):
    client = connect()
    routes = {path: methods for path, methods in client.app.openapi()["paths"].items() if "project" in path}
    assert {"/projects", "/api/opened-projects", "/api/projects/{project_id}/trial"} < set(routes)
    for path, methods in routes.items():
        address = "/".join("a" if "{" in part else part for part in path.replace("{project_id}", project.id).split("/"))
        assert {client.request(method, address, json={}).status_code for method in methods} == {401}, path


def test_each_start_has_a_token_of_its_own():
    assert len({Access("127.0.0.1").secret for _ in range(3)}) == 3 and len(Access("127.0.0.1").secret) >= 32


def test_a_listing_leaves_out_hidden_names_and_links_that_lead_out(client, run, tmp_path):
    lab = run.parent
    (lab / ".ssh").mkdir()
    (lab / "out").symlink_to(tmp_path / "lab-private")
    (lab / "near").symlink_to(lab / "audio")
    listing = client.get("/api/folders").json()
    assert [(entry["name"], entry["kind"]) for entry in listing["entries"]] == [
        ("audio", "folder"),
        ("near", "folder"),
        ("run", "run"),
    ]
    assert listing["parent"] is None
    inner = client.get("/api/folders", params={"path": str(lab / "near")}).json()
    assert (inner["path"], inner["parent"]) == (str(lab / "audio"), str(lab))


@pytest.mark.parametrize(
    "way", ["{t}/lab-private", "{t}/lab/../lab-private", "{t}/lab/out", "{t}/lab/out/..", "{t}", ".."]
)
def test_paths_outside_the_roots_are_refused_alike_whether_or_not_they_exist(client, api, tmp_path, way):
    (tmp_path / "lab" / "out").symlink_to(tmp_path / "lab-private")
    for path in (way.format(t=tmp_path) + tail for tail in ("", "/run", "/absent")):
        answers = [
            client.get("/api/folders", params={"path": path}),
            client.post(f"{api}/audio", json={"path": path}),
            client.post("/api/opened-projects", json={"path": path}),
            client.post(f"{api}/detection/plan", json={"settings": {"checkpoint": path}}),
        ]
        assert {(answer.status_code, "--root" in answer.text) for answer in answers} == {(403, True)}


@pytest.mark.parametrize("target", ["audio", "audio/a.wav"])
def test_a_link_among_the_recordings_is_refused_also_if_it_is_made_later(client, api, tmp_path, target):
    audio = tmp_path / "lab" / "audio"
    client.post(f"{api}/audio", json={"path": str(audio)}).raise_for_status()
    (audio / "link.wav").symlink_to(tmp_path / "lab-private" / target)
    name = "link.wav/a.wav" if target == "audio" else "link.wav"
    assert client.post(f"{api}/audio", json={"path": str(audio)}).status_code == 403
    assert client.post(f"{api}/detection", json={"settings": {}}).status_code == 403
    for route in ("trial", "trial/picture", "trial/sound", "trial/next"):
        assert client.post(f"{api}/{route}", json=STRETCH | {"file": name}).status_code == 403
        assert (
            client.post(f"{api}/{route}", json=STRETCH | {"file": "../../lab-private/audio/a.wav"}).status_code == 400
        )
    described = client.get(f"{api}/audio").json()
    assert described["names"] == [] and "link.wav" in described["problem"]


def test_a_runs_recording_that_became_a_link_out_is_not_played(client, workspace, project, tmp_path):
    asked = {"channel": 1, "start_s": 0, "end_s": 1, "slowdown": 20}
    client.get(f"/api/runs/{project.id}").raise_for_status()
    (project.audio / "a.wav").unlink()
    (project.audio / "a.wav").symlink_to(tmp_path / "lab-private/audio/a.wav")
    played = [client.get(f"/api/runs/{project.id}/sound", params=asked | {"file": n}) for n in ("a.wav", "day 2/b.wav")]
    assert [answer.status_code for answer in played] == [403, 200]
    next_server = Workspace(workspace.folder, workspace.roots)
    with pytest.raises(HTTPException, match="outside"):
        next_server.session(project)
    shutil.copytree(project.run_folder, tmp_path / "lab" / "copy")
    assert client.post("/api/opened-projects", json={"path": str(tmp_path / "lab" / "copy")}).status_code == 403
    assert len(client.get("/api/projects").json()) == 1


def test_other_machines_see_no_folder_and_no_project_that_reads_one(connect, project, workspace, run):
    dropped = workspace.create("Dropped")
    client = connect(access=Access("0.0.0.0", TOKEN), workspace=Workspace(workspace.folder, Roots()))
    client.get("/", params={"token": TOKEN})
    assert [listed["name"] for listed in client.get("/api/projects").json()] == ["Dropped"]
    answers = [
        client.get("/api/folders"),
        client.get("/api/folders", params={"path": str(run)}),
        client.post(f"/api/projects/{dropped.id}/audio", json={"path": str(project.audio)}),
        client.post("/api/opened-projects", json={"path": str(run)}),
        client.put("/api/opened-projects?name=a.zip&size=1", content=b"1"),
        client.get(f"/api/runs/{project.id}"),
    ]
    assert {(answer.status_code, "--host" in answer.text) for answer in answers} == {(403, True)}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [([], ["home"]), (["--root", "lab"], ["lab"]), (["--host", "127.0.0.1"], []), (["--host", ""], [])],
)
def test_the_roots_are_home_or_those_given_and_none_with_host(flags, expected, run, tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    started = []
    monkeypatch.setattr("usvnet.web.server.serve", lambda *arguments, **_: started.append(arguments[-1]))
    assert usvnet_command("serve", *flags).status == 0
    assert started[0].roots.folders == [tmp_path / name for name in expected]
    assert usvnet_command("serve", "--root", "lab", "--host", "127.0.0.1").status == 2
    assert usvnet_command("serve", "--root", "absent").status == 2


@given(st.text(st.characters() | st.sampled_from("./\\ :a"), max_size=16))
@example("../../a.wav")
@example("C:\\x\\..\\.hidden\\con")
@example("/etc/" + "é" * 300)
def test_any_dropped_name_stays_inside_the_project_and_in_sight(name):
    for path in (dropped_path(name), PurePosixPath(folder_name(name))):
        assert path.parts and path.parts == PureWindowsPath(path).parts and not path.is_absolute()
        assert not any(part.startswith(".") or "\0" in part or len(part.encode()) > 230 for part in path.parts)


def test_ordinary_dropped_names_keep_their_folders():
    names = ["wt/usv-001.wav", "ko/usv-001.wav", "P7 2024.03.01/bébé 1.WAV"]
    assert [dropped_path(name).as_posix() for name in names] == names
