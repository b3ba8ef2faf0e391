import shutil
from pathlib import Path

import pandas as pd
import pytest

from reserving_lib.warehouse.home import Home
from reserving_lib.workbench import settings_file
from reserving_lib.workbench.desk import Desk

SETTINGS = """# The basis of the close.
[triangles]
files = ["triangles.csv"]
currency = "GBP"

[valuation]
segment = "line"
history = 2
draws = 50   # enough to try it out

[models]
use = ["chain_ladder", "incurred_chain_ladder", "cape_cod", "bornhuetter_ferguson"]

# Bodily injury runs on.
[segments.Liability]
tail = 1.00024

[[reinsurance]]
segment = "liability"
quota_share = 0.25
"""


@pytest.fixture(scope="session")
def triangles(finished, tmp_path_factory):
    """Two lines by year, of which one has a name that is markup. Only read it."""
    place = type(finished)(tmp_path_factory.mktemp("workbench"))
    for store in ("dagster", "mlflow"):
        shutil.copytree(finished.home / store, place.home / store)
    cells = pd.read_csv(Path(__file__).parents[2] / "data" / "triangles.csv")
    cells["line"] = cells["line"].replace("motor", '<b>motor</b> "UK"')
    cells.to_csv(place.folder / "triangles.csv", index=False)
    place.config.write_text(SETTINGS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "reserving_lib.report._draw", lambda _, *paths: [p.touch() for p in paths[:2]]
        )
        place.run()
    return place


@pytest.fixture
def place(triangles, tmp_path):
    """A copy, whose settings read the same file of triangles."""
    own = type(triangles)(Path(shutil.copytree(triangles.folder, tmp_path / "copy")))
    source = (triangles.folder / "triangles.csv").as_posix()
    own.config.write_text(SETTINGS.replace('"triangles.csv"', f'"{source}"'))
    settings_file.remember(Home.open(own.home), own.config)
    return own


@pytest.fixture
def desk(place):
    return Desk(Home.open(place.home), place.config)
