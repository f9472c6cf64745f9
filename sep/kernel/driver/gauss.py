"""Gaussian elimination of one node's block, with pivots chosen as it runs.

Most of a block is zeros, which this skips and LAPACK does not.
"""

import math

from sep.kernel.driver.native import Work, add_chunk, at, compiled
from sep.kernel.layout import CHUNK

# A row stays the pivot unless its entry is under this share of the largest in the column.
PLANNED_SHARE, UNPLANNED_SHARE = 1e-3, 0.1


@compiled("i", "ii")
def clear_column(w: Work, k: int, as_planned: int) -> int:
    """Choose row k's pivot, leave its inverse there, and remove column k from the later rows.

    While every pivot is the planned one, tables say where to look. Returns whether it still is.
    """
    matrix, rows, found, count = w.matrix, w.pivot_rows, w.nonzeros, 0
    best, largest, start, end = k, 0.0, k + 1, w.variables
    if as_planned:
        start, end = w.below_starts[k], w.below_starts[k + 1]
    for place in range(start, end):
        i = w.below[place] if as_planned else place
        size = abs(matrix[rows[i] + k])
        if size != 0:
            found[count] = i
            count += 1
            if size > largest:
                best, largest = i, size
    if abs(matrix[rows[k] + k]) < (PLANNED_SHARE if as_planned else UNPLANNED_SHARE) * largest:
        rows[k], rows[best], as_planned = rows[best], rows[k], 0
        w.block_sign = -w.block_sign
    top = at(matrix, rows[k])
    top[k] = 1 / top[k]
    w.block_sign *= math.copysign(1.0, top[k])
    columns, sparse = at(found, count), 0
    if as_planned:
        columns, sparse = (
            at(w.beside, w.beside_starts[k]),
            w.beside_starts[k + 1] - w.beside_starts[k],
        )
    else:
        for j in range(k + 1, w.matrix_states):
            columns[sparse] = j
            sparse += top[j] != 0
    # The first chunk may reach back over finished columns, which nothing reads again.
    first_chunk = w.matrix_states + max(k + 1 - w.matrix_states, 0) // CHUNK * CHUNK
    for i in range(count):
        row = at(matrix, rows[found[i]])
        factor = -row[k] * top[k]
        for j in range(sparse):
            row[columns[j]] += factor * top[columns[j]]
        for j in range(first_chunk, w.matrix_end, CHUNK):
            add_chunk(at(row, j), at(top, j), factor)
    return as_planned


@compiled("", "ii")
def substitute(w: Work, k: int, column: int) -> None:
    top, known = at(w.matrix, w.pivot_rows[k]), at(w.matrix, w.pivot_rows[column])
    if top[column] != 0:
        for j in range(w.matrix_sides, w.matrix_end, CHUNK):
            add_chunk(at(top, j), at(known, j), -top[column])


@compiled("i")
def solve_matrix(w: Work) -> int:
    """Leave column k's solution in the sides of `pivot_rows[k]`. Returns 0 if it is singular.

    `block_sign` becomes the sign of the determinant.
    """
    matrix, rows, planned = w.matrix, w.pivot_rows, 0
    w.block_sign = w.order_sign
    for k in range(w.variables):
        rows[k] = w.row_order[k] * w.matrix_end
    for k in range(w.variables):
        planned += clear_column(w, k, planned == k and k < w.matrix_states)
        if abs(matrix[rows[k] + k]) > 1e300:
            return 0
    for k in range(w.variables - 1, -1, -1):
        if k < planned:
            for place in range(w.beside_starts[k], w.beside_starts[k + 1]):
                substitute(w, k, w.beside[place])
        for column in range(w.matrix_states if k < planned else k + 1, w.variables):
            substitute(w, k, column)
        top = at(matrix, rows[k])
        inverse = top[k]
        for j in range(w.matrix_sides, w.matrix_end):
            top[j] *= inverse
    return 1
