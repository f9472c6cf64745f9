"""Semismooth Newton on the tree, period after period, without Python."""

import math

from sep.kernel import layout
from sep.kernel.driver.dense import NOT_FINITE, ascend_fork, assemble_tail_node
from sep.kernel.driver.native import Work, at, compiled
from sep.kernel.driver.passes import ascend_tree, descend_tree, halve_step, report_rows
from sep.kernel.driver.tails import FINEST_RADIUS, mirror_parents, row_start
from sep.kernel.workspace import HELD_STEP, MOST_HALVINGS, MOST_HELD_STEPS, MOST_SETBACKS, Outcome

CONVERGED, DIVERGED, CYCLED = int(Outcome.CONVERGED), int(Outcome.DIVERGED), int(Outcome.CYCLED)

OTHER_BRANCH = int(Outcome.OTHER_BRANCH)

LONGEST_AUDIT_GAP = 128
"""The gap between audits doubles up to this."""
FEWEST_UNAUDITED = 4
"""A call that ends so many periods after the last audit ends with another."""
GROSS = 10
"""After an error of so many tolerances, no tail ends early."""
AT_BOUND = 0.1
"""The radii were chosen at the steady state. A spell at a bound magnifies errors."""
PATIENCE = 16
"""Steps without a switch, after which chord steps give way to Newton's, further with each."""


@compiled("f")
def root_step(w: Work) -> float:
    """The largest move of a root in the last step, as a share of 1 + |value|."""
    largest = 0.0
    for path in range(w.path_count):
        root = at(w.values, w.roots[path])
        for i in range(w.variables):
            value = root[i * w.width]
            move = abs(value - root[(w.anchor + i) * w.width]) / (w.unit[i] + abs(value))
            largest = max(largest, move) if math.isfinite(move) else math.inf
    return largest


@compiled("f")
def spell_total(w: Work) -> float:
    """The sum of all nodes' regimes, which grows and shrinks with the spells at the bounds."""
    total, regimes = 0.0, at(w.values, w.regime * w.width)
    for fork in range(w.fork_count):
        total += regimes[w.forks[fork]]
    for group in range(w.group_count):
        for row in range(w.departed_rows[group]):
            for lane in range(w.width):
                total += regimes[row_start(w, group, row) + lane]
    return total


@compiled("")
def mark_all_stale(w: Work) -> None:
    w.tails_ascended = w.tail_flags = 0
    for group in range(w.group_count):
        w.stale_rows[group] = w.group_rows[group]


@compiled("i", "i")
def iterate(w: Work, hold_bounds: int) -> int:
    """Newton steps until no node is stale and the roots rest. Returns their count, or -Outcome.

    `hold_bounds` first nears the solution without the bounds, as a cold start does.
    """
    last_step, setbacks, halvings, switches = math.inf, 0, 0, 0
    count, most_steps, spells, growth = 0, w.most_steps, math.nan, 0.0
    w.shared[layout.SHARED_CHORD_RANGE] = w.chord_range
    w.tails_ascended, w.tail_flags, w.caution = 0, 0, 1.0
    while count < most_steps:
        count += 1
        if count - switches > PATIENCE:
            w.shared[layout.SHARED_CHORD_RANGE] *= 0.25
        w.shared[layout.SHARED_BOUNDS_FREE] = -1.0 if hold_bounds else 1.0
        for group in range(w.group_count if w.fork_count == 0 else 0):
            w.stale_rows[group] = max(w.stale_rows[group], 1)
        flags = ascend_tree(w)
        if flags == NOT_FINITE and count > 1 and halvings < MOST_HALVINGS:
            halve_step(w)
            halvings, last_step = halvings + 1, math.inf
            continue
        if flags < 0:
            return flags
        if flags & layout.DEPARTED:
            w.caution = AT_BOUND
        stale = descend_tree(w, hold_bounds)
        undefined = report_rows(w, w.fork_count == 0)
        step = root_step(w)
        if step == math.inf:
            return NOT_FINITE
        if hold_bounds:
            hold_bounds = step > HELD_STEP and count < MOST_HELD_STEPS
            continue
        if not stale:
            # What is left after a step is at most the step times its rate of decline.
            rate = step / last_step if 0 < last_step < math.inf else 1.0
            rate = max(rate, 0.1) if w.caution < 1 else rate  # a root of zero converges slowly
            if step * min(rate, 1.0) <= w.tolerance / 10 or (rate > 0.9 and last_step < 1e-7):
                undefined |= report_rows(w, 0 if w.auditing else w.table_rows)
                return NOT_FINITE if undefined else count
        if flags & layout.SWITCHED:
            switches, step, total = switches + 1, math.inf, spell_total(w)
            most_steps += (total - spells) * growth > 1e-6
            spells, growth = total, total - spells
        elif step >= last_step and step > 1e-6 and count > 2:
            setbacks += 1
            if setbacks > MOST_SETBACKS and w.shared[layout.SHARED_CHORD_RANGE] > 0:
                w.shared[layout.SHARED_CHORD_RANGE], step, setbacks = 0.0, math.inf, 0
                mark_all_stale(w)
            elif setbacks > MOST_SETBACKS:
                return -DIVERGED
        last_step = step
    return -CYCLED if 2 * switches > most_steps else -DIVERGED


