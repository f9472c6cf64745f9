"""The macro language's values and their operators.

A boolean is a bool, a real a float, a string a str, a tuple a tuple and an array a list.
"""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

from sep.modfile import limits

Value = Any


class Misuse(Exception):
    """An operation that its operands do not allow. The caller knows where."""


def kind(value: Value) -> str:
    names = {bool: "boolean", float: "real", str: "string", tuple: "tuple", list: "array"}
    return names[type(value)]


def shown(value: Value) -> str:
    """A value as `@{...}` writes it."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    inside = ", ".join([shown(item) for item in value])
    return f"[{inside}]" if isinstance(value, list) else f"({inside})"


def size(value: Value) -> int:
    """The items and characters in a value; an error past the limit."""
    total, level = 0, [value]
    for _ in range(limits.MACRO_NESTING):
        total += sum(len(item) for item in level if isinstance(item, str | list | tuple))
        _allow(total)
        level = [inner for item in level if isinstance(item, list | tuple) for inner in item]
        if not level:
            return total
    raise Misuse(f"a macro value is nested over {limits.MACRO_NESTING} deep")


def _allow(items: float) -> None:
    if not items <= limits.MACRO_ITEMS:
        raise Misuse(f"a macro value would hold over {limits.MACRO_ITEMS:,} items")


def truth(value: Value) -> bool:
    if not isinstance(value, bool | float):
        raise Misuse(f"a condition must be a boolean or a real, not of type {kind(value)}")
    return bool(value)


def whole(value: Value) -> int:
    if not (isinstance(value, float) and value.is_integer()):
        raise Misuse(f"expected a whole number, not {shown(value)[:40]}")
    return int(value)


def span_of(first: Value, step: Value, last: Value) -> list[float]:
    if not all(isinstance(x, float) for x in (first, step, last)) or step == 0:
        raise Misuse("a range takes reals, and a step other than 0")
    steps = (last - first) / step
    _allow(steps)
    count = math.floor(max(steps, -1) + 1e-10) + 1
    return list(itertools.accumulate([first, *[step] * (count - 1)]))[:count]


def _key(value: Value) -> Any:
    """Hashable, and equal for equal values of the same type only."""
    return kind(value), tuple(map(_key, value)) if isinstance(value, list | tuple) else value


def _among(items: list[Value], others: list[Value], wanted: bool) -> list[Value]:
    keys = set(map(_key, others))
    return [item for item in items if (_key(item) in keys) == wanted]


def _product(left: list[Value], right: list[Value]) -> list[Value]:
    _allow(len(left) * size(right) + len(right) * size(left))
    parts = [[x if isinstance(x, tuple) else (x,) for x in side] for side in (left, right)]
    return [a + b for a, b in itertools.product(*parts)]


def _power(items: list[Value], exponent: float) -> list[Value]:
    if not 1 <= whole(exponent) <= limits.MACRO_NESTING:
        raise Misuse(f"the power of an array must be from 1 to {limits.MACRO_NESTING}")
    result = items
    for _ in range(int(exponent) - 1):
        result = _product(result, items)
    return result


_ORDER = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_BINARY: dict[tuple[type, type], dict[str, Callable[[Any, Any], Value]]] = {
    (float, float): {
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": lambda a, b: a / b if b else a * math.inf,
        "^": math.pow,
        **_ORDER,
    },
    (str, str): {"+": operator.add, **_ORDER},
    (list, list): {
        "+": operator.add,
        "-": lambda a, b: _among(a, b, False),
        "*": _product,
        "|": lambda a, b: a + list({_key(x): x for x in _among(b, a, False)}.values()),
        "&": lambda a, b: _among(b, a, True),
    },
    (list, float): {"^": _power},
}


def binary(sign: str, left: Value, right: Value) -> Value:
    if sign in ("==", "!="):
        return (_key(left) == _key(right)) == (sign == "==")
    if sign == "in" and isinstance(right, list | tuple):
        return _key(left) in map(_key, right)
    operation = _BINARY.get((type(left), type(right)), {}).get(sign)
    if operation is None:
        raise Misuse(f"'{sign}' does not apply to the types {kind(left)} and {kind(right)}")
    return operation(left, right)


def unary(sign: str, value: Value) -> Value:
    if sign == "!":
        return not truth(value)
    if sign not in ("+", "-"):
        return _cast(sign.strip("() \t"), value)
    if not isinstance(value, float):
        raise Misuse(f"'{sign}' does not apply to the type {kind(value)}")
    return 0.0 - value if sign == "-" else value


def _cast(target: str, value: Value) -> Value:
    many = isinstance(value, list | tuple)
    if target == "string":
        return shown(value)
    if target in ("array", "tuple"):
        return (list if target == "array" else tuple)(value if many else [value])
    if many and len(value) == 1:
        return _cast(target, value[0])
    if target == "bool" and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    try:
        return float(value) if target == "real" else bool(float(value))
    except (TypeError, ValueError):
        raise Misuse(f"cannot cast {shown(value)[:40]} to {target}") from None


def item(value: Value, indices: list[Value]) -> Value:
    if not isinstance(value, str | list | tuple):
        raise Misuse(f"the type {kind(value)} takes no index")
    places = [whole(i) for index in indices for i in _cast("array", index)]
    for place in places:
        if not 1 <= place <= len(value):
            raise Misuse(f"the index {place} is outside 1 to {len(value)}")
    picked = [value[place - 1] for place in places]
    if isinstance(value, str):
        return "".join(picked)
    return picked[0] if len(picked) == 1 else picked


def _is(name: str) -> Callable[[Value], bool]:
    return lambda value: kind(value) == name


_SAME_IN_PYTHON = "exp log log10 sin cos tan asin acos atan sqrt cbrt floor ceil trunc erf erfc"
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: getattr(math, name) for name in _SAME_IN_PYTHON.split()},
    **{f"is{name}": _is(name) for name in ("boolean", "real", "string", "tuple", "array")},
    "ln": math.log,
    "gamma": math.gamma,
    "lgamma": math.lgamma,
    "abs": math.fabs,
    "mod": math.fmod,
    "min": lambda a, b: min(float(a), float(b)),
    "max": lambda a, b: max(float(a), float(b)),
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normpdf": lambda x, m=0, s=1: math.exp(-(((x - m) / s) ** 2) / 2) / (s * math.tau**0.5),
    "normcdf": lambda x, m=0, s=1: math.erfc((m - x) / (s * 2**0.5)) / 2,
    "length": len,
    "isempty": lambda x: len(x) == 0,
    "empty": lambda x: len(x) == 0,
    "sum": math.fsum,
}


def call(name: str, arguments: list[Value]) -> Value:
    try:
        result = FUNCTIONS[name](*arguments)
    except TypeError:
        raise Misuse(f"{name} does not take ({', '.join(map(kind, arguments))})") from None
    return result if isinstance(result, bool) else float(result)
