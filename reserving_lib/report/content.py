"""The figures of the report. The page and the workbook both take them from here."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from reserving_lib.booking.bridge import STEPS
from reserving_lib.booking.options import NAME
from reserving_lib.domain.assumptions import Report
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.blocks import of_all_segments, reduced
from reserving_lib.domain.flows import with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Code
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.queries import identifier, sql
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import ALL
from reserving_lib.report import CAVEATS, MOST_WARNINGS, extract, with_models
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.views import Results

# By measure: what is to come, what has come, and that amount's name in a forecast.
TERMS = {
    "total_paid": ("Reserve", "Paid", "paid"),
    "incurred_change": ("To develop", "Incurred", "incurred"),
    "ibnr_count": ("Unreported", "Reported", "reported_count"),
}
STEPS_OF_MOVEMENT = {  # by cause and driver; the first three are always shown
    ("experience", "experience"): "Experience: actual less expected",
    ("re_estimation", "experience"): "Re-estimation of earlier accident periods",
    ("new_accident_periods", "new_accidents"): "New accidents",
    ("re_estimation", "restated_data"): "Restated data",
    ("re_estimation", "changed_weights"): "Changed weights",
    ("re_estimation", "changed_assumptions"): "Changed assumptions",
    ("re_estimation", "judgement"): "Judgement: scale and inflation",
    ("judgement", "judgement"): "Judgement: the change in selections",
    ("periods_left_out", "restated_data"): "Accident periods that left the extract",
}


class Content:
    """With a `segment`, the exhibits are of that one alone."""

    def __init__(self, results: Results, segment: str | None = None) -> None:
        self.results, self.segment = results, segment
        self.publication = results.publication
        self.day = self.publication.evaluation_date
        self.facts = results.version.facts
        self.settings = results.home.plan(self.publication.plan).settings
        self.lock = self.publication.dates[self.day].lock
        self._forecasts: dict[str, Forecast] = {}
        self.memo: dict[object, Any] = {}
        self._years = Periods("year", self.facts.year_end_month)

    def query(self, name: str, **parameters: Any) -> pd.DataFrame:
        return self.results.sql(sql(name), {"day": self.day, **parameters})

    def at_date(self, table: str, model: str | None = None, ordered: bool = True) -> pd.DataFrame:
        """A table's rows at the evaluation date, for one model or all, sorted or as stored."""
        text = sql("report/at_date").replace("result_table", identifier(table))
        rows = self.results.sql(text + " ORDER BY ALL" * ordered, {"day": self.day})
        if model is not None:
            rows = rows[rows["model"] == model].drop(columns="model")
        return rows.reset_index(drop=True)

    @cached_property
    def fits(self) -> pd.DataFrame:
        return self.at_date("fits")

    @cached_property
    def forecast(self) -> Forecast | None:
        """The recommended forecast with its draws by origin, unless no model could be fitted."""
        fitted = (self.fits["model"] == NAME) & (self.fits["status"] == "ok")
        return self.results.forecast(NAME, draws="by_origin") if fitted.any() else None

    def forecast_of(self, model: str) -> Forecast:
        if model not in self._forecasts:
            self._forecasts[model] = self.results.forecast(model, draws=False)
        return self._forecasts[model]

    def factors(self, models: list[str], segments: list[str]) -> pd.DataFrame:
        return self.query("report/factors", models=models, segments=segments)

    @property
    def currency(self) -> str:
        """What the amounts are in, as a sentence."""
        if self.measures[:1] == ["ibnr_count"]:
            return ""
        if self.facts.currency:
            return f"Amounts are in {self.facts.currency}."
        return "Amounts are in the extract's currency, which it does not name."

    def changes(self) -> pd.DataFrame:
        """The figure against that of the date before: gross and, with treaties, net."""
        return self.query("report/changes", measure=self.measures[0])

    @property
    def measures(self) -> list[str]:
        """The blended measures, the headline one first."""
        flows = self.forecast.flows if self.forecast else {}
        return [
            measure
            for measure in ("total_paid", "incurred_change", "ibnr_count")
            if measure in flows
        ]

    @property
    def in_money(self) -> bool:
        return "total_paid" in self.measures

    @property
    def booked_as(self) -> str:
        return "Selected" if len(self.at_date("selections")) else "Recommended"

    def position(self) -> dict[str, float]:
        return dict(self.query("summary/position").to_numpy())

    def bridge(self) -> pd.DataFrame:
        return self.query("summary/bridge", steps=list(STEPS))

    @cached_property
    def reserves(self) -> pd.DataFrame:
        return self.at_date("reserves")

    def headline(self, measure: str, horizon: str = "ultimate") -> pd.Series | None:
        rows = self.reserves.set_index(["model", "measure", "segment", "horizon"])
        key = (NAME, measure, ALL, horizon)
        return rows.loc[key] if key in rows.index else None

    def by_segment(self) -> pd.DataFrame:
        rows = self.reserves.query("model == @NAME and horizon == 'ultimate'")
        means = rows.pivot(index="segment", columns="measure", values="mean")
        main = rows[rows["measure"] == self.measures[0]].set_index("segment")
        names = {"ibnr_count": "Unreported claims", "paid": "Paid", "case_reserve": "Case reserves"}
        names |= {"market": "IBNR", "ibnr_paid": "Pure IBNR", "rbns_paid": "RBNS"}
        if self.in_money:
            assert self.forecast is not None
            shown = self.forecast.segments_and_total
            for name in self.forecast.to_date.keys() & {"paid", "case_reserve"}:
                sums = with_total(self.forecast.to_date[name].sum(axis=1))
                means[name] = pd.Series(sums[: len(shown)], shown)
            if "case_reserve" in means:
                means["market"] = means["total_paid"] - means["case_reserve"]
        names |= {"total_paid": "Reserve", "incurred_change": "Ultimate less incurred"}
        table = means[[measure for measure in names if measure in means]].rename(columns=names)
        ranges = {"sd": "S.d.", "q05": "5%", "q95": "95%", "q995": "99.5%"}
        table = table.join(main[list(ranges)].rename(columns=ranges))
        return _total_last(table.rename_axis(index="Segment", columns=None).reset_index())

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """By segment and fiscal accident year, with the range of the headline measure."""
        assert self.forecast is not None
        ultimates = self.forecast.ultimates()
        ultimates["market"] = ultimates["reserve"] - ultimates["case_reserve"]
        year = self._years.index(self.forecast.origins)
        starts = np.flatnonzero(np.diff(year, prepend=year[0] - 1))
        names = {
            "reported_count": "Reported claims",
            "ibnr_count": "Unreported claims",
            "paid": "Paid",
            "case_reserve": "Case reserves",
            "market": "IBNR",
            "ibnr": "Pure IBNR",
            "rbns": "RBNS",
            "reserve": "Reserve",
            "ultimate": "Ultimate",
        }
        if self.measures[0] == "incurred_change":
            ultimates["reserve"] = ultimates["ultimate"] - ultimates["incurred"]
            names = {"incurred": "Incurred"} | names | {"reserve": "To develop"}
        segments = self.forecast.segments

        def summed(values: np.ndarray) -> np.ndarray:
            years = np.add.reduceat(values, starts, axis=-1)
            total = years.sum(axis=-2, keepdims=True)
            return years if segments == (ALL,) else np.concatenate([years, total], axis=-2)

        columns = {
            title: summed(ultimates[name].to_numpy().reshape(len(segments), -1)).ravel()
            for name, title in names.items()
            if ultimates[name].notna().any()
        }

        def ends(draws: np.ndarray) -> np.ndarray:
            return np.quantile(np.add.reduceat(draws, starts, axis=-1), [0.05, 0.95], axis=0)

        draws = self.forecast.flows[self.measures[0]].by_origin
        what, shown = TERMS[self.measures[0]][0], self.forecast.segments_and_total
        parts = reduced(ends, draws, 1), ends(of_all_segments(draws)[:, None])
        low, high = np.concatenate(parts, axis=1)[:, : len(shown)]
        keys = {
            "Segment": np.repeat(shown, len(starts)),
            "Year to": np.tile(self._years.last_day(year[starts]), len(shown)),
        }
        ranges = {f"{what}, 5%": low.ravel(), f"{what}, 95%": high.ravel()}
        return pd.DataFrame(keys | columns | ranges)

    def movement(self) -> pd.DataFrame:
        """From the last recommendation to this one. Empty at the first date."""
        moved = self.at_date("movement", NAME)
        moved = moved[moved["measure"] == self.measures[0]]
        if moved.empty:
            return pd.DataFrame()
        since, measure = moved["since"].iloc[0], self.measures[0]
        before = self.results.forecast(NAME, since, draws=False)
        assert self.forecast is not None
        what, flow, known = TERMS[measure]
        # An earlier release stored the causes alone.
        usual = {cause: driver for cause, driver in reversed(STEPS_OF_MOVEMENT)}
        steps = (
            moved["amount"]
            .groupby([moved["cause"], moved["driver"].fillna(moved["cause"].map(usual))])
            .sum()
        )
        had_come = before.to_date[known][:, before.origins >= self.forecast.origins[0]].sum()
        restated = steps.get(("re_estimation", "restated_data"), 0.0)
        rows = [
            (f"{what} at {since:%Y-%m-%d}", before.total(measure)),
            *(
                (title, steps.get(step, 0.0))
                for at, (step, title) in enumerate(STEPS_OF_MOVEMENT.items())
                if at < 3 or step in steps
            ),
            *[(f"{flow} before, restated", -restated)] * bool(restated),
            (f"{flow} since", had_come + restated - self.forecast.to_date[known].sum()),
            (f"{what} at {self.day}", self.forecast.total(measure)),
        ]
        return pd.DataFrame(rows, columns=["Movement", "Amount"])

    def actual_vs_expected(self, year_to_date: bool = False) -> pd.DataFrame:
        """The year to date's is empty where it is the same."""
        rows = self.at_date("actual_vs_expected", NAME)
        if year_to_date:
            year = self.at_date("actual_vs_expected_ytd", NAME)
            rows = year[year["since"] < rows["since"].max()]
        sums = rows.groupby(["measure", "segment"], as_index=False)[["expected", "actual"]].sum()
        sums["measure"] = sums["measure"].map(
            {measure: terms[1] for measure, terms in TERMS.items()}
        )
        sums = sums.assign(difference=sums["actual"] - sums["expected"])
        return sums.rename(columns=str.capitalize)

    def models(self, measure: str) -> pd.DataFrame:
        """Each model's figure for the whole book, and its weight in each segment."""
        chosen = self.reserves[self.reserves["measure"] == measure]
        chosen = chosen.query("segment == @ALL and horizon == 'ultimate'").set_index("model")
        table = chosen[["mean", "q05", "q95"]].set_axis(["Mean", "5%", "95%"], axis=1)
        weights = self.at_date("weights")
        weights = weights[weights["measure"] == measure].pivot(
            index="model", columns="segment", values="weight"
        )
        if len(weights.columns) > 4 and self.forecast:
            sizes = pd.Series(
                self.forecast.flows[measure].expected.sum(axis=(1, 2)), self.forecast.segments
            ).abs()
            weights.insert(
                0, ALL, weights.fillna(0.0) @ sizes[weights.columns] / (sizes.sum() or 1)
            )
        weights.columns = ["Weight" if name == ALL else f"Weight: {name}" for name in weights]
        left_out = self.at_date("skipped_segments").query("measure == @measure")
        if len(left_out):
            table["Segments left out"] = left_out.groupby("model").size()
        table = table.join(weights).rename_axis("Model").reset_index()
        return table.sort_values("Model", key=lambda names: names == NAME, kind="stable")

    @cached_property
    def backtest_periods(self) -> int:
        """A year or, where no date has been observed that long, the longest there is."""
        longest = self.query("report/backtest_periods").iloc[0, 0]
        return min(int(longest), self.facts.periods.per_year)

    def backtests(self, measure: str) -> pd.DataFrame:
        return self.query("report/backtests", measure=measure, periods=self.backtest_periods)

    def challenges(self, measure: str) -> pd.DataFrame:
        return self.results.sql(sql("report/challenges"), {"measure": measure})

    def outcome(self, measure: str) -> pd.DataFrame:
        """The forecasts of the evaluation date itself against what came, where the data go on."""
        return self.query("report/outcome", measure=measure).dropna(axis=1, how="all")

    def diagnostics(self) -> pd.DataFrame:
        rows = self.at_date("diagnostics").sort_values("flagged", ascending=False, kind="stable")
        rows["since"] = rows["since"].where(rows["flagged"])
        rows["flagged"] = np.where(rows["flagged"], "yes", "")
        rows = rows.drop(columns="size").rename(columns={"effect": "effect on the figure"})
        return rows.rename(columns=str.capitalize)

    def track_record(self, measure: str) -> pd.DataFrame:
        return self.query("report/track_record", measure=measure, periods=self.backtest_periods)

    def cash_flows(self) -> pd.DataFrame:
        """By year after the evaluation date. The years of the last thousandth are one row."""
        rows = self.at_date("cash_flows", NAME)
        periods, dated = self.facts.periods, rows["calendar_period"].notna()
        ahead = periods.index(rows["calendar_period"][dated]) - periods.index(self.day) - 1
        year = pd.Series(ahead // periods.per_year + 1, rows.index[dated]).reindex(rows.index)
        net = ["net"] if self.forecast and self.forecast.ceded else []
        sums = rows.groupby(year, dropna=False)[["expected", "discounted", *net]].sum()
        left = sums["expected"].abs()[::-1].cumsum()[::-1]
        small = (left < 1e-3 * left.max()) & sums.index.notna()
        labels = pd.Series(["Tail" if np.isnan(y) else f"Year {y:.0f}" for y in sums.index])
        labels = labels.mask(small.to_numpy() & (small.sum() > 1), "Later years")
        sums = sums.groupby(labels.to_numpy(), sort=False).sum()
        return sums.rename_axis("when").reset_index().rename(columns=str.capitalize)

    def provisions(self) -> pd.DataFrame:
        rows = self.at_date("provisions", NAME)
        names = {
            "segment": "Segment",
            "undiscounted": "Undiscounted",
            "discounted": "Discounted",
            "risk_adjustment": f"Risk adjustment to {rows['risk_percentile'].iloc[0] * 100:g}%",
            "discounted_q995": "Discounted, 99.5%",
        }
        return _total_last(rows[list(names)].rename(columns=names))

    @cached_property
    def cells(self) -> pd.DataFrame:
        return self.at_date("triangles")

    @cached_property
    def triangles(self) -> dict[tuple[str, str], pd.DataFrame]:
        """Cumulative squares by (measure, segment): accident periods down, development across."""
        names = ("accident_period", "development", "cumulative")
        periods, ages, amounts = (self.cells[name].to_numpy() for name in names)
        squares = {}
        for key, own in sorted(self.cells.groupby(["measure", "segment"]).indices.items()):
            origins, row = np.unique(periods[own], return_inverse=True)
            square = np.full((len(origins), ages[own].max() + 1), np.nan)
            square[row, ages[own]] = amounts[own]
            squares[key] = pd.DataFrame(square, pd.Index(origins, name="accident_period"))
        return squares

    def largest_claims(self) -> tuple[str | None, pd.DataFrame]:
        """The largest reserves of single claims, and whose they are."""
        rows = self.query("report/largest_claims")
        return (rows["model"].iloc[0] if len(rows) else None), rows.drop(columns="model")

    def warnings(self) -> list[str]:
        """All of them, the weightiest first."""
        return [*self._general_warnings(), *with_models(self.query("summary/warnings"))]

    def first_warnings(self) -> tuple[list[str], list[str], list[str]]:
        """The flags, the other warnings of the first screen, and the rest of the single models'."""
        rows = self.query("summary/warnings")
        flags = rows.loc[rows["code"] == "flag", "message"].tolist()
        rows = rows[rows["code"] != "flag"]
        texts, shown = with_models(rows), MOST_WARNINGS + int(rows["is_booked"].sum())
        return flags, [*self._general_warnings(), *texts[:shown]], texts[shown:]

    def notes(self, *codes: Code) -> list[str]:
        rows = self.at_date("warnings").query("level == 'note'")
        return rows.loc[rows["code"].isin(codes), "message"].unique().tolist()

    def caveats(self) -> list[str]:
        return self.notes(*CAVEATS)

    def _general_warnings(self) -> list[str]:
        failed = self.fits[self.fits["status"] == "failed"]
        rejected = [
            f"{count.rejected:,} of {count.read:,} {kind} rows were rejected: see Data quality."
            for kind, count in self.facts.rows.items()
            if count.rejected
        ]
        return [
            *(f"{row.model} failed: {row.reason}" for row in failed.itertuples()),
            *extract.warnings(self.results.home, self.publication),
            *self.publication.notes,
            *rejected,
            *(finding.message for finding in self.facts.findings),
        ]

    def decisions(self) -> list[str]:
        """What a person chose rather than the data: pins, judgement, accepted changes, the lock."""
        chosen = self.notes(
            "judgement",
            "pin",
            "pooled",
            "reinsurance",
            "large_claims",
            "events",
            "claims_handling",
            "unblended",
        )
        accepted = self.publication.accepted
        chosen += [str(accepted)] if accepted else []
        return chosen + [self.signed()] * bool(self.lock)

    def signed(self) -> str:
        if not (lock := self.lock):
            return ""
        names = {"Prepared": lock.prepared_by, "reviewed": lock.reviewed_by}
        by = " and ".join(f"{what} by {name or '(not given)'}" for what, name in names.items())
        who = f". {by}; names are as given, not authenticated." * any(names.values())
        return f"Locked on {lock.locked_at:%Y-%m-%d}: {lock.reason.rstrip('.' * bool(who))}{who}"

    def log(self) -> pd.DataFrame:
        table = self.results.table("audit_log").drop(columns="entry")
        table.insert(0, "at (UTC)", table.pop("logged_at").dt.strftime("%Y-%m-%d %H:%M"))
        return table.rename(columns=lambda name: name[0].upper() + name[1:].replace("_", " "))

    def settings_text(self) -> str:
        return tomli_w.dumps(self.settings.model_dump(mode="json", exclude_defaults=True))

    @cached_property
    def booked_settings(self) -> Settings:
        """As they were when the figures were made, which a lock preserves."""
        result = Result(self.results.home, self.publication.dates[self.day].results[NAME])
        return self.results.home.plan(result.record.plan).settings

    @property
    def basis(self) -> Basis:
        return Basis.of(self.booked_settings, self.day)

    @cached_property
    def rates(self) -> list[Report]:
        """Each segment's discounting."""
        assert self.forecast is not None
        return [each.report for each in self.basis.each(self.forecast.segments)]

    def discounting(self) -> str:
        used = self.rates[0]
        if any(each != used for each in self.rates):
            return "at each segment's own rates, which the basis lists"
        terms = [
            f"{rate:.2%} at {term:g} years" for term, rate in sorted(used.discount_curve.items())
        ]
        return (
            f"on spot rates of {', '.join(terms)}"
            if terms
            else f"at {used.discount_rate:.2%} a year"
        )

    def fit_list(self) -> pd.DataFrame:
        columns = [
            "model",
            "status",
            "seconds",
            "data_version",
            "code_version",
            "mlflow_run_id",
            "reason",
        ]
        table = self.fits[columns].dropna(axis=1, how="all")
        return table.rename(
            columns=lambda name: name.replace("_", " ").capitalize().replace("Mlf", "MLf")
        )

    def sources(self) -> pd.DataFrame:
        return self.query("report/sources")


def _total_last(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("Segment", key=lambda names: names == ALL, kind="stable")
