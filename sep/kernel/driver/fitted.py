"""Periods whose expectations are fitted: Newton on one small system in each lane.

No lane's numbers depend on another's. A mask is a vector of ones and zeros.
"""

import math
from functools import partial

from sep.algebra.basis import BENT, HINGE, HINGE_SERIES
from sep.kernel.driver import native
from sep.kernel.driver.native import at, call
from sep.kernel.driver.vectors import (
    VECTOR,
    Vector,
    if_less,
    load,
    magnitude,
    root,
    some_less,
    spread,
    store,
)
from sep.kernel.layout import FITTED_LANES as LANES
from sep.kernel.layout import FITTED_STEPS
from sep.kernel.workspace import FittedWorkspace

Work = native.Work
compiled = partial(native.compiled, work=native.structure(FittedWorkspace), v=VECTOR)

WEAKEST_PIVOT = 1e-4
"""As a share of the largest entry in its column."""
RESIDUAL_WEIGHT = 1e-2
"""A small step proves nothing if the residual is large."""
H0, H1, H2, H3, H4, H5 = HINGE_SERIES


@compiled("")
def evaluate_features(w: Work) -> None:
    """Each atom and its slope, and each product."""
    inputs, atoms, features = w.input_count, w.atoms, w.features
    for atom in range(w.atom_count):
        weights = at(w.maps, atom * (inputs + 1))
        u = spread(weights[inputs])
        for i in range(inputs):
            u = u + weights[i] * load(w.row, w.at_input + i)
        value, slope = u, spread(1.0)
        if w.kinds[atom] == BENT:
            shrink = 1.0 / root(1.0 + u * u)
            value, slope = u * shrink, shrink * shrink * shrink
        elif w.kinds[atom] == HINGE:
            x = if_less((1.0, u, 1.0, if_less((u, -1.0, -1.0, u))))
            s = x * x
            value = H0 + s * (H1 + s * (H2 + s * (H3 + s * (H4 + s * H5)))) + 0.5 * x
            value = value + if_less((1.0, u, u - 1.0, 0.0))
            slope = 0.5 + 2.0 * x * (H1 + s * (2 * H2 + s * (3 * H3 + s * (4 * H4 + s * (5 * H5)))))
        store(atoms, 2 * atom, value)
        store(atoms, 2 * atom + 1, slope)
    store(features, 0, spread(1.0))
    for k in range(1, w.feature_count):
        store(features, k, load(features, w.parents[k]) * load(atoms, 2 * w.last_atoms[k]))


@compiled("")
def sum_features(w: Work) -> None:
    """Horner's scheme from the leaves up: each term's index, and its derivative by each atom."""
    terms, sums, by_atom, features = w.term_count, w.sums, w.by_atom, w.features
    parents, last_atoms, depths, atoms = w.parents, w.last_atoms, w.depths, w.atoms
    for slot in range(w.depth_count * terms):
        store(sums, slot, spread(0.0))
    for slot in range(w.atom_count * terms):
        store(by_atom, slot, spread(0.0))
    coefficients = w.coefficients
    for k in range(w.feature_count - 1, 0, -1):
        atom, parent = load(atoms, 2 * last_atoms[k]), load(features, parents[k])
        own, below = at(coefficients, k * terms), at(sums, LANES * depths[k] * terms)
        above, slopes = at(below, -LANES * terms), at(by_atom, LANES * last_atoms[k] * terms)
        if depths[k + 1] <= depths[k]:  # a leaf
            for j in range(terms):
                store(above, j, load(above, j) + own[j] * atom)
                store(slopes, j, load(slopes, j) + own[j] * parent)
            continue
        for j in range(terms):
            factor = own[j] + load(below, j)
            store(below, j, spread(0.0))
            store(above, j, load(above, j) + factor * atom)
            store(slopes, j, load(slopes, j) + factor * parent)
    for j in range(terms):
        store(w.row, w.at_index + j, coefficients[j] + load(sums, j))


