"""How a project's folder of recordings differs from what its run was made from."""

from collections.abc import Collection
from dataclasses import dataclass, field

from usvnet._util.text import counted
from usvnet.web.session import Session


def _some(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{counted(len(names), 'recording')}, such as {names[0]}"


@dataclass(frozen=True)
class FolderChanges:
    """Recordings that the run lacks, that the folder lacks, and that both have with different content."""

    new: list[str] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    is_imported: bool = False

    def cautions(self) -> list[str]:
        """For a page that shows the run's numbers."""
        lack = "without annotations" if self.is_imported else "not yet detected"
        sentences = [
            self.changed
            and f"Changed since the calls were found, so the counts are of the earlier audio: {_some(self.changed)}.",
            self.new and f"In the folder, but {lack}, so in no result: {_some(self.new)}.",
            self.absent and f"Still counted, but no longer in the folder under that name: {_some(self.absent)}.",
        ]
        return [sentence for sentence in sentences if sentence]

    def losses(self, n_reviewed: dict[str, int]) -> list[str]:
        """What detecting again with the same settings would do to earlier work."""
        sentences = [
            self.absent and f"The run will lose what is not in the folder: {_some(self.absent)}.",
            self.changed and f"The calls are found anew in what has changed: {_some(self.changed)}.",
        ]
        if n_calls := sum(n_reviewed[name] for name in (*self.absent, *self.changed)):
            sentences.append(
                f"Your review of {counted(n_calls, 'call')} in them is set aside. If they were only renamed or "
                "exchanged, cancel, put them back as they were, and mend the groups instead."
            )
        return [sentence for sentence in sentences if sentence]


def folder_changes(session: Session | None, in_folder: Collection[str]) -> FolderChanges:
    if session is None:
        return FolderChanges()
    present, analysed = set(in_folder), set(session.review.files().file)
    changed = [name for name in session.run.changed_recordings if name in present]
    is_imported = session.run.settings["method"] == "import"
    return FolderChanges(sorted(present - analysed), sorted(analysed - present), changed, is_imported)


def run_cautions(session: Session | None) -> list[str]:
    """What makes recordings count twice, or their review uneven."""
    if session is None:
        return []
    copies = list(session.run.copies)
    doubled = copies and f"Exact copies of other recordings, which count again unless excluded: {_some(copies)}."
    return [sentence for sentence in (doubled, session.review.set_aside, session.review.uneven_rules) if sentence]
