"""A scenario in the engine's terms: a model, a state, and what agents learn when."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sep.engine.block import Block
from sep.engine.engine import Engine, needs_fit
from sep.errors import InputError, SepWarning
from sep.fitted.obtain import covering, engine_for
from sep.inputs.replay import Past, read_past
from sep.inputs.start import initial_state
from sep.inputs.tables import RISKY, STEADY, is_named
from sep.model.model import Array, Model
from sep.model.scenario import Scenario
from sep.scenario import file, inputs
from sep.scenario.engine import HoldingEngine
from sep.scenario.file import Start
from sep.scenario.hold import Hold, make_holds, with_holds
from sep.scenario.inputs import added, last_period, padded
from sep.scenario.permanent import carried_over
from sep.settings import Method, Progress, whole_number

HOLD_KINDS = ("promise", "surprise")
FEWEST_PERIODS = 40
PERIODS_AFTER_EVENTS = 20
_PERIODS_A_REPORT = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioPlan:
    original: Model
    """Before any permanent change, and without holds."""
    model: Model
    """What is solved. Holds append hidden unknowns and shocks to those of `original`."""
    method: Method
    state: Array
    start: str
    """Where the state comes from, in words."""
    announced: Array
    """Known from period 1."""
    surprises: Array
    """(periods, shocks)"""
    news: Mapping[int, Array]
    """By the later period in which it is learnt, what is added to the shocks from then on."""
    holds: Sequence[Hold]
    hold_as: str
    at_once: bool = False
    """Whether the horizon is a fixed last period, so that one solve gives all periods."""
    terminal: Array | None = None
    """The file's values for the period after the horizon, if they are not the steady state."""
    horizon_is_ours: bool = True
    replications: int = 0
    """How often a fan will run it with draws."""
    past: Past = field(default_factory=Past)

    @property
    def periods(self) -> int:
        return len(self.surprises)

    @property
    def learning(self) -> list[int]:
        """Period 1, and each later one in which agents learn something."""
        surprised = np.flatnonzero(self.surprises.any(axis=1)) + 1
        return sorted({1, *self.news, *surprised.tolist()})

    @property
    def is_foreseen(self) -> bool:
        """Whether agents expect one certain path to a last period, which one solve gives.

        They may change their minds only where the file itself asks for expectation errors.
        """
        scenario = self.original.scenario
        may_err = scenario.foresight and any(shock.learnt_in > 1 for shock in scenario.shocks)
        certain = self.method.order == 0 and self.method.on_failure == "stop"
        return certain and (may_err or self.learning == [1])

    def engine(self, fit: dict[str, Any] | None = None) -> Engine:
        periods = self.periods * (self.replications + (not self.at_once))
        if needs_fit(self.model, self.method):
            engine = engine_for(self.model, self.method, fit)
            known = {period - 1: self._known_in(period) for period in sorted({1, *self.news})}
            # A replay keeps to the filter's fit, unless what is announced needs others.
            is_replay = self.past.shocks is not None and not any(map(np.any, known.values()))
            return (
                engine
                if fit or is_replay
                else covering(engine, self.state, [self.surprises], known)
            )
        if self.holds:
            return HoldingEngine(self.model, self.method, self.holds, periods=periods)
        files_end = self.at_once and self.original.scenario.foresight and not self.horizon_is_ours
        return Engine(self.model, self.method, fixed_end=files_end, periods=periods)

    def known_shocks(self) -> Array:
        """All but the surprises, as they turn out: (periods, shocks)."""
        shocks = padded(self.announced, self.periods)
        for period, revision in self.news.items():
            shocks[period - 1 :] += padded(revision, self.periods - period + 1)
        return shocks

    def expected_in(self, period: int) -> Array:
        """The shocks from that period on, as agents then know them."""
        return added(self._known_in(period), self.surprises[period - 1 : period])

    def _known_in(self, period: int) -> Array:
        known = self.announced[period - 1 :]
        for learnt, revision in self.news.items():
            if learnt <= period:
                known = added(known, revision[period - learnt :])
        return known

    def run(
        self, engine: Engine, draws: Array | None = None, progress: Progress | None = None
    ) -> Block:
        """Period after period, with `draws` (periods, shocks) added to the surprises."""
        surprises = self.surprises if draws is None else self.surprises + draws
        reports = range(0, self.periods, _PERIODS_A_REPORT) if progress else [0]
        starts = sorted({*reports, *(period - 1 for period in self.news)})
        state, known, blocks = self.state, self.announced, []
        for start, stop in zip(starts, [*starts[1:], self.periods], strict=True):
            known = added(known, self.news.get(start + 1, known[:0]))
            block = engine.run(
                state, surprises[start:stop], first_period=start + 1, announced=known
            )
            blocks.append(block)
            if block.failure:
                break
            state, known = block.values[-1], known[stop - start :]
            if progress:
                progress(stop, self.periods)
        return Block.join(blocks)


