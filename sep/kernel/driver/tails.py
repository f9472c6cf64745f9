"""The two passes over a group of tails, which fill the lanes of a vector, row by row."""

from sep.kernel import layout
from sep.kernel.driver.dense import ascend_tail_node, descend_node
from sep.kernel.driver.native import Work, add_chunk, at, call, compiled

FINEST_RADIUS = 1e-18
"""Squared; under that, rounding would keep nodes stale."""
START_AGAIN = -100
"""Chord steps fail at the very end of a tail, so its end must not be left loose."""
BELOW_A_SPELL = 0.93
"""The share of its squared range that the rule keeps for each period at a bound above it."""
NEEDS_NEWTON = layout.SUSPECT | layout.DEPARTED | layout.DISTANT


@compiled("i", "ii")
def row_start(w: Work, group: int, row: int) -> int:
    """Row -1 mirrors each tail's parent, and the row after the last holds the terminal values."""
    return w.first_tail + group * w.group_size + row * w.row_size


@compiled("", "f")
def use_radius(w: Work, multiple: float) -> None:
    """Without short cuts, no node has more than `radius`."""
    radius = w.radius * (multiple if w.short_cuts else min(multiple, 1.0))
    w.shared[layout.SHARED_RADIUS] = max(radius * w.caution, FINEST_RADIUS)


@compiled("i", "ii")
def enter_row(w: Work, group: int, row: int) -> int:
    """Tell the generated code about the row, and return its start."""
    # An error need not fade on its way up through a spell at a bound.
    use_radius(w, w.row_radii[group * w.table_rows + max(row - w.departed_rows[group], 0)])
    w.shared[layout.SHARED_SLIP] = (w.radius * w.row_slips[group * w.table_rows + row]) ** 2
    return row_start(w, group, row)


@compiled("", "ii")
def give_rule(w: Work, node: int, is_steady: int) -> None:
    """Make the node's P the first-order rule, or the terminal condition's."""
    rule = w.steady_rule if is_steady else w.terminal_rule
    for entry in range(w.variables * w.state_count):
        if w.tail_rule[entry] >= 0:
            w.values[node + w.tail_rule[entry] * w.width] = rule[entry]


@compiled("", "iii")
def end_lane(w: Work, node: int, lane: int, is_loose: int) -> None:
    """Put a node past the horizon on the terminal condition, and hand its step to its parent.

    Chord steps take every child to follow the first-order rule. So for them a fixed end `is_loose`:
    it stays where that rule took it, and gets the step that would bring it back.
    """
    width, states, values = w.width, w.state_count, at(w.values, node + lane)
    for j in range(states):
        values[(w.lag_anchor + j) * width] = values[w.states[j] * width - w.row_size]
    for i in range(w.variables):
        value, step = values[i * width] if is_loose else w.terminal[i], 0.0
        for j in range(0 if w.fixed_end else states):
            lag = values[(w.lag_anchor + j) * width]
            value += w.terminal_rule[i * states + j] * (lag - w.terminal[w.states[j]])
        for f in range(w.forward_count if is_loose else 0):
            gap = w.terminal[w.forward[f]] - values[w.forward[f] * width]
            step += w.end_gain[i * w.forward_count + f] * gap
        values[i * width] = values[(w.anchor + i) * width] = value
        values[(w.step + i) * width] = w.carry[i * width + lane] = step
    values[w.reach * width], values[w.regime * width] = 1.0, 0.0
    values[w.orientation * width] = w.end_sign if is_loose else 1.0


@compiled("", "iii")
def end_lanes(w: Work, group: int, row: int, by_chord: int) -> None:
    """In each lane whose tail has ended before this row."""
    start = row_start(w, group, row)
    for lane in range(w.width):
        length = w.tail_lengths[group * w.width + lane]
        if row >= length:
            end_lane(w, start, lane, by_chord * w.fixed_end * (row == length))
        if row >= length and not by_chord:
            give_rule(w, start + lane, 0)


@compiled("i", "ii")
def descend_row(w: Work, group: int, row: int) -> int:
    start = enter_row(w, group, row)
    code = w.descend if row < w.newton_rows[group] else w.chord_descend
    w.descent_count += 1
    if code:
        return call(code, (at(w.values, start), w.carry, w.shared))
    return descend_node(w, start - w.row_size, start)


