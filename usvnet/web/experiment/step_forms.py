"""The later steps as forms, and the command that each form stands for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from usvnet._util.text import natural_order
from usvnet.web.experiment.forms import FormField, FormValues, flag, form_flags
from usvnet.web.experiment.scope import ProjectScope
from usvnet.web.projects.project import Project

# How the audio is to be read, and what animal it is of.
_AUDIO_SETTINGS = ("preset", "channel", "time_expansion")


@dataclass(frozen=True)
class StepForm:
    """`start` gives the words of the command that come before the fields' flags."""

    name: str
    title: str
    help: str
    button: str
    fields: Sequence[FormField]
    start: Callable[[ProjectScope, FormValues], list[str]]

    def command(self, scope: ProjectScope, values: FormValues) -> list[str]:
        """`values` come from `checked_values`."""
        return [*self.start(scope, values), *form_flags(self.fields, values)]


def _detection_flags(project: Project, names: Sequence[str]) -> list[str]:
    return [flag(name, value) for name, value in project.recall("detection").items() if name in names]


def weights_folder(project: Project) -> Path:
    return project.folder / "files" / "weights"


def tuned_weights(project: Project) -> list[Path]:
    """What fine-tuning has written, the latest last."""
    return sorted(weights_folder(project).glob("fine-tuned-*.pt"), key=natural_order)


def _import(scope: ProjectScope, values: FormValues) -> list[str]:
    """The route adds the run to write, which may be a new project's."""
    audio = flag("audio", scope.audio_folder())
    return ["import", values["annotations"], audio, *_detection_flags(scope.project, _AUDIO_SETTINGS)]


def _link(scope: ProjectScope, values: FormValues) -> list[str]:
    scope.events_files({Path(values["events"])})
    return ["link", scope.run_argument()]


def _fine_tune(scope: ProjectScope, values: FormValues) -> list[str]:
    project = scope.project
    paths = (weights_folder(project) / f"fine-tuned-{number}.pt" for number in count(1))
    words = [flag("out", next(path for path in paths if not path.exists()))]
    if checkpoint := project.recall("detection").get("checkpoint"):
        words.append(flag("checkpoint", scope.path(str(project.folder / checkpoint))))
    if values["source"] == "review":
        return ["train", "detector", *scope.run_and_audio(), *words]
    source = [flag("audio", scope.audio_folder())] if values["source"] == "labels" else ["--adapt", "--no-animals"]
    return ["train", "detector", *source, *words, *_detection_flags(project, _AUDIO_SETTINGS)]


def _on_run(name: str) -> Callable[[ProjectScope, FormValues], list[str]]:
    return lambda scope, _values: [name, *scope.run_and_audio()]


