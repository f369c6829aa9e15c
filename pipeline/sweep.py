"""`python -m pipeline.sweep`: config, cells, tasks, Parquet, summaries, MLflow."""

from collections.abc import Sequence
from contextlib import nullcontext

from pipeline.config.grid import compose_cells, parse_arguments
from pipeline.errors import run_command


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse_arguments(argv)
    if arguments is None:
        return 0
    composed = compose_cells(arguments)

    # Imported late, so that --help and a mistyped key do not wait for numba and Polars.
    from pipeline import files, publish
    from pipeline.config import cells, options
    from pipeline.results import comparisons
    from pipeline.run import execute, plan, store
    from pipeline.tracking.process import Tracker
    from pipeline.trial.study import account_of

    settings = options.read_options(composed)
    grid = cells.validate_cells(composed, skip_invalid=settings.skip_invalid)
    comparisons.check_worst_case(settings.worst_case_over, grid)
    finished = store.Store(settings.output)
    work = plan.Plan(grid, finished)
    work.check(settings.limits)
    studies = (cell.source.study for cell in grid)
    for account in dict.fromkeys(account_of(study) for study in studies if study):
        print(account)
    print(
        work.describe(execute.local_workers(settings.backend, work), every_cell=settings.dry_run),
        flush=True,
    )
    if settings.dry_run:
        return 0

    files.require_writable(settings.output)
    failed = execute.execute(work, settings.backend, finished)
    with Tracker(settings.output) if settings.tracking else nullcontext() as tracker:
        return publish.publish(grid, finished, failed, settings, tracker)


if __name__ == "__main__":
    run_command(main)
