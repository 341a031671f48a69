"""The manual's links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_named_file_exists(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"
    for name in re.findall(r"`((?:tests|deploy)/[\w/.-]+)`", prose(page)):
        assert (ROOT / name).exists(), name
    for name in re.findall(r"`(?:classcharge/)?((?:controller|csms|simulator|cli)/[\w/.-]+)`", prose(page)):
        assert (ROOT / "classcharge" / name).exists(), name


def test_the_readme_lists_every_page():
    assert {page.name for page in MANUAL} <= set(re.findall(r"docs/([\w-]+\.md)", prose(PAGES[0])))