_GUESSED = "recognised by itself"
_CHECK = StepForm(
    "check",
    "Check the detector",
    "Plants simulated calls in copies of your recordings and sets a second method beside the first, to tell whether "
    "the counts can be trusted. It takes about 2 s a recording.",
    "Check",
    [FormField("sample", "Recordings under a minute to check", "count", "a sample", is_rare=True)],
    _on_run("check"),
)
_IMPORT = StepForm(
    "import",
    "Import annotations",
    "Takes the calls that DeepSqueak, Raven, Audacity, VocalMat or another tool marked, and measures each from your "
    "recordings. Name each file after its recording.",
    "Import",
    [
        FormField(
            "annotations", "Annotations", "file or folder", uploads="annotations", is_required=True, is_flag=False
        ),
        FormField("label-column", "Column of call types", "text", _GUESSED, is_rare=True),
        FormField("recording-column", "Column of recordings", "text", _GUESSED, is_rare=True),
        FormField("channel-column", "Column of channels", "text", _GUESSED, is_rare=True),
        FormField("noise-label", "Labels that mean noise", "list", "with commas between", is_rare=True),
        FormField("call-label", "Labels that do not", "list", "with commas between", is_rare=True),
    ],
    _import,
)
_CLUSTER = StepForm(
    "cluster",
    "Cluster",
    "Sorts the calls into clusters of like ones, and says how distinct those are. Results then compare each cluster's "
    "share. New clusters replace the earlier ones; your labels stay.",
    "Cluster",
    [
        FormField(
            "method",
            "Method",
            "choice",
            choices={"": "Learned embeddings", "arbur": "ARBUR's steps, for rats"},
        ),
        FormField("k", "Number of clusters", "count", "as many as stand out", shown_if=("method", "")),
        FormField(
            "min-cluster-size", "Fewest calls in one", "count", "2% of all", shown_if=("method", ""), is_rare=True
        ),
        FormField("counts", "Clusters in each group", "text", "five numbers, or elbow", shown_if=("method", "arbur")),
        FormField("repertoire", "Or apply a saved repertoire", "file", uploads="repertoires", is_rare=True),
    ],
    _on_run("cluster"),
)
_CLASSIFY = StepForm(
    "classify",
    "Classify",
    "Gives each call a named type, and Results then compare each type's share. A call that you have labelled keeps "
    "its label. To learn types from your own labels, use the Types tab in Review.",
    "Classify",
    [
        FormField(
            "scheme",
            "Types",
            "choice",
            choices={
                "": "The usual ones for these animals",
                "vocalmat": "VocalMat (mice)",
                "scattoni": "Scattoni (mouse pups)",
                "wright": "Wright (rats)",
            },
        ),
        FormField(
            "checkpoint", "Or a model of your own", "file", uploads="types", shown_if=("scheme", ""), is_rare=True
        ),
        FormField("ignore-imported-labels", "Also type calls with imported labels", "switch", is_rare=True),
    ],
    _on_run("classify"),
)
_LINK = StepForm(
    "link",
    "Add events: one session",
    "Sets the calls against the behaviour in one file from BORIS, EthoVision, Live Mouse Tracker or a table of your "
    "own, and tests their timing against chance. The events then show on the timeline in Review. "
    "If each recording has a file of its own, use the next step instead.",
    "Link",
    [
        FormField("events", "File of events", "file", uploads="events", is_required=True),
        FormField("offset-s", "Time in the audio at which the events begin (s)", "number", "0"),
        FormField("fps", "Frames per second", "number", "if it counts frames"),
        FormField("observation", "Observation", "text", "if it has several", is_rare=True),
        FormField("event-column", "Column of behaviours", "text", _GUESSED, is_rare=True),
        FormField("recording-column", "Column of recordings", "text", _GUESSED, is_rare=True),
        FormField("sync", "Sync points", "file", uploads="events", is_rare=True),
        FormField("start-time", "Date and time at which the events begin", "text", "2025-03-25 17:30:00", is_rare=True),
        FormField("only", "Only these behaviours", "list", "with commas between", is_rare=True),
        FormField("point-s", "Length of a point event (s)", "number", "0", is_rare=True),
    ],
    _link,
)
_SEQUENCES = StepForm(
    "sequences",
    "Sequences",
    "Finds which call follows which within a burst: transitions, entropy and motifs.",
    "Find sequences",
    [
        FormField(
            "by",
            "Tell calls apart by",
            "choice",
            choices={"shape": "Shape", "type": "Type (classify first)", "cluster": "Cluster (cluster first)"},
        )
    ],
    lambda scope, _values: ["sequences", scope.run_argument()],
)
_LOCATE = StepForm(
    "locate",
    "Locate callers",
    "For recordings with a channel for each microphone of an array: finds where each call came from and, given the "
    "animals' noses, who made it.",
    "Locate",
    [
        FormField("array", "Array file", "file", uploads="arrays", is_required=True),
        FormField("noses", "Table of noses", "file", uploads="noses"),
        FormField("nose-offset-s", "Time in the audio at which the video began (s)", "number", "0", is_rare=True),
        FormField("strict", "Name a caller only if every nose is seen", "switch", is_rare=True),
    ],
    lambda scope, _values: ["locate", scope.run_argument()],
)
_FINE_TUNE = StepForm(
    "fine-tune",
    "Fine-tune the detector",
    "Teaches the detector your calls and your noise, from about 100 judged calls in four or more recordings. It takes "
    "a few minutes, is scored on audio that it did not learn from, and changes none of your calls.",
    "Fine-tune",
    [
        FormField(
            "source",
            "Learn from",
            "choice",
            choices={
                "review": "My corrections in Review",
                "labels": "Label files",
                "room": "Recordings of the empty cage",
            },
            is_flag=False,
        ),
        FormField(
            "trust-unreviewed",
            "I marked only the errors: the other calls are right",
            "switch",
            shown_if=("source", "review"),
        ),
        FormField(
            "labels",
            "Label files",
            "file or folder",
            uploads="annotations",
            shown_if=("source", "labels"),
            is_required=True,
        ),
        FormField("whole", "The recordings are labelled from start to end", "switch", shown_if=("source", "labels")),
        FormField(
            "audio",
            "Recordings with no animal",
            "file or folder",
            uploads="empty-cage",
            shown_if=("source", "room"),
            is_required=True,
        ),
        FormField("epochs", "Epochs", "count", "as the recipe says", is_rare=True),
    ],
    _fine_tune,
)
STEP_FORMS = {
    form.name: form for form in (_CHECK, _IMPORT, _CLUSTER, _CLASSIFY, _SEQUENCES, _LINK, _LOCATE, _FINE_TUNE)
}
