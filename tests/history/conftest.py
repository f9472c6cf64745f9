import pytest

import sep


@pytest.fixture
def model_of(tmp_path):
    def load(text):
        (tmp_path / "m.mod").write_text(text)
        return sep.load(tmp_path / "m.mod")

    return load
