"""A sweep, stage by stage: config, cells, tasks, tables, the report and MLflow."""

import traceback
from collections.abc import Sequence
from contextlib import ExitStack, chdir, closing, nullcontext

from dashboards import Sweep
from dashboards.export.drawing import VEGA
from fucbcore.base.errors import CodeError
from fucbcore.compiled.cache import cache_folder
from fucbcore.plugins.guards import uncompiled
from fucbcore.plugins.user_code import blamed
from pipeline.config import cells, options, plugins
from pipeline.config.hydra.grid import Composed
from pipeline.publish import Publisher, failures_of
from pipeline.results import comparisons, provenance
from pipeline.results.gathering import Gathering
from pipeline.results.writing import new_sweep_name
from pipeline.run import claims, execute, plan, precision, store
from pipeline.run.checking import checked_cells
from pipeline.run.estimate import Setup
from pipeline.run.progress import Progress
from pipeline.support import last_resort, output_folder
from pipeline.support.child import Child
from pipeline.support.errors import CellsFailed, CommandError, interruptible
from pipeline.tracking.process import Tracker
from pipeline.trial.study import account_of

_WORTH_WATCHING_SECONDS = 60
_FRAMES_SHOWN = 5


def _setup(work: plan.Plan, settings: options.Options) -> Setup:
    backend, limits = settings.backend, settings.limits
    return Setup(
        workers=execute.local_workers(backend, work, limits),
        uses_ray=not execute.stays_here(backend, work, limits),
        is_local=execute.is_local(backend),
        report=settings.report,
        tracking=settings.tracking,
    )


def _announced_plan(
    grid: Sequence[cells.Cell], settings: options.Options, finished: store.Store
) -> plan.Plan:
    """Return what remains to be done, once it has been checked against the limits and printed."""
    work = plan.Plan(grid, finished)
    work.check(settings.limits, is_local=execute.is_local(settings.backend))
    for account in dict.fromkeys(account_of(cell.study) for cell in grid if cell.study):
        print(account)
    setup = _setup(work, settings)
    print(work.describe(setup.workers, every_cell=settings.dry_run, setup=setup), flush=True)
    return work


def _run_rounds(
    work: plan.Plan, workers: execute.Workers, settings: options.Options, finished: store.Store
) -> None:
    """Run the plan, and then any further rounds that the precision needs."""
    workers.run(work)
    while more := precision.next_round(work.cells, finished, workers.failed, settings.limits):
        work = plan.Plan(more.cells, finished)
        if work.pending:
            Progress.print_above(more.remark)
        workers.run(work)
    if any(cell.precision for cell in work.cells):  # the limits may have cut some of them short
        workers.run(plan.Plan(work.cells, finished, is_last_round=True))


def _carry_out(
    work: plan.Plan,
    settings: options.Options,
    finished: store.Store,
    mlflow: Child | None,
    name: str,
) -> tuple[Sweep | None, list[str]]:
    """Run and publish a plan, and return the sweep of its finished cells, and the failures."""
    setup, demand = _setup(work, settings), work.demand
    record = provenance.collect(work.cells, settings)  # now, as files may be edited during the run
    with ExitStack() as stack:
        vega = stack.enter_context(Child(VEGA)) if settings.report and work.pending else None
        tracker = None
        if settings.tracking:
            tracker = stack.enter_context(Tracker(settings.output, mlflow, cache_folder()))
        closing_seconds = demand.closing_seconds(setup) * (setup.workers or 1)
        progress = stack.enter_context(closing(Progress(closing_seconds)))
        publisher = Publisher(settings, record, tracker, vega, name)
        publisher.begin(work.cells, is_long=demand.seconds(setup) > _WORTH_WATCHING_SECONDS)
        gathering = Gathering(finished, publisher.add)
        with (
            chdir(settings.output) if settings.chdir else nullcontext(),
            execute.Workers(
                settings.backend, finished, settings.limits, gathering, progress
            ) as workers,
        ):
            _run_rounds(work, workers, settings, finished)
        progress.expect(0)
        done = [gathering.summaries[c.id] for c in work.cells if c.id not in workers.failed]
        sweep = publisher.finish(done, work.cells, finished, progress)
    return sweep, failures_of(work.cells, workers.failed)


def _run(
    composed: Sequence[Composed],
    settings: options.Options,
    finished: store.Store,
    mlflow: Child | None,
) -> Sweep | None:
    """Validate, plan, simulate and publish a sweep, or only print its plan in a dry run."""
    grid, unchecked = checked_cells(composed, settings)
    if not grid:
        raise CellsFailed(unchecked)
    comparisons.check_worst_case(settings.worst_case_over, grid)
    if settings.dry_run:
        _announced_plan(grid, settings, finished)
        if unchecked:
            raise CellsFailed(unchecked)
        return None

    # A plan that is refused must leave no new folder. But one that counts on stored work must be
    # made under the claim, or that work could be pruned in between.
    is_used, name = (settings.output / "sweeps").exists(), new_sweep_name()
    work = None if is_used else _announced_plan(grid, settings, finished)
    output_folder.require_writable(settings.output)
    with claims.claimed(settings.output, name):
        work = work or _announced_plan(grid, settings, finished)
        sweep, failures = _carry_out(work, settings, finished, mlflow, name)
    if unchecked or failures:
        raise CellsFailed([*unchecked, *failures], sweep)
    return sweep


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
        print(
            "debug=true: your formulas run uncompiled, and all cells run in this process, with no "
            "limit on their real time."
        )
        with uncompiled(), last_resort.suspended():
            try:
                return _run(composed, settings, finished, mlflow)
            except KeyboardInterrupt:
                traceback.print_exc(limit=-_FRAMES_SHOWN)  # which shows where a loop was
                raise
    try:
        return _run(composed, settings, finished, mlflow)
    except CommandError:
        raise
    except Exception as error:
        if isinstance(named := blamed(error), CodeError):
            raise CommandError(str(named)) from None
        raise
