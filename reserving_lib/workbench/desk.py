"""One home on the workbench: what is booked, the draft on top of it, and the way between them."""

import difflib
import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.notices import listed
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import ALL
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.plans import differing
from reserving_lib.warehouse.versions import code_version, find_extract, version_of
from reserving_lib.workbench import settings_file
from reserving_lib.workbench.booked import Booked, Picks, key_of
from reserving_lib.workbench.choices import Choices
from reserving_lib.workbench.draft import Draft
from reserving_lib.workbench.picks import Pick, edited, edits
from reserving_lib.workbench.settings_text import with_edits
from reserving_lib.workbench.shown import Shown

Command = Callable[[Sequence[str]], str]  # runs `reserving`, and gives its error if it has one
_SAME = 1e-9  # a smaller share of a figure is rounding


class Changed(InputError):
    """Something is no longer as the page showed it."""


@dataclass(frozen=True)
class Seen:
    """What a page shows. A change is made only if all of it still holds."""

    publication: str
    file: str
    revision: int


@dataclass(frozen=True)
class Obstacle:
    """Why no pick can be made now, and which of the desk's methods would clear that."""

    text: str
    cure: str = ""  # "run" or "keep"


def _without_figures(text: str) -> str:
    return re.sub(r"[-+−]?\d[\d,.]*", "", text)


