"""Every page's examples run, in order, in an empty folder; and every link leads somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import edjax

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def runnable(page):
    return [b for b in BLOCK.findall(page.read_text()) if b[0] in ("python", "bash") or b[1]]


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    # One script, so that a later block can use the names of an earlier one.
    script = ["import pathlib as _pathlib, subprocess as _subprocess"]
    for language, file_name, text in runnable(page):
        if file_name:
            script.append(f"_pathlib.Path({file_name!r}).write_text({text!r})")
        elif language == "bash":
            script.append(f"_subprocess.run(['bash', '-ec', {text!r}], check=True)")
        else:
            script.append(text)
    (tmp_path / "examples.py").write_text("\n".join(script))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "examples.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_links_lead_to_files():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in edjax.__all__ if not re.search(f"`{name}[`(]", reference)] == []
