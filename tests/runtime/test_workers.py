import subprocess
import sys

SCRIPT = """
import time
from markovpi_eg.runtime.workers import run_all

def work(task):
    print("working", flush=True)
    time.sleep(120)

if __name__ == "__main__":
    run_all(work, [1, 2], 2, None, str)
"""


def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as parent:
        assert "working" in parent.stdout.readline()
        parent.kill()
        # The workers share the pipe, so it ends only when the last of them does.
        parent.communicate(timeout=60)
