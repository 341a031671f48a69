"""The manual's commands for containers, with this machine standing in for the container."""

import asyncio
import os
import re
import shlex
import subprocess

from tests.support.deploy import DEPLOY, charge
from tests.support.docs import DOCS, example
from tests.support.programs import CLASSCHARGE, require
from tests.support.serving import API_TOKEN, PASSWORD, Serve, site_settings
from tests.support.stores import RedisServer
from tests.support.waiting import eventually

COMMANDS = dict(re.findall(r"(?m)^\| (\w+).*\| `docker compose (.*)` \|$", (DOCS / "deployment.md").read_text()))


def in_container(purpose, serve):
    """Runs what Compose would, with an empty PATH since the image has few programs. Returns its output."""
    line = COMMANDS[purpose].replace("/etc/classcharge/site.toml", str(serve.site_file))
    line = line.replace("/var/lib/classcharge", str(serve.data_dir)).replace("-HUP 1'", f"-HUP {serve.process.pid}'")
    verb, *words = shlex.split(line)
    words = words[words.index("classcharge") + 1 :]
    program, *arguments = {"exec": words, "run": ["classcharge", *words]}[verb]
    assert program == "classcharge" or arguments == ["-c", f"kill -HUP {serve.process.pid}"]
    environment = os.environ | {"PATH": "", "CLASSCHARGE_API_TOKEN": API_TOKEN}
    command = [*(CLASSCHARGE if program == "classcharge" else [require(program)]), *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_each_command_does_what_the_manual_says(tmp_path):
    with (
        RedisServer(tmp_path / "redis") as store,
        Serve(tmp_path, site_settings(store={"url": store.url})) as serve,
    ):
        asyncio.run(charge(f"{serve.ocpp_url}/CP001", PASSWORD))
        assert "scrypt" in in_container("Make", serve)
        assert "is valid" in in_container("Check", serve)
        in_container("Reload", serve)
        asyncio.run(eventually(lambda: " reloaded " in serve.log))
        in_container("Back", serve)
        assert (serve.data_dir / "site.jsonl.gz").exists()
        serve.stop()

        store.client.flushall()
        in_container("Restore", serve)
        serve.start()
        assert [session["energy_kwh"] for session in serve.items("sessions")] == [1.5]
        assert "store_lost_data" not in serve.log


def test_no_command_makes_docker_take_the_container_for_stopped():
    assert {line.split()[0] for line in COMMANDS.values()} == {"run", "exec", "cp"}


def test_the_secrets_are_private_and_written_once_and_later_files_stay_readable(tmp_path):
    (block,) = (block for index in range(4) if ".env" in (block := example("deployment.md", "sh", index)))
    script = "umask 022\n" + block.replace("docker compose up --build --detach", "touch chargers.csv")
    written = []
    for _ in range(2):
        subprocess.run([require("sh"), "-ec", script], cwd=tmp_path, check=True)
        written.append((tmp_path / ".env").read_text())
    needed = set(re.findall(r"\$\{(\w+):\?", (DEPLOY / "container/compose.yaml").read_text()))
    assert set(re.findall(r"(?m)^(\w+)=\w{40}$", written[0])) == needed
    assert written[0] == written[1]
    assert [(tmp_path / name).stat().st_mode & 0o777 for name in (".env", "chargers.csv")] == [0o600, 0o644]