class Desk:
    """Not for two threads at once. `step` is told of each piece of slow work."""

    def __init__(
        self, home: Home, path: Path, step: Callable[[str], None] = lambda _: None
    ) -> None:
        self.home, self.path, self.step = home, path, step
        self.booked = Booked(home, step)
        self.look()

    def look(self) -> Seen:
        """Read the home, the file and the draft again."""
        if self.home.current() != self.booked.publication:
            self.booked = Booked(self.home, self.step)
        self.file, self.draft = settings_file.read(self.path), Draft.load(self.home)
        if self.draft.booked != self.booked.result.id and not self.draft.picks:
            self.draft = self._on_what_is_booked(())
        digest = hashlib.sha256(self.file).hexdigest()
        self.seen = Seen(self.booked.publication.id, digest, self.draft.revision)
        self.obstacle = self._obstacle()
        return self.seen

    def _on_what_is_booked(self, picks: Picks) -> Draft:
        """Reviews outlast a booking, but not the date."""
        draft, day = self.draft, self.booked.day
        reviewed = draft.reviewed if draft.day == day else {}
        about = {"day": day, "booked": self.booked.result.id, "reviewed": reviewed}
        return draft.model_copy(update=about | {"picks": picks, "earlier": ()})

    def changed_since(self, seen: Seen) -> str:
        now = self.look()
        changes = {
            "a run or a lock has changed the home": now.publication != seen.publication,
            f"{self.path.name} has changed": now.file != seen.file,
            "another tab has changed the draft": now.revision != seen.revision,
        }
        return " and ".join(text for text, differs in changes.items() if differs)

    def _obstacle(self) -> Obstacle | None:
        booked = self.booked
        if booked.content.lock:
            how = f"It is read-only until `reserving unlock {booked.day}`."
            return Obstacle(f"{booked.content.signed().rstrip('.')}. {how}")
        if booked.publication.standing:
            return Obstacle(
                f"The tables look back at {booked.day}, after a run with --as-of. Do `reserving "
                "run` to return to the home's own date."
            )
        try:
            written = booked.plan.model_copy(update={"settings": Settings.load(self.path)})
        except InputError as error:
            return Obstacle(str(error))
        if differences := differing(booked.plan, written):
            texts = [f"{key} is {new}, booked {old}" for key, (old, new) in differences.items()]
            return Obstacle(
                f"{self.path} is not what is booked: {listed(texts)}. Run it, or change it back.",
                "run",
            )
        if booked.result.record.code_version != code_version():
            return Obstacle("Another version made the booked figure. Run it again first.", "run")
        if self.is_stale:
            return Obstacle(
                f"The draft was made on another booked figure, of {self.draft.day}. Keep its picks "
                "on top of this one, or discard them.",
                "keep",
            )
        return None

    @property
    def is_stale(self) -> bool:
        return self.draft.booked != self.booked.result.id

    @property
    def picks(self) -> Picks:
        """Those that the screens show: none while there is an obstacle."""
        return () if self.obstacle else self.draft.picks

    def shown(self, segment: str) -> Shown:
        content, preview = self.booked.content, self.booked.preview(self.picks)
        return Shown(content, segment, preview) if preview else Shown.booked(content, segment)

    def warnings(self) -> list[str]:
        """Those that the draft adds."""
        if (preview := self.booked.preview(self.picks)) is None:
            return []
        stored = Shown.booked(self.booked.content, ALL).at_date("warnings")
        made = [preview.forecast, *(each.forecast for each in preview.refits if each.forecast)]
        known = {_without_figures(text) for text in stored["message"]}
        texts = dict.fromkeys(text for each in made for text in each.warnings)
        return [text for text in texts if _without_figures(text) not in known]

    def choices(self, segment: str) -> Choices:
        return self.booked.choices(segment, self.picks)

    @contextmanager
    def _changing(self, seen: Seen, despite: Sequence[str] = ()) -> Iterator[None]:
        with self.home.lock("draft"):
            if changes := self.changed_since(seen):
                raise Changed(f"Nothing was changed, since {changes}. The page shows it now.")
            if (obstacle := self.obstacle) and obstacle.cure not in despite:
                raise InputError(obstacle.text)
            try:
                yield
            finally:
                self.look()

    def pick(self, seen: Seen, made: Pick | Picks) -> None:
        """Add it to the draft if it works. One that leads back to what is booked is no pick."""
        with self._changing(seen):
            new = {(p.segment, p.slot): p for p in (made if isinstance(made, tuple) else [made])}
            reasons = {(each.segment, each.slot): each.reason for each in self.draft.picks}
            picks = tuple(p for p in self.draft.picks if (p.segment, p.slot) not in new)
            for slot, pick in new.items():
                pick = pick.model_copy(update={"reason": reasons.get(slot, pick.reason)})
                picks += (pick,) * self._adds(picks, pick)
            self._save(picks)

    def _adds(self, picks: Picks, pick: Pick) -> bool:
        bare = [each.model_copy(update={"reason": ""}) for each in (*picks, pick)]
        about = self.booked.settings, self.booked.day, self.booked.content.facts.origin_periods
        return edits(*about, bare) != edits(*about, bare[:-1])

    def _save(self, picks: Picks) -> None:
        if key_of(picks) != key_of(self.draft.picks):
            self.booked.preview(picks)
            self.draft.with_picks(picks).save(self.home)

    def remove(self, seen: Seen, at: int) -> None:
        with self._changing(seen):
            self._save(self.draft.picks[:at] + self.draft.picks[at + 1 :])

    def undo(self, seen: Seen) -> None:
        with self._changing(seen):
            self.draft.undone().save(self.home)

    def discard(self, seen: Seen) -> None:
        with self._changing(seen, despite=("", "run", "keep")):
            self.draft.with_picks(()).save(self.home)

    def keep(self, seen: Seen) -> str:
        """Carry the picks over to what is booked now. It names those that no longer work."""
        with self._changing(seen, despite=("keep",)):
            kept, lost = Picks(), []
            for pick in self.draft.picks:
                try:
                    if self._adds(kept, pick):
                        self.booked.preview((*kept, pick))
                        kept += (pick,)
                except InputError as error:
                    lost.append(f"Left out, {pick.title}: {error}")
            self._on_what_is_booked(kept).save(self.home)
        return " ".join(lost)

    def explain(self, seen: Seen, reasons: Sequence[str]) -> None:
        """Give each pick its reason."""
        with self._changing(seen):
            if len(reasons) != len(self.draft.picks):
                return  # typed for a draft that has just been booked
            pairs = zip(self.draft.picks, reasons, strict=True)
            picks = tuple(p.model_copy(update={"reason": " ".join(r.split())}) for p, r in pairs)
            if picks != self.draft.picks:
                self.draft.model_copy(update={"picks": picks}).save(self.home)

    def mark(self, seen: Seen, segment: str, is_reviewed: bool) -> None:
        with self._changing(seen):
            reviewed = {name: v for name, v in self.draft.reviewed.items() if name != segment}
            reviewed |= {segment: float(self.figures["gross"][segment])} if is_reviewed else {}
            self.draft.model_copy(update={"reviewed": reviewed}).save(self.home)

    @property
    def figures(self) -> pd.DataFrame:
        """With the draft."""
        self.booked.preview(picks := self.picks)
        found = self.booked.figures_with(picks)
        assert found is not None
        return found

    def states(self) -> pd.Series:
        """Each segment's state of review."""
        now = self.figures["gross"]
        then = pd.Series(self.draft.reviewed if self.draft.day == self.booked.day else {})
        then = then.reindex(now.index).astype(float)
        cases = {
            "locked": np.full(len(now), bool(self.booked.content.lock)),
            "reviewed": np.isclose(now, then, rtol=_SAME),
            "changed since review": then.notna(),
            "has picks": now.index.isin([each.segment for each in self.picks]),
        }
        return pd.Series(np.select(list(cases.values()), list(cases), "to review"), now.index)

    def written(self) -> bytes:
        """The settings file with the picks. It must read back as the settings of the preview."""
        booked, text = self.booked, settings_file.text_of(self.file)
        settings = Settings.as_if_in(self.path, text)
        changes = edits(settings, booked.day, booked.content.facts.origin_periods, self.picks)
        with suppress(ValueError, LookupError):
            new = with_edits(text, changes)
            if Settings.as_if_in(self.path, new) == edited(settings, changes):
                return settings_file.as_content(new, self.file)
        raise InputError(
            f"The picks cannot be written into {self.path} as it is laid out. Give "
            f"{listed(sorted({'[[' + '.'.join(each.table) + ']]' for each in changes}))} "
            "tables of their own there."
        )

    def difference(self) -> list[str]:
        """What booking would do to the settings file, as a diff's lines."""
        old, new = (
            settings_file.text_of(each).splitlines() for each in (self.file, self.written())
        )
        return list(difflib.unified_diff(old, new, lineterm="", n=2))[2:]

    def book(self, seen: Seen, command: Command) -> str:
        """Write the picks into the file, and run it. If nothing is booked, the file is put back."""
        with self._changing(seen):
            if not self.picks:
                raise InputError("There is no pick to book.")
            for pick in (each for each in self.picks if not each.reason):
                raise InputError(f"Give a reason for “{pick.title}”. The report prints it.")
            plan, shown = self.booked.plan, self.figures
            if version_of(find_extract(plan.settings), plan.settings) != plan.data_version:
                raise InputError(
                    "The extract has changed since the booked run, so a run would not book what "
                    "the page shows. Do `reserving run` first. The draft is kept."
                )
            old, new, before = self.file, self.written(), self.booked
            wanted = plan.model_copy(update={"settings": before.settings_with(self.picks)})
            if not settings_file.replace(self.path, old, new):
                raise Changed(f"Nothing was booked, since {self.path.name} has just changed.")
            error = self._run(command)
            if self.booked is before or differing(wanted, self.booked.plan):
                is_back = settings_file.replace(self.path, new, old)
                file = "is as it was" if is_back else "has changed meanwhile, and was left alone"
                raise InputError(f"Nothing was booked. {error} {self.path.name} {file}.")
            self._on_what_is_booked(()).save(self.home)
        now = self.booked.figures
        totals = [f"{each['gross'].sum():,.0f}" for each in (now, shown)]
        if now.shape != shown.shape or not np.allclose(now, shown, rtol=_SAME, atol=1e-6):
            raise Changed(
                f"The run booked {totals[0]} where the page showed {totals[1]}, or shared it out "
                f"differently. Review it again before you lock. {error}"
            )
        return f"Booked {totals[0]}, as the page showed. {error}".strip()

    def run(self, seen: Seen, command: Command) -> str:
        """Book the file as it stands."""
        with self._changing(seen, despite=("run",)):
            if error := self._run(command):
                raise InputError(error)
        return f"Booked {self.booked.figures['gross'].sum():,.0f} from {self.path.name}."

    def _run(self, command: Command) -> str:
        error = command(["run", "--config", str(self.path), "--as-of", str(self.booked.day)])
        self.look()
        return error

    def lock(self, seen: Seen, command: Command, reason: str, *names: str) -> str:
        """`names` are of who prepared it and who reviewed it."""
        with self._changing(seen):
            if self.draft.picks:
                raise InputError("Book or discard the draft first: a lock signs what is booked.")
            if not reason.strip():
                raise InputError("Give the lock a reason, such as “Year-end close”.")
            flags = ("--reason", "--prepared-by", "--reviewed-by")
            given = zip(flags, map(str.strip, (reason, *names)), strict=True)
            if error := command(
                ["lock", str(self.booked.day), *(f"{f}={v}" for f, v in given if v)]
            ):
                raise InputError(error)
        return f"{self.booked.day} is locked."
