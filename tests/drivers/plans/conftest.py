import pytest

from drivers.plans import load_plan


@pytest.fixture
def load(tmp_path):
    def load(content, name="file.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_plan(tmp_path / name)

    return load
