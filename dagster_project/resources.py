"""Tells the assets which home they work on, and under which plan."""

from functools import lru_cache

import dagster as dg

from dagster_project.tracking import Tracker
from reserving_lib.warehouse.home import Home


class Reserving(dg.ConfigurableResource):
    """A run launched from the UI has no plan, and takes the data and settings last published."""

    home: str = ""
    plan: str = ""

    def open_home(self) -> Home:
        return Home.open(self.home or None)

    def plan_id(self) -> str:
        return self.plan or self.open_home().current().plan

    def tracker(self) -> Tracker:
        return tracker_for(self.open_home(), self.plan_id())


@lru_cache(maxsize=1)
def tracker_for(home: Home, plan_id: str) -> Tracker:
    """One for all of a process's work on a plan, so that a dead server is tried only once."""
    return Tracker(home)
