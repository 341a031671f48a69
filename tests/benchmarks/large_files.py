"""How `check` grows with a site, and what refusing an oversized workbook costs, as ratios of CPU time.

python -m tests.benchmarks.large_files
"""

import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout, suppress
from io import StringIO
from pathlib import Path

from classcharge.cli.setup import check
from classcharge.errors import InputError
from tests.importers.test_sheet_size import FILLED, padded

PREMISES = '[site]\ntimezone = "UTC"\ngrid_limit_kw = 500\n'


def site_with(chargers):
    """Four chargers share each circuit."""
    circuits = (f'[[circuits]]\nid = "c{n}"\nlimit_a = 63\nreserve_a = 1\n' for n in range(chargers // 4))
    listed = (f'[[chargers]]\nid = "CP{n}"\nsecurity_profile = 0\ncircuit = "c{n // 4}"\n' for n in range(chargers))
    return "".join([PREMISES, *circuits, *listed])


def checking_s(folder, text):
    """The least of three runs."""
    (path := folder / "site.toml").write_text(text)
    times_s = []
    for _ in range(3):
        started = time.process_time()
        with suppress(InputError), redirect_stdout(StringIO()), redirect_stderr(StringIO()):
            check(path)
        times_s.append(time.process_time() - started)
    return min(times_s)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small_s, large_s = (checking_s(folder, site_with(chargers)) for chargers in (2000, 20_000))
        workbook = padded(folder, {"A": [["id"]]}, FILLED * 600_000)
        refusal_s = checking_s(folder, f'{PREMISES}chargers_file = "{workbook.name}"\n')
    print(f"2,000 chargers: {small_s:.2f} s")
    print(f"20,000 chargers: {large_s / small_s:.1f} times that")
    print(f"Refusing a workbook of 600,000 rows: {refusal_s / small_s:.2f} times that")


if __name__ == "__main__":
    main()