@compiled("i", "iii")
def newton_row(w: Work, group: int, row: int, child_is_fresh: int) -> int:
    """Returns the row's flags, or a failure, which is negative."""
    start, width = row_start(w, group, row), w.width
    w.row_count += 1
    flags = layout.SUSPECT
    if w.ascend:
        flags = call(w.ascend, (at(w.values, start), w.carry, w.shared))
    if flags & layout.SUSPECT:
        w.repair_count += w.ascend != 0
        for lane in range(width):
            if row < w.tail_lengths[group * width + lane]:
                found = ascend_tail_node(w, start + lane, child_is_fresh)
                if found < 0:
                    return found
                flags |= found
                for i in range(w.variables):
                    w.carry[i * width + lane] = w.values[start + (w.step + i) * width + lane]
    return flags


@compiled("", "ii")
def end_chord(w: Work, group: int, row: int) -> None:
    """Make this the first row of chord steps. Newton's step in its parent reads its P."""
    for lane in range(w.width if row != w.newton_rows[group] else 0):
        give_rule(w, row_start(w, group, row) + lane, 1)
    w.newton_rows[group] = row


@compiled("i", "ii")
def ascend_group(w: Work, group: int, may_chord: int) -> int:
    """From the last stale row up: by chord steps as far as they serve, and then by Newton's."""
    stale, rows = w.stale_rows[group], w.group_rows[group]
    shortest = w.tail_lengths[(group + 1) * w.width - 1]
    was_chord = stale >= w.newton_rows[group]
    by_chord = may_chord and (was_chord or stale == rows)
    # A shallow step may have moved the first kept row, and not marked it.
    has_left = descend_row(w, group, stale) & layout.STALE if stale < rows or was_chord else 0
    w.stepping_rows[group] = stale + 1 if has_left and stale < rows else 0
    for i in range(w.variables * w.width):
        w.carry[i] = 0.0
    if stale == rows:
        end_lanes(w, group, rows, by_chord)
        w.stepping_rows[group] = rows * by_chord * w.fixed_end
        w.newton_rows[group] = w.newton_rows[group] if by_chord else rows + 1
    departed = w.departed_rows[group] if w.departed_rows[group] > stale else 0
    near_kink = w.near_kink_rows[group] if w.near_kink_rows[group] > stale else 0
    found, by_chord = 0, by_chord or (was_chord and stale < rows)
    for row in range(stale - 1, -1, -1):
        arguments, flags = (at(w.values, enter_row(w, group, row)), w.carry, w.shared), 0
        if by_chord:
            flags = call(w.chord_residuals, arguments)
            by_chord = not flags & NEEDS_NEWTON and (row > 0 or w.fork_count > 0)
            if not by_chord and row + 1 >= shortest:
                return START_AGAIN
            if not by_chord:
                end_chord(w, group, row + 1)
        if by_chord:
            w.chord_count += 1
            flags |= call(w.chord_ascend, arguments)
        else:
            flags = flags & layout.SWITCHED | newton_row(
                w, group, row, row < stale - 1 or stale == rows
            )
        if flags < 0:
            return flags
        if row >= shortest:
            end_lanes(w, group, row, by_chord)
        found |= flags
        if flags & layout.DEPARTED:
            departed = max(departed, row + 1)
        if flags & layout.NEAR_KINK:
            near_kink = max(near_kink, row + 1)
        if flags & layout.STEPPING:
            w.stepping_rows[group] = max(w.stepping_rows[group], row + 1)
    if by_chord:
        end_chord(w, group, 0)
    w.departed_rows[group], w.near_kink_rows[group] = departed, near_kink
    return found


@compiled("", "iii")
def anchor_rows(w: Work, group: int, first: int, last: int) -> None:
    """Note where these rows were linearised."""
    for row in range(first, last):
        value = at(w.values, row_start(w, group, row))
        anchor = at(value, w.anchor * w.width)
        for i in range(w.variables * w.width):
            anchor[i] = value[i]


@compiled("", "i")
def ascend_tails(w: Work, group: int) -> None:
    """Adds the group's flags to `tail_flags`, which keeps the first failure."""
    # The pass down would wait for memory, so this one fetches the next group as it computes.
    ahead = ((group + 1) % w.group_count - group) * w.group_size
    w.shared[layout.SHARED_AHEAD] = ahead if ahead else -w.row_size
    if w.tail_flags >= 0:
        flags = ascend_group(w, group, w.shared[layout.SHARED_CHORD_RANGE] > 0)
        if flags == START_AGAIN:
            w.stale_rows[group] = w.group_rows[group]
            flags = ascend_group(w, group, 0)
        w.tail_flags = flags if flags < 0 else w.tail_flags | flags
        # While they are in the cache. The head waits, as its parent may yet need a shorter step.
        anchor_rows(w, group, 1, w.stale_rows[group] if flags >= 0 else 0)


