"""The `shocks` and `mshocks` blocks: covariances, and values known in advance."""

import math
import re

import numpy as np

from sep.errors import Location, ModelError, counted, listed, suggestion
from sep.model.model import Array
from sep.model.scenario import KnownShock
from sep.modfile import limits
from sep.modfile.contents import EXOGENOUS, ModFile, needed
from sep.modfile.grammar.scanner import Statement, options
from sep.modfile.grammar.syntax import Node, parse
from sep.modfile.grammar.text import Span
from sep.modfile.scalars import NumberScope, finite

_HEAD = re.compile(r"\s*(\w+)\s*(?:,\s*(\w+)\s*)?(=|$)")
_HOW = {"values": "level", "add": "add", "multiply": "multiply"}
_WORDS = ("var", "corr", "stderr", "periods", *_HOW)


def read_shocks(file: ModFile, statement: Statement, scope: NumberScope) -> None:
    _ShocksBlock(file, statement, scope).read()


class _ShocksBlock:
    def __init__(self, file: ModFile, statement: Statement, scope: NumberScope) -> None:
        self._file, self._statement, self._scope = file, statement, scope
        self._options = options(statement.rest)
        self._lines = iter(statement.body)
        self._correlations: list[tuple[str, str, float | ModelError, Span]] = []
        learnt = self._options.get("learnt_in")
        self._learnt_in = _period(learnt.text, learnt) if learnt else 1
        for option in self._options.keys() - {"overwrite", "surprise", "learnt_in"}:
            raise statement.span.error(f"the option '{option}' of shocks is not supported")

    def read(self) -> None:
        if "overwrite" in self._options:
            self._overwrite()
        for line in self._lines:
            word, rest = _split(line, ("var", "corr"))
            head = _HEAD.match(rest.text)
            if head is None or (not head[3] and (head[2] or word == "corr")):
                raise rest.error("expected 'var A;', 'var A = ...;' or 'corr A, B = ...;'")
            names = [
                self._file.require(head[k], (*EXOGENOUS, "var"), rest, head.start(k))
                for k in (1, 2)
                if head[k]
            ]
            if not head[3]:
                self._after_name(names[0], line)
            elif word == "var":
                self._set(names[0], names[-1], self._value(rest.part(head.end())), line)
            elif len(set(names)) == 2:
                self._correlations.append((*names, self._value(rest.part(head.end())), line))  # type: ignore[arg-type]
            else:
                raise line.error("corr takes two different shocks")
        for first, second, value, line in self._correlations:
            covariance = from_correlation(self._file, first, second, value, line.location)
            self._set(first, second, covariance, line)

    def _overwrite(self) -> None:
        file = self._file
        partial = self._options.keys() & {"surprise", "learnt_in"}
        if not partial and self._statement.keyword == "shocks":
            file.covariances.clear()
        file.known_shocks = {
            key: shock
            for key, shock in file.known_shocks.items()
            if shock.learnt_in != (shock.period if "surprise" in partial else self._learnt_in)
        }

    def _next(self, after: Span, words: tuple[str, ...]) -> tuple[str, Span]:
        line = next(self._lines, None)
        if line is None:
            raise after.error(f"expected {' or '.join(words)} after this")
        return _split(line, words)

    def _after_name(self, name: str, line: Span) -> None:
        word, rest = self._next(line, ("stderr", "periods"))
        if word == "stderr":
            value = self._value(rest)
            self._set(name, name, value * value if isinstance(value, float) else value, line)
            return
        self._file.require(name, EXOGENOUS, line)
        ranges = _ranges(rest)
        word, rest = self._next(rest, tuple(_HOW))
        values = parse(rest, "values").args
        if len(values) != len(ranges):
            given = f"{counted(len(ranges), 'period')} and {counted(len(values), 'value')}"
            raise rest.error(f"'{name}' has {given}; a range such as 1:4 counts as one period")
        how = "multiply" if self._statement.keyword == "mshocks" else _HOW[word]
        for periods, node in zip(ranges, values, strict=True):
            for period, value in zip(
                periods, self._spread(name, node, rest, len(periods)), strict=False
            ):
                learnt_in = period if "surprise" in self._options else self._learnt_in
                if learnt_in > period:
                    raise rest.error(f"period {period} is over when it is learnt in {learnt_in}")
                shock = KnownShock(name, period, value, learnt_in, how)
                self._file.known_shocks[name, period, learnt_in] = shock
            if len(self._file.known_shocks) > limits.PERIOD:
                raise rest.error(f"there are over {limits.PERIOD:,} deterministic shocks")

    def _spread(self, name: str, node: Node, span: Span, count: int) -> list[float]:
        """A value for each of `count` periods; none if it takes MATLAB to find them."""
        try:
            try:
                values = [self._scope.value(node, span)]
            except ModelError:
                values = self._scope.calculator.value(node, span).ravel("F").tolist()
        except ModelError as error:
            if self._file.kind(name) == "varexo_det":  # every simulation would need it
                raise
            self._file.cannot_follow(error)
            return []
        if len(values) not in (1, count):
            raise span.error(f"{len(values)} values do not fit {counted(count, 'period')}", node.at)
        return [needed(finite(x, "a value", span)) for x in values] * (count // len(values))

    def _value(self, span: Span) -> float | ModelError:
        value = self._scope.attempt(span)
        return finite(value, "this value", span) if isinstance(value, float) else value

    def _set(self, first: str, second: str, value: float | ModelError, line: Span) -> None:
        kinds = {self._file.kind(first), self._file.kind(second)}
        if "var" in kinds and len(kinds) > 1:
            self._file.skip("a shock's covariance with a measurement error", line.location)
            return
        for name in (first, second):  # that of a variable is its measurement error
            self._file.require(name, ("varexo", "var"), line)
        if isinstance(value, float) and first == second and value < 0:
            raise line.error(f"the variance of '{first}' is negative ({value:g})")
        self._file.covariances[pair(first, second)] = value
        self._file.covariance_locations[pair(first, second)] = line.location


def pair(first: str, second: str) -> tuple[str, str]:
    return min(first, second), max(first, second)


def from_correlation(
    file: ModFile, first: str, second: str, value: float | ModelError, location: Location
) -> float | ModelError:
    if isinstance(value, float) and abs(value) > 1:
        message = f"the correlation of '{first}' and '{second}' is {value:g}, outside -1 to 1"
        raise ModelError(f"{message}, so the covariance is not positive semi-definite", location)
    try:
        variances = [needed(file.covariances.get((name, name), 0.0)) for name in (first, second)]
        return needed(value) * math.sqrt(math.prod(variances))
    except ModelError as error:
        return error


def _split(line: Span, words: tuple[str, ...]) -> tuple[str, Span]:
    match = re.match(r"\s*([A-Za-z_]*)", line.text)
    assert match
    word = match[1].lower()
    if word not in words:
        hint = "" if word in _WORDS else suggestion(word, words)
        raise line.error(f"expected {' or '.join(words)} here{hint}")
    return word, line.part(match.end())


def _period(text: str, span: Span) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text.strip()) or not 1 <= int(text) <= limits.PERIOD:
        raise span.error(f"a period is a whole number from 1 to {limits.PERIOD:,}, not '{text}'")
    return int(text)


