"""Run every ``python`` and ``bash`` block of the given Markdown pages, and report those that fail.

A page's blocks run in order, in a scratch folder that holds ``data`` and ``models``. Commands run
in this process, so that a model is compiled once for all the pages.
"""

import contextlib
import io
import os
import re
import shlex
import sys
import tempfile
import traceback
import types
from pathlib import Path

from bayesres.cli.main import main

ROOT = Path(__file__).parents[1]


def run_commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and words[0] != "bayesres":
            raise ValueError(f"only bayesres commands can be checked: {line}")
        try:
            if words:
                main(words[1:])
        except SystemExit as stopped:
            if stopped.code:
                raise RuntimeError(f"exit status {stopped.code}: {line}") from None


def run_page(page):
    blocks = re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    module = sys.modules["snippet"] = types.ModuleType("snippet")
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for folder in ("data", "models"):
            Path(folder).symlink_to(ROOT / folder)
        try:
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
                for language, block in blocks:
                    exec(block, vars(module)) if language == "python" else run_commands(block)
        except Exception:
            print(f"{page.name}: FAILED\n{printed.getvalue()[-1500:]}{traceback.format_exc()}")
            return False
    print(f"{page.name}: {len(blocks)} blocks ran", flush=True)
    return True


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    results = [run_page(Path(name).resolve()) for name in sys.argv[1:]]
    sys.exit(not all(results))
