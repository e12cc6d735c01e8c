"""Every example in the README and the docs runs, and shows what it really prints."""

import doctest
import re
import shlex
import shutil
import textwrap
from pathlib import Path

import pytest

import numballoc
from numballoc._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.rst", *sorted((ROOT / "docs").glob("*.rst"))]
EXAMPLE = re.compile(
    r"^\.\. code-block:: (?P<language>python|console)\n(?P<block>(?:\n|   .*\n)+)"
    r"|^(?P<session>>>> .*\n(?:.+\n)*)",
    re.MULTILINE,
)


def assert_same_output(printed, shown):
    """To the digits shown. Only an exact answer's gap is rounding, and so not unique."""
    gap = r"gap (0\.0e\+00|\d\.\de-(09|[1-9]\d))"
    printed, shown = (re.sub(gap, "gap", text).split() for text in (printed, shown))
    assert printed == shown


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in EXAMPLE.finditer(page.read_text("utf-8")):
        if example["session"]:
            test = doctest.DocTestParser().get_doctest(example["session"], {}, page.name, None, 0)
            test.globs, report = names, []
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(
                report
            )
        elif example["language"] == "python":
            exec(textwrap.dedent(example["block"]), names)
        else:
            command, _, shown = textwrap.dedent(example["block"]).strip().partition("\n")
            capsys.readouterr()
            assert main(shlex.split(command.removeprefix("$ numballoc"))) == 0
            assert_same_output(capsys.readouterr().out, shown)


def test_every_public_name_is_in_the_reference():
    listed = re.findall(
        r"auto(?:function|class|exception):: (\w+)", (ROOT / "docs/api.rst").read_text()
    )
    assert sorted(listed) == sorted(numballoc.__all__)
