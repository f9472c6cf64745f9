"""One Newton step on the tree: up from the leaves to find each node's rule, and down to apply it.

A node keeps its rule until it drifts a radius from where it was linearised, and the error of a kept
rule is of the order of that radius squared. So a step goes only as deep as the last stale node.
"""

from sep.kernel import layout
from sep.kernel.driver.dense import ascend_fork, ascend_tail_node, descend_node
from sep.kernel.driver.native import Work, at, call, compiled


@compiled("i", "ii")
def row_start(w: Work, group: int, row: int) -> int:
    """Row -1 mirrors each tail's parent, and the row after the last holds the terminal values."""
    return w.first_tail + group * w.group_size + row * w.row_size


@compiled("", "i")
def end_lane(w: Work, node: int) -> None:
    """Give a node past the horizon the terminal condition as its rule, and put it there."""
    width, states, values = w.width, w.state_count, at(w.values, node)
    for j in range(states):
        values[(w.lag_anchor + j) * width] = values[w.states[j] * width - w.row_size]
    for i in range(w.variables):
        value = w.terminal[i]
        for j in range(states):
            if w.tail_rule[i * states + j] >= 0:
                slope = values[w.tail_rule[i * states + j] * width] = w.terminal_rule[
                    i * states + j
                ]
                value += slope * (values[(w.lag_anchor + j) * width] - w.terminal[w.states[j]])
        values[i * width] = values[(w.anchor + i) * width] = value
        values[(w.step + i) * width] = 0.0
    values[w.reach * width] = values[w.orientation * width] = 1.0
    values[w.regime * width] = 0.0


@compiled("i", "i")
def descend_row(w: Work, start: int) -> int:
    w.descent_count += 1
    if w.descend:
        return call(w.descend, (at(w.values, start), w.carry, w.shared))
    return descend_node(w, start - w.row_size, start)


@compiled("i", "iii")
def ascend_row(w: Work, group: int, row: int, child_is_fresh: int) -> int:
    """Returns the row's flags, or a failure, which is negative."""
    start, width = row_start(w, group, row), w.width
    lengths = at(w.tail_lengths, group * width)
    w.row_count += 1
    flags = layout.SUSPECT
    if w.ascend:
        flags = call(w.ascend, (at(w.values, start), w.carry, w.shared))
    if flags & layout.SUSPECT:
        w.repair_count += w.ascend != 0
        for lane in range(width):
            if row < lengths[lane]:
                found = ascend_tail_node(w, start + lane, child_is_fresh)
                if found < 0:
                    return found
                flags |= found
                for i in range(w.variables):
                    w.carry[i * width + lane] = w.values[start + (w.step + i) * width + lane]
    if row >= lengths[width - 1]:  # the shortest tail is last
        for lane in range(width):
            if row >= lengths[lane]:
                end_lane(w, start + lane)
                for i in range(w.variables):
                    w.carry[i * width + lane] = 0.0
    return flags


@compiled("i")
def ascend_tree(w: Work) -> int:
    """Find new rules for the stale rows and the forks. Returns their flags, or a failure."""
    found = 0
    for group in range(w.group_count):
        stale = w.stale_rows[group]
        if stale < w.group_rows[group]:
            descend_row(w, row_start(w, group, stale))
        else:
            for lane in range(w.width):
                end_lane(w, row_start(w, group, stale) + lane)
        for i in range(w.variables * w.width):
            w.carry[i] = 0.0
        departed = w.departed_rows[group] if w.departed_rows[group] > stale else 0
        near_kink = w.near_kink_rows[group] if w.near_kink_rows[group] > stale else 0
        for row in range(stale - 1, -1, -1):
            flags = ascend_row(w, group, row, row < stale - 1)
            if flags < 0:
                return flags
            found |= flags
            if flags & layout.DEPARTED:
                departed = max(departed, row + 1)
            if flags & layout.NEAR_KINK:
                near_kink = max(near_kink, row + 1)
        w.departed_rows[group], w.near_kink_rows[group] = departed, near_kink
    for fork in range(w.fork_count - 1, -1, -1):
        flags = ascend_fork(w, fork, 1)
        if flags < 0:
            return flags
        found |= flags
    return found


@compiled("", "i")
def mirror_parents(w: Work, group: int) -> None:
    width, mirror = w.width, row_start(w, group, -1)
    for lane in range(width):
        parent = w.tail_parents[group * width + lane]
        for j in range(w.state_count):
            w.values[mirror + w.states[j] * width + lane] = w.values[parent + w.states[j] * width]
        w.values[mirror + w.reach * width + lane] = w.values[parent + w.reach * width]


@compiled("i", "i")
def descend_tree(w: Work, shallow: int) -> int:
    """Take the step, and mark the rows that it leaves stale. Returns whether any node is.

    A shallow step moves only the rows that were just linearised, and leaves them all stale.
    """
    width, any_stale = w.width, 0
    for fork in range(w.fork_count):
        node = w.forks[fork]
        for i in range(w.variables):
            w.values[node + (w.anchor + i) * width] = w.values[node + i * width]
        any_stale |= descend_node(w, w.fork_parents[fork], node) & layout.STALE
    for group in range(w.group_count):
        mirror_parents(w, group)
        fresh, stale = w.stale_rows[group], 0
        for row in range(fresh if shallow else w.group_rows[group]):
            start = row_start(w, group, row)
            if row < fresh:
                value, anchor = at(w.values, start), at(w.values, start + w.anchor * width)
                for i in range(w.variables * width):
                    anchor[i] = value[i]
            flags = descend_row(w, start)
            if flags & layout.STALE:
                stale, any_stale = row + 1, layout.STALE
            elif flags == 0 and row >= fresh and row >= w.near_kink_rows[group]:
                break
        w.stale_rows[group] = fresh if shallow else stale
    return any_stale | shallow


@compiled("", "i")
def halve_node(w: Work, node: int) -> None:
    for i in range(w.variables):
        anchor = w.values[node + (w.anchor + i) * w.width]
        w.values[node + i * w.width] = (w.values[node + i * w.width] + anchor) / 2


@compiled("")
def halve_step(w: Work) -> None:
    """Go halfway back to the last point at which every equation was finite."""
    for fork in range(w.fork_count):
        halve_node(w, w.forks[fork])
    for group in range(w.group_count):
        mirror_parents(w, group)
        for row in range(w.stale_rows[group]):
            for lane in range(w.width):
                halve_node(w, row_start(w, group, row) + lane)
