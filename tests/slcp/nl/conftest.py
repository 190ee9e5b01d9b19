import pytest

import slcp


@pytest.fixture
def read(tmp_path):
    """Reads the bytes of a .nl file."""

    def read(data, **options):
        (tmp_path / "model.nl").write_bytes(data)
        return slcp.read_nl(tmp_path / "model.nl", **options)

    return read
