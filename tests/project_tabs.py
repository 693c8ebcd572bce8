"""A small experiment as a project, and ways to act on it as its pages do."""

NAMES = [f"{folder}/usv-00{number}.wav" for folder in ("ko", "wt") for number in (1, 2, 3)]
BROKEN = "wt/usv-004.wav"
N_CALLS = [2, 3, 4, 5, 6, 7]


class ProjectTab:
    """Knows the groups as it last saw them."""

    def __init__(self, client, project):
        self.client, self.url = client, f"/api/projects/{project.id}"
        self.groups = self.get("/recording-table")["groups"]

    def get(self, path):
        response = self.client.get(self.url + path)
        assert response.status_code == 200, response.text
        return response.json()

    def post(self, path, status=200, /, **body):
        response = self.client.post(self.url + path, json=body)
        assert response.status_code == status, response.text
        return response.json() if status == 200 else response.text

    def edit(self, action, status=200, **values):
        answer = self.post("/groups", status, action=action, version=self.groups["version"], **values)
        self.groups = answer if status == 200 else self.groups
        return answer

    def fill(self, heading, texts, status=200):
        """`texts` are by recording."""
        new = [] if heading in self.groups["headings"] else [heading]
        cells = [[None, name, heading, text] for name, text in texts.items()]
        return self.edit("fill", status, new_columns=new, cells=cells)

    def column(self, heading):
        return [row[self.groups["headings"].index(heading)] for row in self.groups["rows"]]

    def with_genotypes(self):
        self.fill("Genotype", {name: name[:2].upper() for name in [*NAMES, BROKEN]})
        self.post("/results/choices", check=False)
        return self
