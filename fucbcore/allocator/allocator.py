"""Treatment allocation for real subjects, one at a time or from a table."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from fucbcore.allocator import saving, sharing
from fucbcore.allocator.analysis import Analysis, Counts, Groups
from fucbcore.allocator.arguments import AllocatorArguments
from fucbcore.allocator.events import EVENTS, Event, rehearse
from fucbcore.allocator.ledger import Entry, Id, Replayed, Subject, checked_id, new_mark, now
from fucbcore.allocator.names import Label, within
from fucbcore.allocator.record import Record, blaming
from fucbcore.base import checks
from fucbcore.base.errors import InvalidInput, InvalidValue, Unsupported
from fucbcore.engines.sequential.runner import BinState
from fucbcore.functionals import Functional
from fucbcore.inference.experiment import Assigned
from fucbcore.partitions import Partition
from fucbcore.partitions.schemes import MOST_DIMENSIONS
from fucbcore.policies import FUCB, Policy

_TELLING_SILENCE = 20  # outcomes of another arm, and subjects of the silent one


class Allocator:
    """Assigns treatments to real subjects, keeps their record, and analyses the result.

    A call that raises leaves the allocator unchanged. One allocator is not safe to share between
    threads, but its file is: see `editing`.

    Parameters
    ----------
    functional
        What to maximise, with the outcomes' `support`.
    partition
        The bins. `Doubling` is not taken.
    arms
        The arms' names, or their number, and then they count from 0.
    policy
        How to choose within a bin. The default is `FUCB()`.
    horizon
        The planned number of subjects, which some policies and partitions need.
    seed
        The source of all chance. Whoever knows it can foresee assignments, so draw it in secret for
        a real experiment.
    delay
        In `replay`, the subjects that are treated before an outcome is seen.
    batch
        In `replay`, the outcomes that arrive together.
    explore
        The chance of a fair draw in place of the policy's choice. `analyse` needs it above 0.
    random_start
        Whether a bin's first arms are drawn at random, and not given in turn. It is on whenever
        `explore` is above 0.
    covariates
        For each name, a range as a tuple or the categories as a list. Without it, a subject is a
        list of numbers in [0, 1].

    Raises
    ------
    InvalidInput
        If an argument is not allowed, or the arguments do not go together.

    Examples
    --------
    >>> allocator = fucb.Allocator(
    ...     fucb.functionals.GiniWelfare(support=(0, 100)),
    ...     fucb.partitions.Cubic(per_axis=2),
    ...     arms=["control", "cash"],
    ...     covariates={"age": (18, 70), "region": ["north", "south"]},
    ... )
    >>> allocator.assign({"age": 34, "region": "south"}, id="P001")
    'control'
    >>> allocator.observe(id="P001", y=14.5)
    >>> allocator.save("intake.json")
    """

    def __init__(
        self,
        functional: Functional,
        partition: Partition,
        arms: int | Sequence[Label] = 2,
        policy: Policy | None = None,
        *,
        horizon: int | None = None,
        seed: int = 0,
        delay: int = 0,
        batch: int = 1,
        explore: float = 0,
        random_start: bool | None = None,
        covariates: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self._design = AllocatorArguments(
            functional=functional,
            partition=partition,
            arms=arms,
            policy=FUCB() if policy is None else policy,
            horizon=horizon,
            seed=seed,
            delay=delay,
            batch=batch,
            explore=explore,
            random_start=random_start,
            covariates=covariates,
        )
        self._record = Record(self._design)
        self._warned: set[int] = set()
        self._rebuild()

    def _rebuild(self) -> None:
        """Make the policy's state anew from the recorded events.

        Some designs have no state until it is known how many covariates there are.
        """
        self._runner: Any = self._design.runner(self._record.reader.d)
        if self._runner is not None:
            rehearse(self._record.ledger, self._runner)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Let a call's covariates fix the order of the columns only if the call adds an event."""
        count, reader = len(self._record.ledger.entries), self._record.reader.copy()
        try:
            yield
        finally:
            if len(self._record.ledger.entries) == count:
                self._record.reader = reader

    @contextlib.contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Put the record and the policy back as they were if the block raises."""
        count, reader = len(self._record.ledger.entries), self._record.reader.copy()
        try:
            yield
        except BaseException:  # a formula that raises, or Ctrl-C, leaves its step half done
            self._record.reader, self._record.ledger = reader, self._record.ledger.until(count)
            self._rebuild()
            raise

    def _runner_for(self, x: np.ndarray) -> Any:
        """Return the policy's state, which the first subject's number of covariates may decide."""
        if self._record.reader.d is None and self._design.needs_d:
            self._record.reader.d = checks.whole(
                "the number of covariates", x.shape[-1], at_least=1, at_most=MOST_DIMENSIONS
            )
            self._rebuild()
        return self._runner

    def _warn_of_silence(self) -> None:
        """Warn once of each arm whose lack of outcomes keeps the random start from ending."""
        ledger = self._record.ledger
        if not self._design.random_start or ledger.answered.max() < _TELLING_SILENCE:
            return
        silent = np.flatnonzero((ledger.answered == 0) & (ledger.given >= _TELLING_SILENCE))
        for arm in set(silent.tolist()) - self._warned:
            warnings.warn(
                f"Arm {self._design.labels[arm]!r} has had {ledger.given[arm]} subjects and no "
                f"outcome, while another has {ledger.answered.max()}. Until it has one, all arms "
                "get equal shares and the policy does not adapt.",
                stacklevel=3,
            )
            self._warned.add(arm)

    def assign(self, x: Any, *, id: Id | None = None) -> Any:
        """Return the arm for a new subject, and record the assignment.

        Parameters
        ----------
        x
            The subject's covariates: a dict or a frame's row if `covariates` was given, and
            otherwise a list of numbers in [0, 1].
        id
            A string or a whole number. The same `id` and `x` again give the same arm, and change
            nothing.

        Returns
        -------
        str or int
            The arm's name, or its number if the arms have no names.

        Raises
        ------
        InvalidInput
            If a covariate is out of range, or the id is on record with other covariates.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> [allocator.assign([0.5], id=name) for name in "ABA"]
        [0, 1, 0]
        """
        with self._reading():
            point, shown = self._record.reader.one(x)
            if id is not None and str(id := checked_id(id)) in self._record.ledger.by_id:
                subject = self._record.ledger.find(id)
                if subject.shown != shown:
                    allowed = f"{subject.shown}, as id={id!r} was assigned with that"
                    raise InvalidValue("x", shown, allowed)
                return self._design.labels[subject.arm]
            self._warn_of_silence()
            with self._all_or_nothing():
                arm = self._runner_for(point).assign(point)
                subject = Subject(point, shown, arm, float(self._runner.chances[0]), id)
                self._record.ledger.add(Entry("assign", subject, None, now(), new_mark()))
        return self._design.labels[arm]

    def observe(
        self, x: Any = None, arm: Any = None, y: Any = None, *, id: Id | None = None
    ) -> None:
        """Record a subject's outcome, and let the policy learn from it.

        Parameters
        ----------
        x
            Without `id`, the covariates. The outcome goes to the longest awaited subject with these
            and this arm. If there is none it is past data, which `analyse` leaves out.
        arm
            Without `id`, the arm that the subject had.
        y
            The outcome, within the functional's support.
        id
            The id that `assign` was given.

        Raises
        ------
        InvalidInput
            If the outcome is out of range, the id is unknown, or the subject has another outcome.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> arm = allocator.assign([0.5], id="A")
        >>> allocator.observe(id="A", y=0.25)
        >>> allocator.subjects()[0]["status"]
        'observed'
        """
        with self._reading():
            subject, outcome = self._record.subject(x, arm, id), self._record.outcome(y)
            if subject.outcome == outcome:
                return
            if subject.outcome is not None:
                raise InvalidInput(
                    f"The subject with id={id!r} already has the outcome {subject.outcome!r}. To "
                    f"replace it, call correct({id!r}, {outcome!r})."
                )
            with self._all_or_nothing():
                self._runner_for(subject.point).observe(subject.point, subject.arm, outcome)
                self._record.ledger.add(Entry("observe", subject, outcome, now(), new_mark()))

    def _amend(self, event: str, subject: Subject, y: float | None) -> None:
        """Record a correction or a withdrawal, and have the policy forget the old outcome."""
        had_outcome = subject.outcome is not None
        with self._all_or_nothing():
            self._record.ledger.add(Entry(event, subject, y, now()))
            if had_outcome:
                self._rebuild()

    def correct(self, id: Id, y: float | None) -> None:
        """Replace an outcome, as if the policy had been told the right one all along.

        Parameters
        ----------
        id
            The subject's id.
        y
            The right outcome. With None it is taken back, and awaited again.

        Raises
        ------
        InvalidInput
            If the id is unknown, the subject has no outcome, or the new one is out of range.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> arm = allocator.assign([0.5], id="A")
        >>> allocator.observe(id="A", y=0.25)
        >>> allocator.correct("A", 0.52)
        >>> allocator.subjects()[0]["y"]
        0.52
        """
        subject, outcome = (
            self._record.ledger.find(id),
            None if y is None else self._record.outcome(y),
        )
        if subject.outcome == outcome:
            return
        if subject.outcome is None:
            raise InvalidInput(
                f"The subject with id={id!r} has no outcome to correct. Use observe."
            )
        self._amend("correct", subject, outcome)

    def withdraw(self, id: Id) -> None:
        """Take a subject out for good. Any outcome stops counting, and none is awaited.

        Parameters
        ----------
        id
            The subject's id.

        Raises
        ------
        InvalidInput
            If the id is unknown.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> arm = allocator.assign([0.5], id="A")
        >>> allocator.withdraw("A")
        >>> allocator.subjects()[0]["status"]
        'withdrawn'
        """
        known = self._record.ledger.by_id.get(str(checked_id(id)))
        if not (known and known.is_withdrawn):
            self._amend("withdraw", self._record.ledger.find(id), None)

    def replay(self, xs: Any, ys: Any) -> Any:
        """Treat a table of subjects in order, whose outcomes under every arm are known.

        Parameters
        ----------
        xs
            The covariates, with a row for each subject.
        ys
            The outcomes, where `ys[t, i]` is subject t's under arm i. A frame's columns go by the
            arms' names.

        Returns
        -------
        array
            Each subject's arm.

        Raises
        ------
        InvalidInput
            If a value is out of range, or the tables' shapes do not fit.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> allocator.replay([[0.5]] * 3, [[0.1, 0.9]] * 3)
        array([0, 1, 1])
        """
        with self._reading():
            design, (points, shown) = self._design, self._record.reader.many(xs)
            potential = within("ys", design.arm_names.in_order(ys), *design.functional.support)
            if potential.shape != (shape := (len(points), design.rule.arms)):
                raise InvalidValue("ys.shape", potential.shape, str(shape))
            with self._all_or_nothing():
                arms = self._runner_for(points).replay(points, potential)
                outcomes = potential[np.arange(len(arms)), arms]
                rows = Assigned(points, arms.copy(), outcomes, self._runner.chances)
                self._record.ledger.add(Replayed(rows, shown, now(), new_mark()))
        return np.array(design.labels, dtype=object)[arms] if design.arm_names.are_named else arms

    def bins(self) -> list[BinState]:
        """Return the bins that subjects have visited.

        Returns
        -------
        list of BinState
            Each has its `low` and `high` corners, and for each arm its `counts`, `pending` outcomes
            and `estimates`. The estimates are not weighted, so do not report them. A policy in
            plain Python has no bins.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> arm = allocator.assign([0.5], id="A")
        >>> allocator.bins()[0].pending
        array([1, 0])
        """
        design, ledger = self._design, self._record.ledger
        states = self._runner.bins() if self._runner else []
        if not states or (design.partition.is_fixed and not (ledger.by_id or design.random_start)):
            return states
        # A policy forgets who is awaited when a bin splits, and does not know who has withdrawn.
        replayed = sum(len(rows.arm) for rows in ledger.replays())
        reported = max(replayed - design.delay, 0) // design.batch * design.batch
        points, arms = ledger.awaited(replayed - reported)
        return [
            state._replace(pending=np.bincount(arms[inside], minlength=design.rule.arms))
            for state, inside in zip(states, design.members(states, points), strict=True)
        ]

    def analyse(self, groups: Groups = None, *, adjust: bool = True) -> Analysis:
        """Return each arm's value, their differences and a rule, with valid 95% intervals.

        The intervals allow for the adaptive assignment, and hold for one look at a time that was
        fixed in advance.

        Parameters
        ----------
        groups
            A categorical covariate's name, or a dict of functions of a subject's covariates. The
            arms are then also compared within each group.
        adjust
            Whether the arms' values use a model of the outcomes, which narrows their intervals.

        Returns
        -------
        Analysis
            It prints as a summary, and has `arms`, `differences`, `arms_differ`, `groups`, `rule`,
            `rule_gain` and `notes`.

        Raises
        ------
        InvalidInput
            If `explore` is 0, or an arm has too few outcomes.

        Examples
        --------
        >>> mean, one_bin = fucb.functionals.Mean(), fucb.partitions.Single()
        >>> allocator = fucb.Allocator(mean, one_bin, explore=0.5)
        >>> arms = allocator.replay([[0.5]] * 200, [[0.1, 0.7], [0.3, 0.9]] * 100)
        >>> allocator.analyse().arms_differ
        True
        """
        design, ledger = self._design, self._record.ledger
        if not design.explore:
            raise Unsupported(
                "analyse needs explore above 0, such as explore=0.2, from the first subject on. "
                "With explore=0 an arm may have had no chance for some subjects, so nothing "
                "reliable can be said of how it would have done for them."
            )
        awaited = sum(subject.is_awaited for subject in ledger.subjects)
        withdrawn = sum(subject.is_withdrawn for subject in ledger.subjects)
        return Analysis(
            design.functional,
            design.labels,
            self._record.reader.covariates(),
            ledger.assigned(self._record.reader.d or 0),
            Counts(awaited, withdrawn, ledger.past),
            design.rule.fair_share,
            groups,
            checks.flag("adjust", adjust),
        )

    def subjects(self) -> list[dict[str, Any]]:
        """Return the subjects of `assign`, as they now stand.

        Returns
        -------
        list of dict
            Each has `id`, `x`, `arm`, `probability`, `y`, `status`, and the UTC times `assigned`
            and `observed`.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> arm = allocator.assign([0.5], id="A")
        >>> [(one["id"], one["status"]) for one in allocator.subjects()]
        [('A', 'awaited')]
        """
        return list(
            self._record.ledger.rows(self._design.labels, has_chances=self._design.explore > 0)
        )

    @property
    def log(self) -> list[Event]:
        """Every event so far, as plain data that JSON can hold."""
        return self._record.events(has_times=False)

    def restore(self, log: Iterable[Mapping[str, Any]]) -> Self:
        """Become the allocator that wrote a log, by making each of its assignments again.

        Parameters
        ----------
        log
            The `log` of an allocator that had the same arguments as this one.

        Returns
        -------
        Allocator
            This one, whose earlier events are gone.

        Raises
        ------
        InvalidInput
            If an entry is not valid, or this allocator would have assigned another arm.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> arm = allocator.assign([0.5], id="A")
        >>> twin = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> twin.restore(allocator.log).log == allocator.log
        True
        """
        fresh = Allocator(**self._design.given_arguments())
        fresh._record.reader.columns, fresh._warned = (
            self._record.reader.columns,
            set(range(len(self._design.labels))),
        )
        for position, event in enumerate(log):
            with blaming(position, event):
                fresh._repeat(event)
                if len(fresh._record.ledger.entries) <= position:
                    raise InvalidInput("it repeats an earlier entry.")
        # A log has no marks, and new ones would make these events look unlike those in a file.
        entries = fresh._record.ledger.entries
        entries[:] = [entry._replace(mark=None) for entry in entries]
        vars(self).update(vars(fresh), _warned=set())
        return self

    def _repeat(self, event: Mapping[str, Any]) -> None:
        """Make the call that logged an event, and check that it gives the same arm and chance."""
        kind = checks.one_of("event", event["event"], EVENTS)
        x, arm, y, id = event["x"], event["arm"], event.get("y"), event.get("id")
        if kind == "observe":
            return self.observe(x, arm, y, id=id)
        if kind in ("correct", "withdraw"):
            return self.correct(event["id"], y) if kind == "correct" else self.withdraw(event["id"])
        count = self._design.rule.arms
        chosen = self.assign(x, id=id) if kind == "assign" else self.replay([x], [[y] * count])[0]
        if chosen != arm:
            raise InvalidInput(f"this allocator assigns arm {chosen}, so its arguments differ.")
        chance = float(self._runner.chances[0]) if self._design.explore else None
        if not np.isclose(chance or 0, event.get("probability") or 0, rtol=1e-9):
            raise InvalidInput(
                f"this allocator's probability is {chance}, so its `explore` differs."
            )
        return None

    def _resume(self, saved: Mapping[str, Any]) -> None:
        self._record.resume(saved)
        self._rebuild()

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the design and every event to a file, whole or not at all.

        It waits while another process saves or edits the file.

        Parameters
        ----------
        path
            The file, which is JSON.
        overwrite
            Whether to replace a file even if something in it would be lost.

        Raises
        ------
        InvalidInput
            If the file holds another design, or events that this allocator lacks.
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> arm = allocator.assign([0.5], id="A")
        >>> allocator.save("intake.json")
        """
        overwrite = checks.flag("overwrite", overwrite)
        content = saving.content_of(self._design.given_arguments(), self._record.saved())
        sharing.save(Path(path), content, overwrite=overwrite)

    @classmethod
    @contextlib.contextmanager
    def editing(
        cls,
        path: str | Path,
        *,
        functional: Functional | None = None,
        partition: Partition | None = None,
        policy: Policy | None = None,
    ) -> Iterator[Self]:
        """Open a file that others also use, keep it for a `with` block, and save it on leaving.

        It waits until no other process has the file. If the block raises an exception, nothing is
        saved, so act on an assignment only after the block.

        Parameters
        ----------
        path
            The file that `save` wrote.
        functional
            Your own functional, if the file cannot import it or hold its arguments.
        partition
            Your own partition, likewise.
        policy
            Your own policy, likewise.

        Returns
        -------
        context manager
            It gives the allocator.

        Raises
        ------
        InvalidInput
            If the file is missing or damaged.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> allocator.save("intake.json")
        >>> with fucb.Allocator.editing("intake.json") as shared:
        ...     arm = shared.assign([0.5], id="A")
        >>> len(fucb.Allocator.open("intake.json").log)
        1
        """
        if not Path(path).is_file():
            saving.read(Path(path))  # for its message, before a lock is left beside a mistyped name
        with sharing.locked(Path(path)) as real:
            allocator = cls.open(path, functional=functional, partition=partition, policy=policy)
            try:
                yield allocator
            except BaseException as error:
                if isinstance(error, SystemExit) and not error.code:  # a script's ordinary end
                    allocator.save(real)
                else:
                    error.add_note(f"{path} was not saved on leaving Allocator.editing.")
                raise
            allocator.save(real)

    @classmethod
    def open(
        cls,
        path: str | Path,
        *,
        functional: Functional | None = None,
        partition: Partition | None = None,
        policy: Policy | None = None,
    ) -> Self:
        """Return the allocator that was saved in a file.

        A class of your own is imported by its name, so open only files that you trust.

        Parameters
        ----------
        path
            The file that `save` wrote.
        functional
            Your own functional, if the file cannot import it or hold its arguments.
        partition
            Your own partition, likewise.
        policy
            Your own policy, likewise.

        Returns
        -------
        Allocator
            It goes on as the saved one would have.

        Raises
        ------
        InvalidInput
            If the file is missing or damaged, or a part must be given.

        Examples
        --------
        >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
        >>> arm = allocator.assign([0.5], id="A")
        >>> allocator.save("intake.json")
        >>> fucb.Allocator.open("intake.json").log == allocator.log
        True
        """
        content = saving.read(Path(path))
        given = {"functional": functional, "partition": partition, "policy": policy}
        try:
            allocator = cls(**saving.design_of(content, given))
            allocator._resume(content)
        except InvalidInput as error:
            raise InvalidInput(f"{path}: {error}") from None
        except (KeyError, TypeError, AttributeError) as error:
            raise InvalidInput(f"{path} is damaged ({error!r}).") from None
        return allocator

    def __getstate__(self) -> dict[str, Any]:
        # The compiled state is raw memory, so a copy is rebuilt from the events.
        ours = ("_design", "_record", "_runner", "_warned")
        others = {key: value for key, value in vars(self).items() if key not in ours}
        return others | {
            "_arguments": self._design.given_arguments(),
            "_saved": self._record.saved(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "_calls" in state:
            state = saving.from_first_release(state)
        Allocator.__init__(self, **state.pop("_arguments"))
        self._resume(state.pop("_saved"))
        vars(self).update(state)
