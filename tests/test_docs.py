"""The manual names everything public, its examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from interface import flags, parameters, public_objects
from matplotlib import pyplot

import gkms_jax as gkms
from gkms_jax.cli import COMMANDS, parse

ROOT = Path(__file__).parents[1]
DOCS = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *DOCS]


def text_of(page):
    return page.read_text(encoding="utf-8")


def code_in(text):
    """The fenced blocks and the inline code."""
    return re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL)


def words_in_code(pages):
    code = [piece for page in pages for piece in code_in(text_of(page))]
    return set(re.findall(r"\w+", " ".join(code)))


def documented_flags(command, text):
    """The whole flags that a page gives for this command.

    A flag belongs to the command that it is written after, in the same line of code. A flag by
    itself belongs to the command that its section's heading, or else the page's title, names.
    """
    found = set()
    title = text.partition("\n")[0]
    for section in re.split(r"^(?=## )", text, flags=re.MULTILINE):
        heading = section.partition("\n")[0]
        subject = command_in(heading) or command_in(title)
        for line in "\n".join(code_in(section)).replace("\\\n", " ").splitlines():
            if (command_in(line) or subject) == command:
                found.update(re.findall(r"(?<![\w-])--[\w-]+", line))
    return found


def command_in(text):
    match = re.search(rf"\bgkms ({'|'.join(COMMANDS)})\b", text)
    return match[1] if match else None


def test_a_flag_counts_only_whole_and_for_its_command():
    page = "# Commands\n## gkms select\n`--atlas` `--n`\n## gkms sweep\n`--plant`\n"
    page += "## Other\n`--b`\n```sh\ngkms sweep \\\n --rho 0\ngkms demo --p\n```"
    assert documented_flags("sweep", page) == {"--plant", "--rho"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_documented(command):
    documented = set().union(*(documented_flags(command, text_of(page)) for page in DOCS))
    assert sorted(set(flags(command)) - documented) == []


def test_the_reference_lists_every_public_name():
    listed = words_in_code([ROOT / "docs" / "api.md"])
    assert [name for name in public_objects() if name.split(".")[-1] not in listed] == []


def test_the_generated_reference_has_every_public_name():
    page = text_of(ROOT / "docs" / "api.md")
    assert sorted(re.findall(r"^::: gkms_jax\.(\w+)$", page, re.MULTILINE)) == sorted(gkms.__all__)


def test_the_contents_list_every_page_and_at_most_twenty():
    listed = re.findall(r"([\w/-]+\.md)$", text_of(ROOT / "mkdocs.yml"), re.MULTILINE)
    assert sorted(ROOT / "docs" / name for name in listed) == DOCS
    assert len(listed) <= 20


def test_every_figure_is_shown():
    text = "\n".join(map(text_of, PAGES))
    figures = (ROOT / "docs" / "figures").iterdir()
    assert [path.name for path in figures if f"figures/{path.name})" not in text] == []


def test_the_citation_and_the_manual_give_this_version():
    assert f"\nversion: {gkms.__version__}\n" in text_of(ROOT / "CITATION.cff")
    assert f"version **{gkms.__version__}**" in text_of(ROOT / "docs" / "upgrading.md")


def test_shell_examples_are_valid_commands():
    text = "\n".join(map(text_of, PAGES)).replace("\\\n", " ")
    scripts = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    commands = re.findall(r"^gkms (.*)", scripts, re.MULTILINE)
    assert commands
    for command in commands:
        parse(shlex.split(command, comments=True))


def test_each_advised_option_is_valid():
    call = "select table.csv --exposure x --outcome y --out results"
    advice = re.findall(r"`(--[^`]+)`", text_of(ROOT / "docs" / "options.md"))
    assert advice
    for option in advice:
        parse(shlex.split(f"{call} {option}"))


def test_every_argument_is_named_in_the_manual():
    named = words_in_code(DOCS)
    missing = []
    for name, thing in public_objects().items():
        for entry in parameters(thing):
            argument = re.split("[=@]", entry)[0].lstrip("*")
            if argument not in named:
                missing.append(f"{name}({argument})")
    assert missing == []


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


PAGES_WITH_EXAMPLES = [page for page in PAGES if python_blocks(page)]


@pytest.mark.parametrize("page", PAGES_WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, one_device):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    namespace = {"__name__": "example"}
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    pyplot.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            assert anchor in anchors(path)
