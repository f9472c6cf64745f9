"""One node on dense blocks, with partial pivoting.

This solves the forks, the nodes whose fixed pivots fail, and every node of a large model.
"""

import math

from sep.kernel import layout
from sep.kernel.driver.gauss import solve_matrix
from sep.kernel.driver.native import Work, add_chunk, at, call, compiled
from sep.kernel.workspace import Outcome

NOT_FINITE, SINGULAR = -int(Outcome.NOT_FINITE), -int(Outcome.SINGULAR)
"""What a pass returns in place of its flags."""


@compiled("", "iiiii")
def place_on_bench(w: Work, lane: int, parent: int, node: int, child: int, branch: int) -> None:
    """Set one lane's inputs. If `branch` is not negative, the lead gets its risk correction."""
    width, values, bench, states = w.width, w.values, at(w.bench, lane), w.state_count
    for i in range(w.variables):
        bench[(w.bench_present + i) * width] = values[node + i * width]
    for i in range(w.shock_count):
        bench[(w.bench_shock + i) * width] = values[node + (w.shock + i) * width]
    for j in range(states):
        state = w.states[j]
        bench[(w.bench_lag + state) * width] = values[parent + state * width]
        w.scratch[j] = values[node + state * width] - w.steady_state[state]
    for f in range(w.forward_count):
        correction = 0.0
        if branch >= 0:
            term = branch * w.forward_count + f
            correction = w.risk_constant[term]
            for j in range(states if w.risk_degree > 0 else 0):
                slope = w.risk_linear[term * states + j]
                for k in range(states if w.risk_degree > 1 else 0):
                    slope += w.risk_quadratic[(f * states + j) * states + k] * w.scratch[k]
                correction += slope * w.scratch[j]
        lead = values[child + w.forward[f] * width] + w.risk_scale * correction
        bench[(w.bench_lead + w.forward[f]) * width] = lead


@compiled("i")
def rule_span(w: Work) -> int:
    """A row of `child_rule` holds P, padded to this length, and then q."""
    return w.matrix_sides - w.matrix_states


@compiled("", "iii")
def gather_child_rule(w: Work, child: int, branch: int, has_step: int) -> None:
    """Copy the child's [P q] as its parent sees it, with the slope of the risk correction."""
    width, states = w.width, w.state_count
    slots = w.tail_rule if child >= w.first_tail else w.fork_rule
    for f in range(w.forward_count):
        variable = w.forward[f]
        rule = at(w.child_rule, variable * (rule_span(w) + 1))
        for j in range(states):
            slot = slots[variable * states + j]
            rule[j] = w.values[child + slot * width] if slot >= 0 else 0.0
        # A child that was not linearised again already lies on its rule.
        rule[rule_span(w)] = w.values[child + (w.step + variable) * width] if has_step else 0.0
        for j in range(states if branch >= 0 and w.risk_degree > 0 else 0):
            slope = w.risk_linear[(branch * w.forward_count + f) * states + j]
            for k in range(states if w.risk_degree > 1 else 0):
                slope += 2 * w.risk_quadratic[(f * states + j) * states + k] * w.scratch[k]
            rule[j] += w.risk_scale * slope


@compiled("", "if")
def add_branch(w: Work, lane: int, weight: float) -> None:
    """Add one child's share of [B + C P', A, f + C q'], each row over its scale."""
    width, states, bench = w.width, w.state_count, at(w.bench, lane)
    residuals, last, span = at(w.scratch, states), w.matrix_sides + states, rule_span(w)
    for i in range(w.variables):
        residual = weight * w.equation_weight[i] * bench[(w.bench_residual + i) * width]
        residuals[i] += residual
        w.matrix[i * w.matrix_end + last] += residual
    for entry in range(w.nonzero_count):
        i, column = w.entry_equation[entry], w.entry_column[entry]
        row = at(w.matrix, i * w.matrix_end)
        slope = weight * w.equation_weight[i] * bench[(w.bench_jacobian + entry) * width]
        if column >= 0:
            row[column] += slope
        else:  # a lead
            rule = at(w.child_rule, w.entry_variable[entry] * (span + 1))
            for j in range(0, span, layout.CHUNK):
                add_chunk(at(row, w.matrix_states + j), at(rule, j), slope)
            row[last] += slope * rule[span]


@compiled("")
def clear_matrix(w: Work) -> None:
    matrix, residuals = w.matrix, at(w.scratch, w.state_count)
    for i in range(w.variables * w.matrix_end):
        matrix[i] = 0.0
    for i in range(w.variables):
        residuals[i] = 0.0


