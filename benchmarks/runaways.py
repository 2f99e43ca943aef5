"""How soon the default limits stop models that grow without end, and how soon Ctrl-C stops a build."""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import ROOT, mpeg, table

MODELS = {
    "one population": "A = (1).(A | (2).0); init A;",
    "twenty populations": "J[i] = (i).0; A = sum i in 1..20: (1).(A | J[i]); init A;",
    "a chain of private names": "Tip(x) = (1).(new y)(x<y> | Tip(y)); init (new x) Tip(x);",
    "a tree of private names": "Leaf(x) = (1).(new y, z)(x<y,z> | Leaf(y) | Leaf(z)); init (new x) Leaf(x);",
    "a star of private names": "Hub(x) = (1).(Hub(x) | (new y)(x<y> + (1).0)); init (1).(new x) Hub(x);",
    "an index": "Q[n] = (1).Q[n+1] + (n).Q[n-1]; init Q[0];",
    "reductions": "A = tau.(A | (1).0); init A;",
}


def run() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for growing, text in MODELS.items():
            (path := Path(folder, "model.pi")).write_text(text)
            stopped = mpeg("ctmc", path, status=4)
            assert "keeps growing" in stopped.output["error"], stopped.output
            rows.append(
                [growing, stopped, "`--max-terms`" if "--max-terms" in stopped.output["error"] else "`--max-states`"]
            )
    waits = [
        _wait_after_ctrl_c(*build, after) for build in (("kanban", "t=6"), ("ring", "N=20")) for after in (1, 2, 4)
    ]
    note = f"Ctrl-C stopped six builds, of kanban t=6 and ring N=20, within {max(waits):.2f} s."
    return f"{table(['what grows', 'stopped after', 'by'], rows)}\n\n{note}"


def _wait_after_ctrl_c(model: str, setting: str, after: float) -> float:
    command = [sys.executable, "-m", "mpeg_cli", "ctmc", str(ROOT / "examples" / f"{model}.pi"), "-p", setting]
    process = subprocess.Popen(
        command, stderr=subprocess.DEVNULL, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    time.sleep(after)
    started = time.perf_counter()
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    return time.perf_counter() - started
