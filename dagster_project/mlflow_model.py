"""A stored fit as a folder that `mlflow.pyfunc.load_model` reads."""

import platform
import shutil
from pathlib import Path
from typing import Any

from reserving_lib.warehouse import stored_fit
from reserving_lib.warehouse.results import MODEL_FOLDER

_DELAYS = [30, 90, 365]  # unless the caller's `params` give others


def write_model(fit: Path, folder: Path, run_id: str, code_version: str) -> None:
    from mlflow.models import Model, ModelSignature
    from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema
    from mlflow.types.schema import AnyType

    columns = stored_fit.signature_in(fit)
    # The fit checks the values itself. A fixed type would refuse whole numbers, or dates as text.
    inputs = [
        ColSpec(AnyType(), name, required=kind == "required")
        for kind in ("required", "optional")
        for name in columns[kind]
    ]
    outputs = [ColSpec("double", name) for name in columns["outputs"]]
    params: Any = None
    if "median_delay" in columns["outputs"]:
        outputs += [ColSpec("double", f"reported_by_{days}", required=False) for days in _DELAYS]
        params = ParamSchema([ParamSpec("delays", "long", _DELAYS, (-1,))])
    signature = ModelSignature(Schema([*inputs]), Schema([*outputs]), params)
    model = Model(artifact_path=MODEL_FOLDER, run_id=run_id, signature=signature)
    model.add_flavor(
        "python_function",
        loader_module=stored_fit.__name__,
        data=fit.name,
        python_version=platform.python_version(),
    )
    model.save(str(folder / "MLmodel"))
    shutil.copyfile(fit, folder / fit.name)
    release = code_version.partition("+")[0]
    (folder / "requirements.txt").write_text(f"claims-reserving=={release}\n", encoding="utf-8")
