"""The job that makes a nowcast. It touches no asset."""

from pathlib import Path
from typing import Any

import dagster as dg

from dagster_project.keys import Keys
from dagster_project.launcher import signed
from reserving_lib.domain.errors import InputError
from reserving_lib.warehouse.atomic import write_text
from reserving_lib.warehouse.home import Home


def nowcast_job(keys: Keys, path: Path) -> Any:
    @dg.op(name=keys.name("roll_forward"), out=dg.Out(dg.Nothing))
    def roll_forward(context: dg.OpExecutionContext) -> None:
        from reserving_lib.report.nowcast import nowcast

        said = list[str]()
        try:
            # A run that has not signed is taken for dead after a minute.
            with signed(context.instance, Home(path), context.run.run_id):
                table = nowcast(path, warn=said.append)
        except InputError as error:
            raise dg.Failure(str(error)) from None
        file = Home.open(path).path / "nowcasts" / f"{table['day'].iloc[0]:%Y-%m-%d}.csv"
        write_text(file, table.to_csv(index=False, lineterminator="\n"))
        write_text(file.with_suffix(".txt"), "".join(f"{text}\n" for text in said))
        for text in said:
            context.log.warning(text)
        whole = table[table["segment"] == "(all)"].to_string(index=False, float_format="%.0f")
        context.log.info(f"Wrote {file}\n{whole}")

    @dg.job(
        name=keys.name("nowcast"),
        description="Rolls the booked figures forward on the files as they are now. Books nothing.",
        executor_def=dg.in_process_executor,
    )
    def job() -> None:
        roll_forward()

    return job