@compiled("i", "iifff")
def store_rule(
    w: Work, parent: int, node: int, distance: float, regime: float, below: float
) -> int:
    """Solve the matrix and keep the node's rule. Returns the flags of `ascend`, or a failure.

    `below` is the product of its children's orientations.
    """
    width, size, states, values = w.width, w.variables, w.state_count, w.values
    misfit = 0.0
    for i in range(size):
        misfit += w.scratch[states + i] * w.scratch[states + i] * w.misfit_share[i]
    if not math.isfinite(misfit):
        return NOT_FINITE
    if not solve_matrix(w):
        return SINGULAR
    slots = w.tail_rule if node >= w.first_tail else w.fork_rule
    for i in range(size):
        solution = at(w.matrix, w.pivot_rows[w.column_of[i]] + w.matrix_sides)
        for j in range(states):
            if slots[i * states + j] >= 0:
                values[node + slots[i * states + j] * width] = -solution[j]
        values[node + (w.step + i) * width] = -solution[states]
        if not math.isfinite(solution[states]):
            return NOT_FINITE
    for j in range(states):
        values[node + (w.lag_anchor + j) * width] = values[parent + w.states[j] * width]
    radius = w.shared[layout.SHARED_RADIUS]
    fits, near = misfit * layout.RESIDUAL_SLACK <= radius, distance < layout.NEAR * radius
    flags = layout.SWITCHED * (regime != values[node + w.regime * width])
    values[node + w.reach * width] = distance if fits else -1.0
    values[node + w.regime * width] = regime
    kept = w.shared[layout.SHARED_KINKS_KEEP_SIGN] if regime else 1.0
    values[node + w.orientation * width] = kept * w.block_sign * below
    return flags + layout.STEPPING + layout.DEPARTED * (regime != 0) + layout.NEAR_KINK * near


@compiled("", "ii")
def assemble_tail_node(w: Work, node: int, child_is_fresh: int) -> None:
    parent, child = node - w.row_size, node + w.row_size
    place_on_bench(w, 0, parent, node, child, -1)
    call(w.linearise_tail, (w.bench, w.carry, w.shared))
    clear_matrix(w)
    gather_child_rule(w, child, -1, child_is_fresh)
    add_branch(w, 0, 1.0)


@compiled("i", "ii")
def ascend_tail_node(w: Work, node: int, child_is_fresh: int) -> int:
    parent, child = node - w.row_size, node + w.row_size
    assemble_tail_node(w, node, child_is_fresh)
    distance, regime = w.bench[w.bench_reach * w.width], w.bench[w.bench_regime * w.width]
    return store_rule(w, parent, node, distance, regime, w.values[child + w.orientation * w.width])


@compiled("i", "ii")
def is_fresh(w: Work, fork: int, branch: int) -> int:
    """Whether that child is linearised again in this step."""
    place = fork * w.branches + branch
    if w.child_forks[place] >= 0:
        return w.stale_forks[w.child_forks[place]]
    return w.stale_rows[(w.fork_children[place] - w.first_tail) // w.group_size] > 0


@compiled("i", "ii")
def ascend_fork(w: Work, fork: int, solving: int) -> int:
    """A fork's equation is the weighted sum over its children, which take a lane each.

    Unless it is `solving`, it only assembles the matrix.
    """
    parent, node, width = w.fork_parents[fork], w.forks[fork], w.width
    children = at(w.fork_children, fork * w.branches)
    distance, regime, below, first = math.inf, 0.0, 1.0, 0
    clear_matrix(w)
    while first < w.branches:
        last = min(first + width, w.branches)
        for k in range(first, last):
            corrected = children[k] >= w.first_tail and w.risk_degree >= 0
            place_on_bench(w, k - first, parent, node, children[k], k if corrected else -1)
        call(w.linearise_fork, (w.bench, w.carry, w.shared))
        for k in range(first, last):
            is_tail = children[k] >= w.first_tail
            gather_child_rule(w, children[k], k if is_tail else -1, is_fresh(w, fork, k))
            add_branch(w, k - first, w.weights[k])
            distance = min(distance, w.bench[w.bench_reach * width + k - first])
            regime += (k + 1) * w.bench[w.bench_regime * width + k - first]
            below *= w.values[children[k] + w.orientation * width]
        first = last
    return store_rule(w, parent, node, distance, regime, below) if solving else 0


@compiled("i", "ii")
def descend_node(w: Work, parent: int, node: int) -> int:
    """Apply the node's rule to its parent's states. Returns the flags of `descend`.

    Its P is dense, as it is a fork or belongs to a large model.
    """
    width, states, values = w.width, w.state_count, w.values
    drift = 0.0
    for j in range(states):
        move = values[parent + w.states[j] * width] - values[node + (w.lag_anchor + j) * width]
        w.scratch[j] = move
        drift += move * move * w.drift_weight[w.states[j]]
    for i in range(w.variables):
        move = values[node + (w.step + i) * width]
        rule = at(values, node + (w.rule + i * states) * width)
        for j in range(states):
            # No move is no move, even along the infinite slope of sqrt(lag) at zero.
            move += rule[j * width] * w.scratch[j] if w.scratch[j] != 0 else 0.0
        values[node + i * width] = values[node + (w.anchor + i) * width] + move
        drift += move * move * w.drift_weight[i]
    radius, parent_reach = w.shared[layout.SHARED_RADIUS], values[parent + w.reach * width]
    reach = min(values[node + w.reach * width], radius)
    holds = drift <= reach and (drift <= parent_reach or parent_reach < 0)
    return layout.STALE * (not holds) + layout.MOVING * (drift > layout.STILL * radius)
