"""Redraw the tutorials' pictures, by running the Python in their pages.

python docs/pictures.py [PAGE ...]
"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib

if __name__ == "__main__":
    matplotlib.use("agg")
    tutorials = Path(__file__).absolute().parent / "tutorials"
    for page in [Path(name).absolute() for name in sys.argv[1:]] or tutorials.glob("*.md"):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            names = {}
            for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
                if module := re.match(r"# (\w+\.py)\n", code):
                    Path(module[1]).write_text(code, "utf-8")
                    sys.path.insert(0, folder)
                else:
                    exec(code, names)
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, page.parent)
