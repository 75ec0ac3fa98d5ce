"""Redraw the pictures of the README and the tutorials, by running the Python in their pages.

python docs/pictures.py [PAGE ...]
"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

import dask_ccop as cc

DOCS = Path(__file__).absolute().parent
README = DOCS.parent / "README.md"
SURVEY_COLUMNS = {
    "age": "age",
    "e401k": "eligible for a 401(k)",
    "marr": "married",
    "fsize": "family size",
    "male": "male",
}


def run_page(page):
    """Runs it in the current folder, as a reader would, and returns the names that it defines."""
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if module := re.match(r"# (\w+\.py)\n", code):
            Path(module[1]).write_text(code, "utf-8")
            sys.path.insert(0, str(Path.cwd()))
        else:
            exec(code, names)
    return names


def readme_picture(band, drivers):
    figure = Figure((9, 2.7), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    cc.plot.curve(band, ax=left).set_title("Income and savings, other columns held fixed")
    left.legend(["estimate", "90% pointwise band"], frameon=False, loc="upper left")

    table = drivers.to_dataframe().sort_values("importance").rename(index=SURVEY_COLUMNS)
    bars = right.barh(table.index, table["importance"])
    right.bar_label(bars, ["" if one else "not selected" for one in table["selected"]], padding=3)
    right.set(title="Which columns change tau", xlabel="importance")
    return figure


if __name__ == "__main__":
    matplotlib.use("agg")
    named = [Path(name).absolute() for name in sys.argv[1:]]
    for page in named or [README, *DOCS.glob("tutorials/*.md")]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            names = run_page(page)
            if page == README:
                figure = readme_picture(names["band"], names["drivers"])
                figure.savefig(DOCS / "savings.png", dpi=130)
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, page.parent)
