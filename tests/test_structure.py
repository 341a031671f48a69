"""Rules on the source that import-linter cannot state."""

import ast
import re
from collections import Counter
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "classcharge"
MODULES = {str(path.relative_to(SOURCE)): ast.parse(path.read_text("utf-8")) for path in SOURCE.rglob("*.py")}


def type_names(module):
    for node in module.body:
        targets = node.targets if isinstance(node, ast.Assign) else ()
        names = [node.name] if isinstance(node, ast.ClassDef) else map(ast.unparse, targets)
        yield from (name for name in names if re.fullmatch(r"[A-Z][a-z]\w*", name))


def modules_that_make(class_name):
    return {
        name
        for name, module in MODULES.items()
        for node in ast.walk(module)
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] == class_name
    }


def test_a_name_stands_for_one_type():
    released_by_the_simulator, same_at_both_ends_of_ocpp = {"Car", "Session"}, {"Payload", "Version"}
    counts = Counter(name for module in MODULES.values() for name in type_names(module))
    repeated = {name for name, count in counts.items() if count > 1}
    assert repeated == released_by_the_simulator | same_at_both_ends_of_ocpp


def test_only_the_gate_approves_a_profile_and_only_its_two_users_send_one():
    assert modules_that_make("ApprovedProfile") == {"controller/safety/gate.py", "controller/safety/profile.py"}
    assert modules_that_make("SetProfile") == {"csms/control/loop.py", "csms/bench/rig.py"}