@compiled("f")
def solve_in_full(w: Work) -> float:
    """Linearise every node again and converge. Returns how far the roots moved, or infinity."""
    size = w.variables
    for path in range(w.path_count):
        for i in range(size):
            w.before_audit[path * size + i] = w.values[w.roots[path] + i * w.width]
    mark_all_stale(w)
    w.short_cuts, taking = 0, w.short_cuts
    steps = iterate(w, 0)
    w.short_cuts = taking
    if steps < 0:
        return math.inf
    error = 0.0
    for path in range(w.path_count):
        for i in range(size):
            value = w.values[w.roots[path] + i * w.width]
            move = abs(value - w.before_audit[path * size + i])
            error = max(error, move / (w.unit[i] + abs(value)))
    return error


@compiled("f")
def rounding(w: Work) -> float:
    """How far Newton's steps still move a solved tree's roots, which no radius cures."""
    w.chord_range, chord_range = 0.0, w.chord_range
    if chord_range > 0:
        solve_in_full(w)
    moved = solve_in_full(w)
    w.chord_range = chord_range
    return moved


@compiled("i")
def audit(w: Work) -> int:
    """Measure the error of the kept rules. If it is too large, shrink the radius.

    Returns 1 if it was within the tolerance, 0 if the periods since the last audit must be solved
    again, and -1 if the tree has no solution after all.
    """
    error = solve_in_full(w)
    if error == math.inf:
        return -1
    if error > w.tolerance / 2 and w.radius > FINEST_RADIUS and error > 10 * rounding(w):
        w.radius = max(w.radius / min(5 * error / w.tolerance, 1e4), FINEST_RADIUS)
        w.range_share /= 2
        if error > GROSS * w.tolerance or w.radius == FINEST_RADIUS:
            w.take_rule = 0  # no radius cures its errors
        solve_in_full(w)  # for the reach of chord steps
        if error > w.tolerance:
            return 0
    w.largest_error = max(w.largest_error, error)
    return 1


@compiled("i", "i")
def begin_period(w: Work, period: int) -> int:
    """Put in each path's state and shock. Returns whether a bound was off its usual branch."""
    width, size, departed = w.width, w.variables, 0
    for path in range(w.path_count):
        row = path * w.periods + period
        state = at(w.values_out, (row - 1) * size) if period else at(w.states_in, path * size)
        for i in range(size):
            w.values[w.origins[path] + i * width] = state[i]
        for i in range(w.shock_count):
            w.values[w.roots[path] + (w.shock + i) * width] = w.shocks_in[row * w.shock_count + i]
    for fork in range(w.fork_count):
        w.stale_forks[fork] |= w.values[w.forks[fork] + w.regime * width] != 0
        departed |= w.values[w.forks[fork] + w.regime * width] != 0
    for group in range(w.group_count):
        mirror_parents(w, group)
        departed |= w.departed_rows[group] > 0
        if w.auditing:
            w.stale_rows[group] = max(w.stale_rows[group], w.departed_rows[group])
        if w.fork_count == 0:  # lanes without a path of their own copy the last
            head = at(w.values, w.roots[0] + w.shock * width)
            for i in range(w.shock_count):
                for lane in range(w.path_count, width):
                    head[i * width + lane] = head[i * width + lane - 1]
    return departed


@compiled("", "ii")
def keep_period(w: Work, period: int, steps: int) -> None:
    """Write out each root, and its expected lead."""
    width, size = w.width, w.variables
    w.steps_out[period] = steps
    for path in range(w.path_count):
        root, row = w.roots[path], (path * w.periods + period) * size
        for i in range(size):
            w.values_out[row + i] = w.values[root + i * width]
            w.leads_out[row + i] = 0.0 if w.fork_count else w.values[root + w.row_size + i * width]
        for k in range(w.branches if w.fork_count else 0):
            child = w.fork_children[path * w.branches + k]
            for i in range(size):
                w.leads_out[row + i] += w.weights[k] * w.values[child + i * width]


@compiled("i")
def march(w: Work) -> int:
    """Solve periods until all are done or one fails; `solved` counts them. Returns an Outcome.

    Without `auditing` it is one step of a continuation, which stays on the branch it is given.
    """
    w.solved = audited = 0
    while w.solved < w.periods:
        # Where a bound allows two solutions, the last period's spell must not choose between them.
        steps = iterate(w, begin_period(w, w.solved) & w.auditing)
        if steps < 0:
            return -steps
        for path in range(w.path_count if w.auditing else 0):
            if w.values[w.roots[path] + w.orientation * w.width] * w.steady_orientation < 0:
                return OTHER_BRANCH
        w.period_count += 1
        # Periods that have been handed back cannot be solved again.
        last_chance = w.solved == w.periods - 1 and w.solved - audited >= FEWEST_UNAUDITED
        if w.auditing and (w.period_count >= w.audit_due or last_chance):
            verdict = audit(w)
            if verdict < 0:
                return DIVERGED
            if verdict == 0:
                w.solved, w.audit_due = audited, 0
                continue
            audited = w.solved + 1
            w.audit_due = w.period_count + min(w.period_count, LONGEST_AUDIT_GAP)
        keep_period(w, w.solved, steps)
        w.solved += 1
    if w.leaves_root and w.fork_count:
        ascend_fork(w, 0, 0)
    elif w.leaves_root:
        assemble_tail_node(w, w.roots[0], 0)
    return CONVERGED
