"""Setuptools builds the wheel, and then the compiled kernels are added to it.

They are compiled from the wheel's own sources, by Numba alone. If that fails, the wheel stays pure
Python, and compiles on first use. So do editable installs.
"""

import base64
import hashlib
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
import zipfile
from pathlib import Path

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

SHIPPED = "lcp/compiler/shipped"


def get_requires_for_build_wheel(config_settings: dict | None = None) -> list[str]:
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [*build_meta.get_requires_for_build_wheel(config_settings), *project["dependencies"]]


def build_wheel(
    wheel_directory: str, config_settings: dict | None = None, metadata_directory: str | None = None
) -> str:
    name = build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    return add_kernels(Path(wheel_directory, name)).name


def add_kernels(pure: Path) -> Path:
    """The wheel that takes its place."""
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(pure) as archive:
        archive.extractall(folder)
        if not (code := _compiled(Path(folder))):
            print("slcp: no kernels were compiled; they will be on first use", file=sys.stderr)
            return pure
        files = code | {name: archive.read(name) for name in archive.namelist()}
    platform = re.sub(r"[-.]", "_", sysconfig.get_platform())
    tag = f"cp{sys.version_info.major}{sys.version_info.minor}-none-{platform}"
    wheel = pure.with_name(pure.name.replace("py3-none-any", tag))
    _write(wheel, files, tag)
    pure.unlink()
    return wheel


def _compiled(root: Path) -> dict[str, bytes]:
    settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    settings.pop("PYTHONSAFEPATH", None)  # the working folder must come first on the path
    command = [sys.executable, "-m", "slcp.support.precompile"]
    if subprocess.run(command, cwd=root, env=settings).returncode:
        return {}
    paths = sorted((root / SHIPPED).glob("*/*"))
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def _write(wheel: Path, files: dict[str, bytes], tag: str) -> None:
    record = next(name for name in files if name.endswith(".dist-info/RECORD"))
    about = record.removesuffix("RECORD") + "WHEEL"
    text = files[about].decode().replace("py3-none-any", tag)
    files[about] = text.replace("Root-Is-Purelib: true", "Root-Is-Purelib: false").encode()
    del files[record]
    lines = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    files[record] = "".join([*lines, f"{record},,\n"]).encode()
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, data in files.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o100644 << 16  # a file that all may read
            archive.writestr(member, data, zipfile.ZIP_DEFLATED)


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
