import subprocess
import sys

PROGRAM = """
import asyncio, time
from classcharge.csms.planning.worker import Worker

async def main():
    worker = Worker()
    worker.submit(lambda: time.sleep(0.2) or print("solved", flush=True)).cancel()
    worker.close()

asyncio.run(main())
"""


def test_the_process_does_not_end_under_a_running_solver():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "solved\n", "")
