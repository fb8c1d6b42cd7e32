"""Run the real examples of the README and the worked study, and put their output in the pages.

An example is a block of shell that reads from `data/`, with a block of text right after it.
"""

import html
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from functools import cache, partial
from pathlib import Path

from matplotlib.figure import Figure

import gkms_jax as gkms
from benchmarks.common import DOCS, run_parts

README = DOCS.parent / "README.md"
WORKED_STUDY = DOCS / "worked-study.md"
EXAMPLE = re.compile(r"(```sh\n(gkms select data/[^`]*)```\n\n```text\n)[^`]*")
QUOTATION = re.compile(r"(^> .*\n)+", re.MULTILINE)
#: What the README shows: the answer, the list, and the effects through all candidates.
MAIN_LINES = re.compile(
    r"\A.*\n|^Selected, strongest first:\n(?:.+\n)+|^The indirect effect through all .*\n",
    re.MULTILINE,
)
OVERALL_TABLE = re.compile(r"^ +estimate +p\n(?:.+\n){3}", re.MULTILINE)


@cache
def printed(command: str, folder: Path) -> str:
    arguments = shlex.split(command.replace("\\\n", " "))[1:]
    program = [sys.executable, "-m", "gkms_jax", *arguments]
    run = subprocess.run(program, cwd=folder, stdout=subprocess.PIPE, encoding="utf-8", check=True)
    return run.stdout.strip() + "\n"


def main_lines(output: str) -> str:
    """Without a list, the table of the overall effects is the answer."""
    parts = MAIN_LINES.findall(output)
    if output.startswith("None"):
        parts += OVERALL_TABLE.findall(output)[:1]
    return "\n".join(parts)


def quoted_methods(result: Path) -> str:
    report = (result / "report.html").read_text("utf-8")
    (paragraph,) = re.findall(r'<p id="methods">(.*?)</p>', report, re.DOTALL)
    lines = textwrap.wrap(html.unescape(paragraph), 118, break_on_hyphens=False)
    return "".join(f"> {line}\n" for line in lines)


def draw(result: Path, path: Path) -> None:
    figure = Figure(figsize=(6, 4.5), layout="constrained")
    gkms.plot.p_values(gkms.load(result)[0], figure.subplots())
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)


def examples(data: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "data").symlink_to(data.resolve())  # so that only the pages' paths are printed
        run = partial(printed, folder=folder)

        readme = EXAMPLE.sub(lambda at: at[1] + main_lines(run(at[2])), README.read_text("utf-8"))
        README.write_text(readme, "utf-8")

        study = EXAMPLE.sub(lambda at: at[1] + run(at[2]), WORKED_STUDY.read_text("utf-8"))
        study = QUOTATION.sub(lambda _: quoted_methods(folder / "nnt"), study)
        WORKED_STUDY.write_text(study, "utf-8")
        draw(folder / "nnt", DOCS / "figures" / "nnt.png")


if __name__ == "__main__":
    run_parts({"examples": examples}, __doc__)
