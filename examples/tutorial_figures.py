"""Run the code of the tutorials, which saves their pictures."""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[1]
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output/figures").resolve()
folder.mkdir(parents=True, exist_ok=True)
with (
    tempfile.TemporaryDirectory() as scratch,
    contextlib.chdir(scratch),
    plt.rc_context({"figure.figsize": (6, 3.8)}),
):
    shutil.copy(ROOT / "examples" / "kagome.cif", scratch)
    for page in sorted((ROOT / "docs" / "tutorials").glob("*.md")):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)), {})
    for picture in Path(scratch).glob("*.png"):
        shutil.copy(picture, folder)
