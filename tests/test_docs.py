"""Run the manual: each page's `sh` and `python` blocks, in order, in an empty folder.

A block after the line `<!-- file: NAME -->` is saved as that file, and one after
`<!-- not run -->` is skipped. Commands that install the package or run its tests are left out.
Starting a process costs more than most examples, so outside the README a block of nothing but
`sep` commands runs in its page's process.
"""

import os
import re
import shlex
import subprocess
import sys
import sysconfig
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

FENCE = re.compile(
    r"^(?: *<!-- *(?P<mark>[^\n]*?) *-->\s*\n)?"
    r"(?P<indent> *)```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^(?P=indent)```",
    re.MULTILINE | re.DOTALL,
)
SETTING_UP = re.compile(
    r"\s*(pip3?|pipx|uv|pytest|git clone|(sudo )?apt(-get)?|python3? -m (pip|venv|pytest)"
    r"|(source|\.) \S*activate)(\s|$)"
)
PLAIN_COMMAND = re.compile(r"""sep( +([-\w.,:=@/]|"[^"$`\\]*")+)+( +#.*)?""")
LINK = re.compile(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)")


def without_setting_up(code):
    lines = (
        "&&".join(command for command in line.split("&&") if not SETTING_UP.match(command))
        for line in code.splitlines()
    )
    return "\n".join(lines)


def script(text, in_process):
    """One Python program for a page, so that its blocks share their variables."""
    steps = [
        "import pathlib as _pathlib, subprocess as _subprocess",
        "from sep.cli.app import main as _sep",
    ]
    for fence in FENCE.finditer(text):
        mark, code = fence["mark"] or "", textwrap.dedent(fence["code"])
        if mark.startswith("file:"):
            steps.append(f"_pathlib.Path({mark[5:].strip()!r}).write_text({code!r}, 'utf-8')")
        elif mark != "not run" and fence["language"] == "python":
            steps.append(code)
        elif mark != "not run" and fence["language"] in ("sh", "bash"):
            steps += shell_steps(code, in_process)
    return "\n".join(steps)


def shell_steps(code, in_process):
    lines = code.splitlines()
    if in_process and all(map(PLAIN_COMMAND.fullmatch, lines)):
        return [f"assert _sep({shlex.split(line, comments=True)[1:]!r}) == 0" for line in lines]
    shell = ["bash", "-e", "-o", "pipefail", "-c", without_setting_up(code)]
    return [f"_subprocess.run({shell!r}, check=True)"]


def follow(text, folder, in_process=True):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    (folder / "page.py").write_text(script(text, in_process), "utf-8")
    (folder / "empty").mkdir()
    return subprocess.run(
        [sys.executable, folder / "page.py"],
        cwd=folder / "empty",
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path):
    done = follow(page.read_text("utf-8"), tmp_path, in_process=page.name != "README.md")
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_links_to_files_and_headings_that_exist(page):
    for file, anchor in LINK.findall(FENCE.sub("", page.read_text("utf-8"))):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_names_source_files_that_exist(page):
    paths = re.findall(r"`((?:sep|tests|bench)/[a-z_/.]+)`", page.read_text("utf-8"))
    assert [path for path in paths if not (ROOT / path).exists()] == []


SAMPLE = """
<!-- file: a.txt -->
```text
first
```
```sh
pip install nothing && cp a.txt b.txt
```
<!-- not run -->
```sh
exit 3
```
```python
word = open("b.txt").read()
```
```python
print(word)
```
```sh
false
echo not reached
```
"""


def test_blocks_run_in_order_and_a_failing_one_fails_the_page(tmp_path):
    done = follow(SAMPLE, tmp_path)
    assert (done.returncode, done.stdout.strip()) == (1, "first")


def test_a_failing_command_fails_the_page_in_its_own_process_too(tmp_path):
    done = follow("```sh\nsep check missing.mod  # a remark\n```\n", tmp_path)
    assert done.returncode == 1 and "missing.mod" in done.stderr