@compiled("", "i")
def mirror_parents(w: Work, group: int) -> None:
    width, mirror = w.width, row_start(w, group, -1)
    for lane in range(width):
        parent = w.tail_parents[group * width + lane]
        for j in range(w.state_count):
            w.values[mirror + w.states[j] * width + lane] = w.values[parent + w.states[j] * width]
        w.values[mirror + w.reach * width + lane] = w.values[parent + w.reach * width]


@compiled("i", "ii")
def ends_on_rule(w: Work, group: int, row: int) -> int:
    """Whether the polynomial rule knows the rest of these tails, from their parents' states."""
    share = w.range_share * BELOW_A_SPELL ** w.departed_rows[group]
    w.rule_table[0] = w.row_ranges[group * w.table_rows + row] * share
    start = at(w.values, row_start(w, group, row))
    return not call(w.outside_rule, (start, w.rule_carry, w.rule_table))


@compiled("", "ii")
def add_horizon(w: Work, node: int, left: int) -> None:
    """To the forward variables and their P: what a fixed end adds with so many periods left."""
    width, states, span = w.width, w.state_count, w.horizon_span
    values, slopes = at(w.values, node), w.horizon_slopes
    linear = at(w.horizon_table, left * (1 + states) * span)
    for entry in range(span):
        slopes[entry] = linear[entry]
    for j in range(states):
        w.scratch[j] = values[(w.lag_anchor + j) * width] - w.steady_state[w.states[j]]
        for entry in range(0, span, layout.CHUNK):
            add_chunk(at(slopes, entry), at(linear, (1 + j) * span + entry), w.scratch[j])
    for f in range(w.forward_count):
        i, move = w.forward[f], 0.0
        for j in range(states):
            move += (linear[f * states + j] + slopes[f * states + j]) / 2 * w.scratch[j]
            if w.tail_rule[i * states + j] >= 0:
                values[w.tail_rule[i * states + j] * width] += slopes[f * states + j]
        values[i * width] = values[(w.anchor + i) * width] = values[i * width] + move


@compiled("", "ii")
def end_on_rule(w: Work, group: int, row: int) -> None:
    w.rule_count += 1
    start = row_start(w, group, row)
    call(w.take_rule, (at(w.values, start), w.rule_carry, w.rule_table))
    for lane in range(w.width):
        left = w.tail_lengths[group * w.width + lane] - row
        sign = w.end_sign * (w.steady_sign if left & 1 else 1)
        w.values[start + w.orientation * w.width + lane] = sign
        if left < w.horizon_rows:
            add_horizon(w, start + lane, left)


@compiled("i", "i")
def end_slips(w: Work, group: int) -> int:
    """Whether chord steps have taken a loose end too far from where it belongs."""
    descend_row(w, group, w.group_rows[group])
    largest = 0.0
    for lane in range(w.width):
        end = at(w.values, row_start(w, group, w.tail_lengths[group * w.width + lane]) + lane)
        for f in range(w.forward_count):
            gap = end[w.forward[f] * w.width] - w.terminal[w.forward[f]]
            largest = max(largest, gap * gap * w.drift_weight[w.forward[f]])
    return largest > w.shared[layout.SHARED_SLIP]


@compiled("i", "i")
def descend_group(w: Work, group: int) -> int:
    """As deep as anything moves. Returns the count of rows up to the last stale one."""
    stale, watched = 0, max(w.stepping_rows[group], w.near_kink_rows[group])
    watched = max(watched, w.fork_count == 0)  # the root's idle variables may hold its lead
    if w.newton_rows[group] < w.group_rows[group]:  # below them, smaller moves matter
        watched = max(watched, w.newton_rows[group])
    rows = w.group_rows[group]
    if not w.auditing:  # then the whole tree is read, and not the root alone
        watched = max(watched, w.stale_rows[group])
    for row in range(rows):
        flags = descend_row(w, group, row)
        if w.take_rule and w.short_cuts and ends_on_rule(w, group, row):
            w.near_kink_rows[group] = min(w.near_kink_rows[group], row)
            if not flags & layout.STALE and row >= w.stepping_rows[group]:
                break
            end_on_rule(w, group, row)
            stale = row
            break
        if flags & layout.STALE:
            stale = row + 1
        elif flags == 0 and row >= watched:
            break
        if row == rows - 1 and w.fixed_end and w.newton_rows[group] < rows and end_slips(w, group):
            stale = rows
    return stale
