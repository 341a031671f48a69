"""npm's `ocpp-rpc`: an OCPP client and server that we did not write."""

import fcntl
import subprocess
from pathlib import Path

from tests.support.programs import require

FOLDER = Path(__file__).parents[1] / "end_to_end" / "ocpp_rpc"


def node_command(script):
    """Installs the package first if it is missing."""
    node = require("node")
    with (FOLDER / "package.json").open() as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        if subprocess.run([node, "-e", "require('ocpp-rpc')"], cwd=FOLDER, capture_output=True).returncode:
            install = [require("npm"), "install", "--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"]
            subprocess.run(install, cwd=FOLDER, check=True, timeout=300)
    return [node, str(FOLDER / script)]
