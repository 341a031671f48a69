"""Both ways to install, each run from an empty folder outside the checkout."""

import asyncio
import json
import re
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support.deploy import ROOT, charge
from tests.support.programs import require
from tests.support.serving import PASSWORD, Serve

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def data_files(package):
    """Presets, dialects, scripts of the store and the console's pages."""
    files = (path for path in package.rglob("*") if path.is_file() and path.suffix not in (".py", ".pyc"))
    return {path.relative_to(package) for path in files}


def lend_dependencies(packages):
    """Links what the project declares, and nothing else, from this environment. That spares minutes of unpacking."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pending, seen = [Requirement(line) for line in declared], set()
    while pending:
        requirement = pending.pop()
        if requirement in seen:
            continue
        seen.add(requirement)
        installed = distribution(requirement.name)
        for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
            if not (packages / name).exists():
                (packages / name).symlink_to(installed.locate_file(name))
        for needed in map(Requirement, installed.requires or ()):
            if not needed.marker or any(
                needed.marker.evaluate({"extra": extra}) for extra in ("", *requirement.extras)
            ):
                pending.append(needed)


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """The `classcharge` command of a new virtual environment."""
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "wheel":
        run(*PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        (source,) = folder.glob("*.whl")
    else:
        require("git")
        if not (ROOT / ".git").exists():
            pytest.skip("not a clone")
        source = f"git+{ROOT.as_uri()}"
    venv.create(folder, symlinks=True)
    lend_dependencies(Path(sysconfig.get_path("purelib", "venv", {"base": folder})))
    run(*PIP, "--python", folder / "bin" / "python", "install", "--no-compile", source)
    return folder / "bin" / "classcharge"


def test_an_install_runs_demo_and_serve(installed, tmp_path):
    location = run(installed.parent / "python", "-c", "import classcharge; print(classcharge.__file__)", cwd=tmp_path)
    assert location.startswith(str(installed.parents[1]))

    day = json.loads(run(installed, "demo", "--chargers", "6", "--hours", "1", "--headless", "--json", cwd=tmp_path))
    assert day["chargers"] == {"1.6": 3, "2.0.1": 3}
    assert day["energy_booked_kwh"] == pytest.approx(day["energy_delivered_kwh"], rel=1e-3)
    assert day["energy_delivered_kwh"] > 0

    assert data_files(Path(location).parent) == data_files(ROOT / "classcharge")

    run(installed, "init", "new.toml", cwd=tmp_path)
    run(installed, "check", "--serve", "new.toml", cwd=tmp_path)

    with Serve(tmp_path, command=[installed], cwd=tmp_path) as serve:
        assert asyncio.run(charge(f"{serve.ocpp_url}/CP001", PASSWORD)) >= 6
        assert serve.items("sessions")[0]["energy_kwh"] == 1.5
        page = serve.http.get("/", follow_redirects=True)
        assets = re.findall(r'(?:src|href)="([^"#]+\.(?:js|css))"', page.text)
        assert assets and all(serve.http.get(page.url.join(asset)).is_success for asset in assets)