def make_plan(
    model: Model,
    method: Method,
    *,
    periods: int | None = None,
    shocks: Any = None,
    announced: Any = None,
    permanent: Any = None,
    hold: Any = None,
    free: str | Sequence[str] | None = None,
    hold_as: str = "promise",
    initial: Any = None,
    replay: Any = None,
    from_date: Any = None,
    file_scenario: bool = True,
    horizon: int | None = None,
) -> ScenarioPlan:
    """The options are those of `sep.path`. Without `horizon`, the method's is lengthened to fit."""
    past = read_past(model, replay, initial, from_date)
    if not file_scenario or past.shocks is not None:
        model = replace(model, scenario=Scenario())
    file.require_readable(model)
    changes = inputs.permanent_changes(permanent, model)
    final = file.final_model(model, changes)
    known, surprises, news = _by_kind(file.what_is_learnt(model, final, changes))
    given = inputs.shock_table(shocks, model)
    given = given if past.shocks is None else added(given, past.shocks)
    known = added(known, inputs.shock_table(announced, model))
    surprises = added(surprises, given)

    levers = [free] if isinstance(free, str) else list(free or ())
    paths = inputs.held_paths(hold, model)
    holds = make_holds(final, paths, levers, np.vstack([known, surprises, *news.values()]))
    solved = with_holds(final, holds)
    known, surprises = (_widened(table, solved) for table in (known, surprises))
    news = {period: _widened(revision, solved) for period, revision in news.items()}
    if _is_promise(hold_as, method, holds):
        known = added(known, _signals(solved, holds))
    else:
        surprises = added(surprises, _signals(solved, holds))

    if periods is None:
        rows = 0 if inputs.is_dated(shocks) and past.shocks is None else len(given)
        ends = [last_period(known), last_period(surprises), *(k + len(x) for k, x in news.items())]
        usual = rows or model.scenario.periods or _enough_for(max(ends))
        periods = max(usual, len(given), *(len(hold.values) for hold in holds))
    periods = whole_number("periods", periods, 1)
    start = _start(model, method, past.initial)
    plan = ScenarioPlan(
        original=model,
        model=solved,
        method=method,
        state=padded(carried_over(start.state, model, final), len(solved.unknowns)),
        start=past.source or start.source,
        past=past,
        announced=known[: last_period(known)],
        surprises=padded(surprises, periods),
        news={period: revision for period, revision in news.items() if period <= periods},
        holds=holds,
        hold_as=hold_as,
    )
    return _with_end(plan, None if changes else file.terminal_values(model, final), horizon)


def _by_kind(learnt: Mapping[int, Array]) -> tuple[Array, Array, dict[int, Array]]:
    """What is known from period 1, the plain surprises, and later news of the future."""
    surprises = np.zeros((max(learnt), learnt[1].shape[1]))
    ahead = {period: change for period, change in learnt.items() if len(change) > 1}
    for period, change in learnt.items():
        if len(change) == 1:
            surprises[period - 1] = change[0]
    return ahead.pop(1, surprises[:0]), surprises, ahead


def _widened(table: Array, model: Model) -> Array:
    return np.pad(table, ((0, 0), (0, len(model.shocks) - table.shape[1])))


def _signals(model: Model, holds: Sequence[Hold]) -> Array:
    table = np.zeros((max((len(hold.values) for hold in holds), default=0), len(model.shocks)))
    for hold in holds:
        columns = [model.shocks.index(signal.name) for signal in hold.signals]
        table[: len(hold.values), columns] = hold.columns(model)
    return table


def _is_promise(hold_as: str, method: Method, holds: Sequence[Hold]) -> bool:
    if hold_as not in HOLD_KINDS:
        raise InputError(f"--hold-as must be {' or '.join(HOLD_KINDS)}, not {hold_as!r}")
    if holds and hold_as == "surprise" and method.on_failure == "shrink":
        raise InputError("--on-failure shrink would let go of a hold by surprises; drop it")
    return hold_as == "promise"


def _enough_for(last_event: int) -> int:
    return max(FEWEST_PERIODS, last_event + PERIODS_AFTER_EVENTS)


def _start(model: Model, method: Method, initial: Any) -> Start:
    if initial is None:
        return file.start_of(model, method)
    name = initial if is_named(initial) else None
    if name == RISKY and method.order == 0:
        message = "at order 0 the risky steady state is the deterministic one; give an --order"
        warnings.warn(message, SepWarning, stacklevel=2)
    words = {RISKY: "the risky steady state", STEADY: "the steady state", None: "the given state"}
    engine = engine_for(model, method) if name == RISKY and method.order else None
    return Start(initial_state(model, method, initial, engine=engine), words[name])


def _with_end(plan: ScenarioPlan, terminal: Array | None, horizon: int | None) -> ScenarioPlan:
    """Choose the horizon, which must reach past all that agents know of."""
    ahead, scenario = len(plan.announced), plan.original.scenario
    ahead = max([ahead, *map(len, plan.news.values())])
    if horizon is None and plan.original.defaults.get("horizon", -1) >= ahead:
        horizon = plan.original.defaults["horizon"]
    if horizon is not None and horizon < ahead:
        raise InputError(
            f"agents know of shocks or holds over {ahead:,} periods, which a --horizon of "
            f"{horizon:,} would cut off; lengthen it, or leave it out"
        )
    ends = [period + len(revision) - 1 for period, revision in plan.news.items()]
    needed = max(ahead, plan.periods, *ends) if plan.is_foreseen else ahead
    own = (scenario.periods or 0) if plan.is_foreseen and scenario.foresight else 0
    method = plan.method
    if horizon is None and own and (needed <= own or terminal is not None):
        horizon, method = max(needed, own), replace(method, ending=None)
    method = replace(method, horizon=horizon or needed + plan.method.horizon)
    at_once = plan.is_foreseen and method.horizon >= needed
    if terminal is not None and not at_once:
        message = (
            "the file's terminal values are not a steady state, and need a fixed last period; "
            "with risk, later surprises or a short --horizon, the path heads for the steady state"
        )
        warnings.warn(message, SepWarning, stacklevel=2)
        terminal = None
    if terminal is not None:
        terminal = padded(terminal, len(plan.model.unknowns))
    return replace(
        plan, method=method, at_once=at_once, terminal=terminal, horizon_is_ours=horizon is None
    )
