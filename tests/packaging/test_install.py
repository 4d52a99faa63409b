"""What a user installs works away from the checkout.

For speed, most new environments borrow this one's dependencies.
test_dependencies.py checks that they are declared.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
IMPORT_EVERYTHING = """
import cleancross, importlib, pkgutil
for module in pkgutil.walk_packages(cleancross.__path__, "cleancross."):
    if module.name != "cleancross.__main__":
        importlib.import_module(module.name)
"""

pytestmark = pytest.mark.slow


def run(*command, cwd=None):
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "CLEANCROSS_"))}
    done = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_demo_runs(requirement, folder):
    environment = folder / "environment"
    venv.create(environment, symlinks=True)
    [packages] = environment.glob("lib/*/site-packages")
    # A folder named in a .pth file is not searched for others, so the editable install stays out.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = environment / "bin/python"
    alone = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    run(python, "-m", "pip", "install", *alone, requirement)
    where = run(python, "-c", "import cleancross; print(cleancross.__file__)", cwd=folder)
    assert Path(where.strip()).is_relative_to(packages)
    command = environment / "bin/cleancross"
    run(command, "demo", "--store", "store", cwd=folder)
    assert '"outcome":"fail"' in run(
        command, "findings", "--store", "store", "--format", "jsonl", cwd=folder
    )


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from only the files that the Dockerfile copies and .dockerignore lets through."""
    source = tmp_path_factory.mktemp("source")
    admitted = re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text())
    copied = re.findall(r"(?m)^COPY ([^-].*) \S+$", (ROOT / "Dockerfile").read_text())
    assert sorted(" ".join(copied).split()) == sorted(admitted)
    for name in admitted:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    [built] = source.glob("dist/*.whl")
    return built


def test_the_wheel_holds_every_file_of_the_package(wheel):
    source = wheel.parents[1] / "streams"
    files = [path for path in source.rglob("*") if path.is_file() and path.suffix != ".pyc"]
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {path.relative_to(source).as_posix() for path in files}


def test_the_demo_runs_from_a_wheel(wheel, tmp_path):
    assert_demo_runs(wheel, tmp_path)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_the_demo_runs_from_a_git_url(tmp_path):
    commit = run("git", "rev-parse", "HEAD", cwd=ROOT).strip()
    assert_demo_runs(f"git+{ROOT.as_uri()}@{commit}", tmp_path)


def lowest(requirement):
    floors = [each.version for each in requirement.specifier if each.operator == ">="]
    extras = f"[{','.join(requirement.extras)}]" if requirement.extras else ""
    return f"{requirement.name}{extras}=={floors[0]}"


def test_the_demo_runs_on_the_lowest_versions_allowed(wheel, tmp_path):
    """The one test that installs for real, from the package index."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = [lowest(Requirement(line)) for line in project["dependencies"]]
    venv.create(tmp_path / "lowest", symlinks=True)
    python = tmp_path / "lowest/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", wheel, *pins)
    run(python, "-m", "cleancross", "demo", cwd=tmp_path)
    run(python, "-c", IMPORT_EVERYTHING, cwd=tmp_path)
