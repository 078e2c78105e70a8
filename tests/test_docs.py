"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNERS = {
    "sh": ["bash", "-eo", "pipefail"],
    "python": [sys.executable],
    "yaml": ["rsmooth", "run", "-"],
}
EXAMPLES = [
    pytest.param(language, text, id=f"{page.stem}-{language}")
    for page in PAGES
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.S)
    if language in RUNNERS
]


@pytest.mark.parametrize(("language", "text"), EXAMPLES)
def test_example(tmp_path, language, text):
    for folder in ("configs", "sample_data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    result = subprocess.run(
        RUNNERS[language], input=text, text=True, cwd=tmp_path, env=env, capture_output=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_is_current():
    printed = subprocess.check_output([sys.executable, "-P", ROOT / "docs/keys.py"], text=True)
    assert printed == (ROOT / "docs/keys.md").read_text(), "run make docs"
