"""The first page's projects of simulated animals."""

import usvnet
from usvnet.simulate import courtship


def test_an_example_is_ready_to_detect_and_compare(client, workspace, monkeypatch):
    two_pairs = courtship.simulated_pairs()[::5]
    monkeypatch.setattr(courtship, "simulated_pairs", lambda: two_pairs)
    project = workspace.get(client.post("/api/example-projects", json={"example": "mice"}).json()["id"])
    audio = client.get(f"/api/projects/{project.id}/audio").json()
    assert (audio["names"], audio["settings"]["preset"]) == (["simulated_pair1.wav", "simulated_pair6.wav"], "mouse")
    sheet = usvnet.read_study_sheet(project.groups_path, audio["names"])
    assert sheet.cells.Genotype.tolist() == ["WT", "KO"]
    assert [path.name for path in sheet.events if path.is_file()] == ["pair1.tsv", "pair6.tsv"]
    assert client.delete(f"/api/projects/{project.id}/dropped").status_code == 200


def test_an_example_that_fails_leaves_no_project(client, workspace, monkeypatch):
    def fail(*_arguments):
        raise usvnet.WriteError("The disk is full.")

    monkeypatch.setattr(courtship, "write_pair", fail)
    assert client.post("/api/example-projects", json={"example": "mice"}).text == "The disk is full."
    assert client.post("/api/example-projects", json={"example": "voles"}).status_code == 400
    assert list(workspace.folder.iterdir()) == []
