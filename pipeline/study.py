"""A sweep, stage by stage: config, cells, tasks, Parquet, summaries, MLflow."""

from collections.abc import Sequence
from contextlib import chdir, nullcontext

from dashboards import Sweep
from fucbcore.checks import CodeError
from fucbcore.compiled.guards import uncompiled
from fucbcore.user_code import blamed
from pipeline import files, publish
from pipeline.config import cells, options, plugins
from pipeline.config.grid import Composed
from pipeline.errors import CommandError, interruptible
from pipeline.results import comparisons, provenance
from pipeline.run import execute, plan, store
from pipeline.tracking.process import Tracker
from pipeline.trial.study import account_of


def _run(
    composed: Sequence[Composed], settings: options.Options, finished: store.Store
) -> Sweep | None:
    grid = cells.validate_cells(composed, skip_invalid=settings.skip_invalid)
    comparisons.check_worst_case(settings.worst_case_over, grid)
    work = plan.Plan(grid, finished)
    work.check(settings.limits, is_local=execute.is_local(settings.backend))
    studies = (cell.source.study for cell in grid)
    for account in dict.fromkeys(account_of(study) for study in studies if study):
        print(account)
    workers = execute.local_workers(settings.backend, work)
    print(work.describe(workers, every_cell=settings.dry_run), flush=True)
    if settings.dry_run:
        return None

    files.require_writable(settings.output)
    record = provenance.collect(grid, settings)  # now, as files may be edited during the run
    with chdir(settings.output) if settings.chdir else nullcontext():
        failed = execute.execute(work, settings.backend, finished)
    with Tracker(settings.output) if settings.tracking else nullcontext() as tracker:
        return publish.published(grid, finished, failed, settings, tracker, record)


@interruptible()
def run_study(
    composed: Sequence[Composed], settings: options.Options, finished: store.Store | None = None
) -> Sweep | None:
    """Results that are in `finished` are reused. By default that is the output folder's store."""
    plugins.forget_user_code()
    finished = finished or store.Store(settings.output)
    if settings.debug:
        print("debug=true: your formulas run uncompiled, and all cells run in this process.")
        with uncompiled():
            return _run(composed, settings, finished)
    try:
        return _run(composed, settings, finished)
    except CommandError:
        raise
    except Exception as error:
        if isinstance(named := blamed(error), CodeError):
            raise CommandError(str(named)) from None
        raise
