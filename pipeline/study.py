"""A sweep, stage by stage: config, cells, tasks, Parquet, summaries, MLflow."""

from collections.abc import Sequence
from contextlib import ExitStack, chdir, nullcontext

from dashboards import Sweep
from dashboards.export.drawing import VEGA
from fucbcore.base.errors import CodeError
from fucbcore.compiled.cache import cache_folder
from fucbcore.plugins.guards import uncompiled
from fucbcore.plugins.user_code import blamed
from pipeline import publish
from pipeline.config import cells, options, plugins
from pipeline.config.hydra.grid import Composed
from pipeline.results import comparisons, provenance
from pipeline.run import claims, execute, plan, precision, store
from pipeline.support import output_folder
from pipeline.support.child import Child
from pipeline.support.errors import CommandError, interruptible
from pipeline.tracking.process import Tracker
from pipeline.trial.study import account_of


def _simulate(
    work: plan.Plan, settings: options.Options, finished: store.Store
) -> tuple[Sequence[cells.Cell], dict[str, str]]:
    """Run the plan, and then any further rounds that the precision needs.

    Return the cells with the replications that they got in the end, and why any of them failed.
    """
    with execute.Workers(settings.backend, finished) as workers:
        workers.run(work)
        while more := precision.next_round(work.cells, finished, workers.failed, settings.limits):
            work = plan.Plan(more.cells, finished)
            if work.pending:
                print(more.remark, flush=True)
            workers.run(work)
    return work.cells, workers.failed


def _announced_plan(
    grid: Sequence[cells.Cell], settings: options.Options, finished: store.Store
) -> plan.Plan:
    """Return what remains to be done, once it has been checked against the limits and printed."""
    work = plan.Plan(grid, finished)
    work.check(settings.limits, is_local=execute.is_local(settings.backend))
    studies = (cell.source.study for cell in grid)
    for account in dict.fromkeys(account_of(study) for study in studies if study):
        print(account)
    workers = execute.local_workers(settings.backend, work)
    print(work.describe(workers, every_cell=settings.dry_run), flush=True)
    return work


def _run(
    composed: Sequence[Composed],
    settings: options.Options,
    finished: store.Store,
    mlflow: Child | None,
) -> Sweep | None:
    """Validate, plan, simulate and publish a sweep, or only print its plan in a dry run."""
    grid = cells.validate_cells(composed, skip_invalid=settings.skip_invalid)
    comparisons.check_worst_case(settings.worst_case_over, grid)
    if settings.dry_run:
        _announced_plan(grid, settings, finished)
        return None

    # A plan that is refused must leave no new folder. But one that counts on stored work must be
    # made under the claim, or that work could be pruned in between.
    is_used = (settings.output / "sweeps").exists()
    work = None if is_used else _announced_plan(grid, settings, finished)
    output_folder.require_writable(settings.output)
    with claims.claimed(settings.output), ExitStack() as stack:
        work = work or _announced_plan(grid, settings, finished)
        record = provenance.collect(grid, settings)  # now, as files may be edited during the run
        vega = stack.enter_context(Child(VEGA)) if settings.report and work.pending else None
        with chdir(settings.output) if settings.chdir else nullcontext():
            done, failed = _simulate(work, settings, finished)
        tracker = None
        if settings.tracking:
            tracker = stack.enter_context(Tracker(settings.output, mlflow, cache_folder()))
        return publish.published(done, finished, failed, settings, tracker, record, vega)


@interruptible()
def run_study(
    composed: Sequence[Composed],
    settings: options.Options,
    finished: store.Store | None = None,
    mlflow: Child | None = None,
) -> Sweep | None:
    """Run the sweep of these configs, and return its tables, or None after a dry run.

    Results that are in `finished` are reused. By default that is the output folder's store.
    `mlflow` is the tracker's process, if the caller has started it.
    """
    plugins.forget_user_code()
    finished = finished or store.Store(settings.output)
    if settings.debug:
        print("debug=true: your formulas run uncompiled, and all cells run in this process.")
        with uncompiled():
            return _run(composed, settings, finished, mlflow)
    try:
        return _run(composed, settings, finished, mlflow)
    except CommandError:
        raise
    except Exception as error:
        if isinstance(named := blamed(error), CodeError):
            raise CommandError(str(named)) from None
        raise
