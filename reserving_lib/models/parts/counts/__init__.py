"""A count forecast is a delay law times an occurrence rule. A model supplies only the law:

reports = Reports.of(snapshot)  # weighted cells to fit on
groups = Groups.of(reports, speed)  # at most a few dozen per segment
flows = count_flows(snapshot, reports, groups, law, "auto", variants, draws, rng)
"""

from reserving_lib.models.parts.counts.exposure import Exposure, Rule
from reserving_lib.models.parts.counts.future_reports import count_flows
from reserving_lib.models.parts.counts.laws import DelayLaw
from reserving_lib.models.parts.counts.reports import Groups, Reports

__all__ = ["DelayLaw", "Exposure", "Groups", "Reports", "Rule", "count_flows"]
