"""Finds the packages, and builds the shell's DuckDB extension where that is possible."""

import platform
import sys
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

SOURCES = Path("twoway_sql/interfaces/shell/extension")
SYSTEM = {"linux": "linux", "darwin": "osx"}.get(sys.platform)
PROCESSOR = {"x86_64": "amd64", "aarch64": "arm64", "arm64": "arm64"}.get(platform.machine())


def footer() -> bytes:
    """What DuckDB reads from the end of an extension: eight fields, then an empty signature."""
    fields = ["", "", "", "C_STRUCT", "v1", "v1.5.6", f"{SYSTEM}_{PROCESSOR}", "4"]
    return b"".join(field.encode().ljust(32, b"\0") for field in fields) + bytes(256)


class BuildExtension(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        return str(Path(*fullname.split("."))) + ".duckdb_extension"

    def build_extension(self, extension: Extension) -> None:
        built = Path(self.get_ext_fullpath(extension.name))
        # One that is left from an earlier build has its footer already.
        built.unlink(missing_ok=True)
        super().build_extension(extension)
        with built.open("ab") as file:
            file.write(footer())


class BuildWheel(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        """DuckDB loads the extension, so it suits every version of Python."""
        return "py3", "none", super().get_tag()[2]


extension = Extension(
    "twoway_sql.interfaces.shell.twoway_shell",
    sources=sorted(map(str, SOURCES.glob("*.c"))),
    depends=sorted(map(str, SOURCES.glob("*.h"))),
    extra_compile_args=["-std=c11", "-fvisibility=hidden", "-pthread"],
    extra_link_args=["-pthread"],
    optional=True,
)

# sql/ and udfs/ install inside the package.
inner = find_packages(include=["sql", "udfs", "udfs.*"])

setup(
    packages=find_packages(include=["twoway_sql*"]) + [f"twoway_sql.{name}" for name in inner],
    package_dir={"twoway_sql": "twoway_sql", "twoway_sql.sql": "sql", "twoway_sql.udfs": "udfs"},
    ext_modules=[extension] if SYSTEM and PROCESSOR else [],
    cmdclass={"build_ext": BuildExtension, "bdist_wheel": BuildWheel},
)
