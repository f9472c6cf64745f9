import pytest

from sep.errors import SepError
from sep.modfile.grammar.text import Files
from sep.modfile.macro.processor import expand
from tests.modfile.reading import AR, read, refusal

PRELUDE = (
    '@#define v = [10, 20, 30]\n@#define s = "abcd"\n@#define bare\n@#define f(x) = x + v[1]\n'
)


def expanded(text, defines=None, **files):
    texts = {"m": text, **files}
    return " ".join(str(expand(Files(None, texts), "m", defines or {})[0]).split())


# As Dynare 5.3's preprocessor writes them.
@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1/3", "0.333333333333333"),
        ("100000*100000", "10000000000"),
        ("1:2+1", "[1, 2, 3]"),
        ("[1:2]", "[[1, 2]]"),
        ("6:-2.1:-1", "[6, 3.9, 1.8, -0.3]"),
        ("5:1", "[]"),
        ("-2^2", "-4"),
        ("5-3-1", "1"),
        ("true == 1", "false"),
        ('"a" in ["a"] && !false', "true"),
        ("0 && unknown", "false"),
        ('"ab" + s[2:3]', "abbc"),
        ("v[2]", "20"),
        ("v[[1, 3]]", "[10, 30]"),
        ("[1, 2, 3] - [2]", "[1, 3]"),
        ("[1, 2] | [2, 3, 3]", "[1, 2, 3]"),
        ("[1, 2, 3] & [3, 2]", "[3, 2]"),
        ("[(1, 2)] * [3]", "[(1, 2, 3)]"),
        ("[i^2 for i in 1:5 when mod(i, 2) == 0]", "[4, 16]"),
        ("[i in 1:5 when i > 3]", "[4, 5]"),
        ("[(j, i+1) for (i, j) in (1:2)^2 when i < j]", "[(2, 2)]"),
        ('(real) "1" + 2', "3"),
        ("(array) 5 + (array) 6", "[5, 6]"),
        ("(bool) 0 || isstring((string) 7)", "true"),
        ("sum(v) + length(s) + round(-2.5) + mod(-7, 3)", "60"),
        ("defined(bare) && !defined(other)", "true"),
        ("bare + f(2)", "13"),
    ],
)
def test_expressions(expression, expected):
    assert expanded(PRELUDE + f"@{{{expression}}}") == expected


def test_directives():
    text = """
    @# define pairs = [("a", 1), \\\\
                       ("b", 2), ("c", 3)]   // a comment
    @#for (name, k) in pairs when k != 2
      @#if k == 0
        never
      @#elseif k == 1
        @{name}_first
      @#else
        @{name}_@{k}
      @#endif
    @#endfor
    @#ifdef pairs
      defined
    @#endif
    @#IFNDEF pairs
      @#error "unreachable"
    @#ENDIF
    """
    assert expanded(text) == "a_first c_3 defined"


def test_a_function_sees_the_variables_of_its_call():
    assert expanded("@#define y = 1\n@#define f(x) = x + y\n@#define y = 5\n@{f(1)}") == "6"


def test_includes_are_found_beside_the_file_and_on_the_path():
    files = {"parts/a.mod": '@#include "b.mod"', "parts/b.mod": "rho = 0.25;"}
    model = read(AR + '@#includepath "parts"\n@#include "a" + ".mod"', files)
    assert model.parameters["rho"] == 0.25


@pytest.mark.parametrize(
    ("value", "expected"),
    [(2, "2"), (True, "true"), ("1:2", "[1, 2]"), ("US", "US"), (["a", 1], "[a, 1]")],
)
def test_defines(value, expected):
    model = read(AR + "@#ifndef X\n@#define X = 0\n@#endif\n@#echo X", defines={"X": value})
    assert model.notes == (f"@#echo: {expected}",)


def test_a_define_without_effect_is_refused():
    assert "did you mean 'SHOCKS'" in refusal(AR + "@#ifdef SHOCKS\n@#endif", defines={"SHOCK": 1})
    message = refusal(AR + "@#define X = 1\nrho = @{X};", defines={"X": 0.1})
    assert "m.mod:8" in message and "@#ifndef X" in message


def test_a_define_may_be_used_only_in_a_branch_that_is_not_taken():
    assert expanded("@#if false\n@{X}\n@#endif\nend", {"X": "1"}) == "end"


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("@#define size = 1\nx = @{2*sise};", ["m:2:9", "did you mean 'size'"]),
        ("\n@#defne x = 1", ["m:2:3", "did you mean 'define'"]),
        ("@#if true\n", ["m:1", "no @#endif"]),
        ("@#for i in 1:2\n@#endif", ["m:2", "no @#if"]),
        ('@#error "stop " + "here"', ["m:1", "stop here"]),
        ('@{1 + "a"}', ["real and string"]),
        ("@{[1][2]}", ["outside 1 to 1"]),
        ("@{1", ["no '}'"]),
        ('@#include "absent"', ["m:1", "absent"]),
        ('@#include "m"', ["cycle: m -> m"]),
        ("@{1:1e12}", ["1,000,000 items"]),
        ("@{(1:1000)^4}", ["1,000,000 items"]),
        ("@#define f(x) = f(x)\n@{f(1)}", ["never ends"]),
        ('@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor', ["m:3"]),
        ("@#define a = []\n@#for i in 1:99\n@#define a = [a, a]\n@#endfor", ["m:3"]),
        ("@#for i in 1:9999\n@#for j in 1:9999\n@#endfor\n@#endfor", ["1,000,000 steps"]),
        ("@#for i in 1:9999\n" + "x" * 9999 + "\n@#endfor", ["10,000,000 characters"]),
        ("@#if 1\n" * 99 + "@#endif\n" * 99, ["nested over 50"]),
    ],
    ids=range(18),
)
def test_refusals(text, parts):
    with pytest.raises(SepError) as caught:
        expanded(text)
    assert all(part in str(caught.value) for part in parts), caught.value


def test_a_typo_is_placed_through_includes_loops_and_substitutions():
    included = "\n@#for k in [100000]\nx = @{k}*rhoo*x(-1) + e;\n@#endfor\n"
    text = AR.replace("x = rho*x(-1) + e;", '@#include "equation.mod"')
    message = refusal(text, {"equation.mod": included})
    assert message == "equation.mod:3:10: 'rhoo' is not declared; did you mean 'rho'?"
