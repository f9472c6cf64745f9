import subprocess
import sys

import pytest

from tests.modfile.reading import DATA


@pytest.mark.skipif(sys.platform == "win32", reason="the caps need POSIX")
def test_any_text_loads_or_gives_one_of_our_errors():
    command = [sys.executable, "-m", "tests.modfile.fuzz", "0", "2000"]
    done = subprocess.run(command, cwd=DATA.parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    loaded, refused = map(int, done.stdout.split())
    assert loaded > 200 and refused > 200
