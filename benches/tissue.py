"""Scores the default against simulated neurons: `python benches/tissue.py errors|faults|intervals|landmarks`.

The neurons are those of the tests, in tests/http/tissue/, so a test prints the tables.
"""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    test = ["--ignored", "--exact", "--nocapture", f"tissue::tables::{sys.argv[1]}"]
    root = Path(__file__).resolve().parent.parent
    run = subprocess.run(
        ["cargo", "test", "--test", "http", "--", *test], cwd=root, check=True, stdout=subprocess.PIPE, encoding="utf-8"
    )
    print("\n".join(line for line in run.stdout.splitlines() if line.startswith("|")))
