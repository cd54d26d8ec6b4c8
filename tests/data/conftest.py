import pytest


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "t"

    return write
