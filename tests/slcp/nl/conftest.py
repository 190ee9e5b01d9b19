import shutil
import subprocess
from pathlib import Path

import pytest

import slcp


@pytest.fixture
def read(tmp_path):
    """Reads the bytes of a .nl file."""

    def read(data, **options):
        (tmp_path / "model.nl").write_bytes(data)
        return slcp.read_nl(tmp_path / "model.nl", **options)

    return read


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    """The path of the compiled external/functions.c."""
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    path = tmp_path_factory.mktemp("a folder") / "amplfunc.dll"
    source = Path(__file__).parent / "external" / "functions.c"
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", path, "-lm"], check=True)
    return path
