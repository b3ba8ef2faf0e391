"""Whether an extract may follow the last one published, and a person's word that it may."""

import getpass
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from itertools import takewhile
from pathlib import Path

from reserving_lib.domain.errors import Damaged, InputError
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.settings import Settings
from reserving_lib.runs.rolling import standing_plan
from reserving_lib.warehouse.extract_changes import HISTORY, compared, comparison, contents
from reserving_lib.warehouse.hashes import read_record, write_record
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Acceptance, Publication
from reserving_lib.warehouse.versions import data_version

_MOST_STOPS = 8


@dataclass(frozen=True)
class Review:
    """An extract beside the last one. The first three are handed on to its publication."""

    changes: str = ""  # the comparison's folder; none for a home's first extract
    stops: tuple[str, ...] = ()
    accepted: Acceptance | None = None
    refusal: str | None = None  # the whole message, if it may not be published
    renamed: dict[str, str] = field(default_factory=dict)

    @classmethod
    def as_published(cls, home: Home, publication: Publication) -> "Review":
        changes = publication.changes
        if changes and not (home.path / "changes" / changes).is_dir():
            changes = _compared_again(home, publication)
        return cls(changes, publication.stops, publication.accepted)


def _compared_again(home: Home, lost: Publication) -> str:
    """With the extract that stood before it, unless that has been pruned."""
    earlier = takewhile(lambda each: each.changes != lost.changes, home.publications(True))
    for last in [each for each in earlier if not each.standing][-1:]:
        was, now = (home.plan(each.plan).settings for each in (last, lost))
        with suppress(Damaged):
            return compared(home, last.data_version, was, lost.data_version, now)
    return ""


def review(home: Home, settings: Settings, version: str, only_tried: bool = False) -> Review:
    """Compare a data version with the last one published, a look back apart.

    A what-if or a look back is `only_tried`: nothing stops it, and it is never compared with.
    """
    if (last := home.published()) is None:
        return Review()
    if last.standing:
        last = [last, *(p for p in home.publications(sound_only=True) if not p.standing)][-1]
    plan = standing_plan(home)
    if version == plan.data_version:
        return Review.as_published(home, last)
    key = compared(home, plan.data_version, plan.settings, version, settings)
    old, new = data_version(home, plan.data_version), data_version(home, version)
    found = comparison(home, key)
    passed = Review(key, renamed=found.renamed)
    if not found.stops:
        return replace(passed, accepted=last.accepted if contents(old) == contents(new) else None)
    stops = found.stops[:_MOST_STOPS]
    if more := len(found.stops) - len(stops):
        stops += (f"There are {more:,} more such changes.",)
    known = {(file.kind, file.name) for file in old.files}
    if added := [f.name for f in new.files if f.kind in HISTORY and (f.kind, f.name) not in known]:
        stops += (f"The last extract had no file named {', '.join(added[:10])}.",)
    if (path := _acceptance(home, version)).exists():
        return replace(passed, stops=stops, accepted=read_record(Acceptance, path, needs_hash=True))
    if only_tried:
        return replace(passed, stops=(*stops, "A run that books it would stop."))
    if any(set(plan.settings.inputs[k].files) != set(settings.inputs[k].files) for k in HISTORY):
        return replace(passed, stops=(*stops, "It was not stopped, since `files` was changed."))
    rows = home.path / "changes" / key / "extract_change_rows.parquet"
    refusal = "\n".join(
        [
            f"This extract does not follow from the last one published (to {old.facts.extracted}).",
            *(f"  {stop}" for stop in stops),
            f"Nothing was changed. To list every row: reserving sql \"FROM '{rows}'\"",
            "Mend the extract or, if it is right, run once with --accept-changes REASON. The "
            "limits are settings under [data].",
        ]
    )
    return replace(passed, stops=stops, refusal=refusal)


def accept(home: Home, settings: Settings, version: str, reason: str) -> None:
    """Let these files follow the last ones, by any route, if the limits would stop them."""
    if not reason.strip():
        raise InputError("--accept-changes needs a reason: it goes into the report.")
    if not home.published() or (plan := standing_plan(home)).data_version == version:
        return
    key = compared(home, plan.data_version, plan.settings, version, settings)
    if stops := comparison(home, key).stops:
        record = Acceptance(
            reason=reason.strip(), accepted_at=datetime.now(UTC), accepted_by=_user(), changes=stops
        )
        write_record(_acceptance(home, version), record)


def require_bookable(home: Home, shown: Publication, day: date) -> None:
    """A look back is never stopped, so its figures may rest on files that a run would refuse."""
    if not shown.standing or not shown.stops or shown.accepted:
        return
    if shown.data_version != home.plan(shown.standing).data_version:
        raise InputError(
            "\n".join(
                [
                    f"{day} was not locked: the tables look back on an extract that does not "
                    "follow from the last one published.",
                    *(f"  {stop}" for stop in shown.stops),
                    "Mend the extract and run again or, if it is right, run again with "
                    "--accept-changes REASON. Then lock.",
                ]
            )
        )


def _acceptance(home: Home, version: str) -> Path:
    versions = (data_version(home, each) for each in (standing_plan(home).data_version, version))
    return home.path / "accepted" / f"{fingerprint(*map(contents, versions))}.json"


def _user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):
        return "unknown"
