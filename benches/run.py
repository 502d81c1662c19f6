"""Reruns the benchmarks and rewrites their tables in docs/: `python benches/run.py [WORD ...]`.

A table stands between `<!-- COMMAND -->` and `<!-- end -->`. With words, only commands that hold one are run.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^<!-- ((?:python|cargo|node) .+?) -->\n(?s:.*?)^<!-- end -->$", re.MULTILINE)


def main(words: list[str]) -> None:
    subprocess.run(["cargo", "build", "--release"], cwd=ROOT, check=True)
    for page in sorted((ROOT / "docs").glob("*.md")):
        for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
            if words and not any(word in block[1] for word in words):
                continue
            print(f"{page.name}: {block[1]}", flush=True)
            command = [sys.executable if part == "python" else part for part in shlex.split(block[1])]
            table = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
            fresh = f"<!-- {block[1]} -->\n{table.strip()}\n<!-- end -->"
            page.write_text(page.read_text(encoding="utf-8").replace(block[0], fresh), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