@compiled("")
def evaluate_fit(w: Work) -> None:
    inputs, terms, by_input = w.input_count, w.term_count, at(w.row, LANES * w.at_slope)
    call(w.read_inputs, (w.row, w.matrix, w.shared))
    evaluate_features(w)
    sum_features(w)
    for slot in range(inputs * terms):
        store(by_input, slot, spread(0.0))
    for atom in range(w.atom_count):
        weights, by_atom = at(w.maps, atom * (inputs + 1)), at(w.by_atom, LANES * atom * terms)
        own_slope = load(w.atoms, 2 * atom + 1)
        for j in range(terms):
            slope = own_slope * load(by_atom, j)
            for i in range(inputs):
                store(by_input, i * terms + j, load(by_input, i * terms + j) + weights[i] * slope)


@compiled("", "i")
def clear(w: Work, columns: int) -> None:
    for i in range(w.variables):
        for j in range(columns):
            store(w.matrix, i * w.row_length + j, spread(0.0))


@compiled("v", "i")
def eliminate(w: Work, columns: int) -> Vector:
    """Solve for the columns past the square, in place, skipping zeros. Returns the orientation."""
    size, sign = w.variables, spread(1.0)
    for k in range(size):
        top, below = at(w.matrix, LANES * k * w.row_length), 0
        for i in range(k + 1, size):
            other = at(w.matrix, LANES * i * w.row_length)
            rival = WEAKEST_PIVOT * magnitude(load(other, k))
            if some_less((0.0, rival)):
                w.nonzeros[below] = i
                below += 1
                own = magnitude(load(top, k))
                if some_less((own, rival)):
                    sign = if_less((own, rival, 0.0 - sign, sign))
                    for j in range(k, columns):
                        upper, lower = load(top, j), load(other, j)
                        store(top, j, if_less((own, rival, lower, upper)))
                        store(other, j, if_less((own, rival, upper, lower)))
        inverse = 1.0 / load(top, k)
        sign = if_less((inverse, 0.0, 0.0 - sign, sign))
        for j in range(k + 1, columns):
            entry = load(top, j)
            if j >= size or some_less((0.0, magnitude(entry))):
                entry = entry * inverse
                store(top, j, entry)
                for place in range(below):
                    other = at(w.matrix, LANES * w.nonzeros[place] * w.row_length)
                    store(other, j, load(other, j) - load(other, k) * entry)
    for j in range(size, columns):
        for k in range(size - 2, -1, -1):
            top = at(w.matrix, LANES * k * w.row_length)
            value = load(top, j)
            for i in range(size - 1, k, -1):
                value = value - load(top, i) * load(w.matrix, i * w.row_length + j)
            store(top, j, value)
    return sign


@compiled("v", "vi")
def newton(w: Work, active: Vector, checked: int) -> Vector:
    """From the present values, in the active lanes. Returns the steps taken; 0 where it failed."""
    row, size, taken, orientation = w.row, w.variables, spread(0.0), spread(0.0)
    for i in range(size):  # a guess outside the domain is drawn towards the centre
        store(w.steps, i, w.centre[i] - load(row, w.at_present + i))
    for count in range(1, FITTED_STEPS + 1):
        evaluate_fit(w)
        clear(w, size + 1)
        call(w.linearise, (row, w.matrix, w.shared))
        length = spread(0.0)
        for i in range(size):
            residual = RESIDUAL_WEIGHT * load(w.matrix, i * w.row_length + size)
            length = length + residual * residual
        sign = eliminate(w, size + 1)
        for i in range(size):
            step = load(w.matrix, w.column_of[i] * w.row_length + size)
            share = step / (w.unit[i] + magnitude(load(row, w.at_present + i)))
            length = length + share * share
        for i in range(size):
            step = load(w.matrix, w.column_of[i] * w.row_length + size)
            half, value = 0.5 * load(w.steps, i), load(row, w.at_present + i)
            store(w.steps, i, if_less((length, math.inf, step, half)))
            moved = if_less((length, math.inf, value - step, value + half))
            store(row, w.at_present + i, if_less((0.0, active, moved, value)))
        done = if_less((length, w.tolerance * w.tolerance, active, 0.0))
        taken, orientation = taken + done * float(count), orientation + done * sign
        active = active - done
        if not some_less((0.0, active)):
            break
    call(w.report, (row, w.matrix, w.shared))
    if checked and w.orientation != 0:
        taken = if_less((orientation * w.orientation, 0.0, 0.0, taken))
        taken = if_less((load(row, w.at_report), 0.0, 0.0, taken))
    return taken


@compiled("", "v")
def restart(w: Work, lanes: Vector) -> None:
    for i in range(w.variables):
        value = if_less((0.0, lanes, load(w.guesses, i), load(w.row, w.at_present + i)))
        store(w.row, w.at_present + i, value)


