import os
from pathlib import Path

import pytest
from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and reference values, which is not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("RESERVING_SHARED", default))
    if not (folder / "reference").is_dir():
        pytest.skip(f"the outside data are not at {folder}")
    return folder


@pytest.fixture(scope="session")
def demo():
    """A small demo scenario: about 2,000 claims with payments, case reserves and policies."""
    from reserving_lib.simulate import simulate

    return simulate("demo", seed=1, size=0.2)


@pytest.fixture(scope="session")
def portfolio(demo):
    from reserving_lib import Portfolio

    return Portfolio(**demo.tables, settings=demo.settings)