def _ranges(span: Span) -> list[range]:
    ranges = []
    for word in ":".join(part.strip() for part in span.text.split(":")).replace(",", " ").split():
        first, colon, last = word.partition(":")
        ranges.append(range(_period(first, span), _period(last if colon else first, span) + 1))
        if not ranges[-1]:
            raise span.error(f"the range {word} is empty")
    if sum(map(len, ranges)) > limits.PERIOD:
        raise span.error(f"there are over {limits.PERIOD:,} deterministic shocks")
    return ranges


def read_triangle(file: ModFile, statement: Statement, scope: NumberScope) -> None:
    """`Sigma_e`: the upper or the lower triangle of the covariance, in the order of `varexo`."""
    names, span = file.names("varexo"), statement.span
    rows = [(line, parse(line, "values").args) for line in statement.body]
    lengths, rising = [len(nodes) for _, nodes in rows], list(range(1, len(names) + 1))
    if lengths not in (rising, rising[::-1]):
        raise span.error(f"Sigma_e must be a triangle with {counted(len(names), 'row')}")
    for i, (line, nodes) in enumerate(rows):
        for j, node in enumerate(nodes, 0 if lengths == rising else i):
            file.covariances[pair(names[i], names[j])] = scope.value(node, line)
            file.covariance_locations[pair(names[i], names[j])] = line.location


def set_deviation(file: ModFile, name: str, value: float, location: Location) -> None:
    """`set_shock_stderr_value`, which leaves the covariances as they are."""
    file.changes("the shocks change", location)
    file.covariances[name, name] = value * value
    file.covariance_locations[name, name] = location


def use_vcov(file: ModFile) -> None:
    """Dynare++ has no shocks block, and takes the covariance from the matrix `vcov`."""
    names, matrix = file.names("varexo"), file.matrices.get("vcov")
    if matrix is not None and not file.covariances and matrix.shape == (len(names), len(names)):
        for i, j in zip(*np.tril_indices(len(names)), strict=True):
            file.covariances[pair(names[i], names[j])] = float(matrix[i, j])
        file.notes.append("The covariance of the shocks is vcov, as in Dynare++.")


def covariance_matrix(file: ModFile) -> Array:
    names = file.names(*EXOGENOUS)
    place = {name: index for index, name in enumerate(names)}
    matrix = np.zeros((len(names), len(names)))
    for (first, second), value in file.covariances.items():
        if first in place and second in place:
            i, j = place[first], place[second]
            matrix[i, j] = matrix[j, i] = needed(value)
    involved = [names[index] for index in _indefinite(matrix)]
    if involved:
        where = [at for key, at in file.covariance_locations.items() if set(key) <= set(involved)]
        raise ModelError(
            f"the covariance of {listed(involved)} is not positive semi-definite; "
            "check their variances and correlations",
            where[-1] if where else None,
        )
    return matrix


@np.errstate(all="ignore")
def _indefinite(matrix: Array) -> list[int]:
    """The shocks in a combination whose variance would be negative or infinite."""
    deviations = np.sqrt(np.maximum(np.diag(matrix), 0))
    impossible = ~np.isfinite(matrix) | ((np.outer(deviations, deviations) == 0) & (matrix != 0))
    if impossible.any():
        return np.flatnonzero(impossible.any(axis=0)).tolist()
    linked = np.flatnonzero(np.count_nonzero(matrix, axis=0) > 1)
    if not len(linked):
        return []
    scale = np.outer(deviations[linked], deviations[linked])
    variances, directions = np.linalg.eigh(matrix[np.ix_(linked, linked)] / scale)
    return linked[abs(directions[:, 0]) > 1e-6].tolist() if variances[0] < -1e-10 else []