@compiled("v", "v")
def solve(w: Work, wanted: Vector) -> Vector:
    """Let the bounds switch freely; where that fails, solve one regime at a time and check it."""
    taken = newton(w, wanted, 1)
    for regime in range(w.regime_count):
        left = if_less((0.0, taken, 0.0, wanted))
        if not some_less((0.0, left)):
            break
        restart(w, left)
        for kink in range(w.kink_count):
            w.shared[1 + kink] = w.regimes[regime * w.kink_count + kink]
        w.shared[0] = -1.0
        held = newton(w, left, 0)
        w.shared[0] = 1.0
        freed = newton(w, if_less((0.0, held, 1.0, 0.0)), 1)
        taken = taken + if_less((0.0, freed, freed + held + float(FITTED_STEPS), 0.0))
    return taken


@compiled("")
def guess(w: Work) -> None:
    """A linear rule in the states and the shocks."""
    width = 1 + w.lag_count + w.shock_count
    for i in range(w.variables):
        weights = at(w.guess, i * width)
        value = spread(weights[0])
        for k in range(w.lag_count):
            value = value + weights[1 + k] * load(w.row, w.at_lag + w.lags[k])
        for k in range(w.shock_count):
            value = value + weights[1 + w.lag_count + k] * load(w.row, w.at_shock + k)
        store(w.guesses, i, value)
        store(w.row, w.at_present + i, value + load(w.misses, i))


@compiled("v", "ii")
def read_period(w: Work, first_path: int, period: int) -> Vector:
    """Returns the lanes to solve. A warm start that is NaN was lost before, and stays lost."""
    row, size = w.row, w.variables
    for lane in range(LANES):
        path = min(first_path + lane, w.paths - 1)
        place = path * w.periods + period
        for i in range(size * (period == 0)):
            row[LANES * (w.at_lag + i) + lane] = w.states_in[path * size + i]
            w.misses[LANES * i + lane] = 0.0
        for k in range(w.shock_count):
            row[LANES * (w.at_shock + k) + lane] = w.shocks_in[place * w.shock_count + k]
    guess(w)
    for lane in range(LANES * w.warm):
        place = min(first_path + lane, w.paths - 1) * w.periods + period
        for i in range(size):
            row[LANES * (w.at_present + i) + lane] = w.values_out[place * size + i]
    return if_less((magnitude(load(row, w.at_present)), math.inf, 1.0, 0.0))


@compiled("", "iiv")
def write_period(w: Work, first_path: int, period: int, taken: Vector) -> None:
    row, size, slopes = w.row, w.variables, w.slope_count
    if slopes:
        evaluate_fit(w)
        clear(w, w.row_length)
        call(w.differentiate, (row, w.matrix, w.shared))
        eliminate(w, size + 1 + slopes)
    store(w.sums, 0, taken)
    for lane in range(min(LANES, w.paths - first_path)):
        place = (first_path + lane) * w.periods + period
        w.steps_out[place] = int(w.sums[lane])
        lost = 0.0 if w.sums[lane] > 0 else math.nan
        for i in range(size):
            w.values_out[place * size + i] = row[LANES * (w.at_present + i) + lane] + lost
            solved = at(w.matrix, LANES * (w.column_of[i] * w.row_length + size + 1) + lane)
            for j in range(slopes):
                w.slopes_out[(place * size + i) * slopes + j] = lost - solved[LANES * j]
        for k in range(w.report_count):
            w.reports_out[place * w.report_count + k] = row[LANES * (w.at_report + 1 + k) + lane]
    for i in range(size):
        value = load(row, w.at_present + i)
        if w.chained:  # a path that has failed starts anew, which only a fit's sample uses
            store(row, w.at_lag + i, if_less((0.0, taken, value, w.centre[i])))
        else:  # neighbouring nodes miss their guesses alike
            store(w.misses, i, if_less((0.0, taken, value - load(w.guesses, i), 0.0)))


@compiled("i")
def march(w: Work) -> int:
    """Each path's periods: one after another if `chained`, or else all from the path's state."""
    for first_path in range(0, w.paths, LANES):
        for period in range(w.periods):
            write_period(w, first_path, period, solve(w, read_period(w, first_path, period)))
    return 0
