"""Makes any stored folder again in a scratch home, by the very steps that a run takes."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.domain.assumptions import Assumptions
from reserving_lib.domain.settings import Settings
from reserving_lib.models.registry import MODELS
from reserving_lib.runs.blending import blend_dates
from reserving_lib.runs.fitting import DateWork
from reserving_lib.runs.pool import Pool
from reserving_lib.runs.scoring import score
from reserving_lib.warehouse.extract_changes import write_comparison
from reserving_lib.warehouse.hashes import hashed_folder
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Comparison, FitRecord, Scoring
from reserving_lib.warehouse.results import Result, snapshot_folder
from reserving_lib.warehouse.versions import archived_extract, build_version, data_version


@contextmanager
def replay_of(home: Home) -> Iterator["Replay"]:
    with tempfile.TemporaryDirectory(prefix="reserving-") as folder:
        yield Replay(home, Home.open(folder, create=True))


@dataclass
class Replay:
    """Each method gives the new folder. All start from the home's copies of the input files."""

    home: Home
    scratch: Home

    def data(self, version: str, settings: Settings | None = None) -> Path:
        if not (target := self.scratch.path / "data" / version).is_dir():
            extract = archived_extract(self.home, data_version(self.home, version))
            with hashed_folder(target) as folder:
                build_version(folder, version, extract, settings or self.home.settings_of(version))
        return target

    def snapshot(self, record: FitRecord) -> Path:
        work = self._work([record])
        return snapshot_folder(self.scratch, work.day, work.snapshot_hash)

    def result(self, record: FitRecord, refit_members: bool = True) -> Path:
        """A blend's members are fitted again too, or else are read from the home."""
        if record.model != RECOMMENDED:
            return self._work([record]).fit(record.model, force=True).folder
        blend, members = self._work([record]), {}
        stored = [Result(self.home, each) for each in record.inputs]
        for day, own in groupby(stored, lambda result: result.record.evaluation_date):
            # A model that stood in is fitted again as the blend asks for it.
            results = [each for each in own if each.record.model in (blend.plan.models or MODELS)]
            results = list(self._fits(results)) if refit_members else results
            work = DateWork(self.scratch, blend.plan_id, blend.plan, day)
            members[work] = {result.record.model: result for result in results}
        return blend_dates([(members, {blend.day})], Pool())[blend.day].folder

    def backtest(self, scoring: Scoring) -> Path:
        self.data(scoring.data_version)
        score(self.home, scoring, target := self._new_folder(), self.scratch)
        return target

    def comparison(self, record: Comparison) -> Path:
        write_comparison(self.home, record, target := self._new_folder())
        return target

    def _fits(self, results: list[Result]) -> Iterator[Result]:
        """Of one date. Those of one plan share their snapshot."""
        for _, own in groupby((each.record for each in results), lambda record: record.plan):
            records = list(own)
            work = self._work(records)
            yield from (work.fit(record.model, force=True) for record in records)

    def _work(self, records: list[FitRecord]) -> DateWork:
        """For results of one plan and date."""
        first, plan = records[0], self.home.plan(records[0].plan)
        self.data(first.data_version, plan.settings)
        # A record holds a benchmark's figures, so that file is not needed again.
        own = {r.model: r.options for r in records if r.model != RECOMMENDED}
        settings, day = plan.settings, first.evaluation_date

        def then(segment: str) -> Assumptions:
            found = {
                name: each.get("segments", {}).get(segment, each) for name, each in own.items()
            }
            return Assumptions(
                since=day, models={name: each["model"] for name, each in found.items()}
            )

        segments = {n: (*entries, then(n.casefold())) for n, entries in settings.segments.items()}
        settings = settings.model_copy(
            update={"basis": (*settings.basis, then("")), "segments": segments}
        )
        plan = plan.model_copy(update={"settings": settings}) if own else plan
        return DateWork(self.scratch, first.plan, plan, first.evaluation_date)

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch.path)) / "made"
