import re
import shlex

import click
import pytest

from cleancross.cli import main
from tests.docs.pages import PAGES, ROOT, Command, Terminal, steps_of


def commands_of(page):
    return [step for step in steps_of(page) if isinstance(step, Command)]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.slow
@each([page for page in PAGES if any(command.runs for command in commands_of(page))])
def test_the_commands_do_what_the_page_says(page, tmp_path, request):
    with Terminal(tmp_path, lambda: request.getfixturevalue("kafka").address) as terminal:
        for step in steps_of(page):
            terminal.follow(step)


@each(PAGES)
def test_commands_that_cannot_run_here_use_real_flags_and_targets(page):
    targets = re.findall(r"(?m)^([\w.]+):", (ROOT / "Makefile").read_text())
    for step in commands_of(page):
        words = shlex.split(step.line, comments=True)
        if words[:1] == ["make"]:
            assert words[1] in targets, step.line
        elif words[:1] == ["cleancross"] and not step.runs:
            command, flags = main, {"--help"}
            for word in words[1:]:
                if isinstance(command, click.Group) and not word.startswith("-"):
                    command = command.get_command(click.Context(command), word) or command
                    flags |= {f for p in command.params for f in (*p.opts, *p.secondary_opts)}
            assert command is not main, step.line
            assert {w.partition("=")[0] for w in words if w.startswith("--")} <= flags, step.line


def anchors_of(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each(PAGES)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors_of(path), f"{target}#{anchor}"


def test_the_readme_lists_every_page_and_the_reference_every_command():
    readme, reference = PAGES[0].read_text(), (ROOT / "docs" / "commands.md").read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    names = main.list_commands(click.Context(main))
    assert [name for name in names if f"`{name}`" not in reference] == []
