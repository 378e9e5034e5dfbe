"""A report's answer comes first, and the rest is folded."""

import argparse
import re

import pytest

from myokit_bocf._cli import flags
from myokit_bocf._reporting.document import Heading, Table, Verdict, as_fragment, as_page, as_text

BLOCKS = [Verdict("It matches.", good=True), Heading("How"), "By luck.", Heading("When"), "Now."]


def printed(capsys, blocks, *argv, page=None):
    parser = argparse.ArgumentParser()
    flags.add_report_options(parser)
    flags.print_report(blocks, parser.parse_args(argv), page)
    return capsys.readouterr().out


def test_a_terminal_gets_the_answer_and_where_the_rest_is(capsys):
    assert printed(capsys, BLOCKS) == "It matches.\n\nAdd --full for the whole report.\n"
    assert printed(capsys, BLOCKS, page="a.html") == (
        "It matches.\n\nThe whole report is in a.html, and --full prints it.\n"
    )
    assert printed(capsys, BLOCKS[:1]) == "It matches.\n"


def test_full_prints_every_section(capsys):
    whole = "It matches.\n\nHow\n===\n\nBy luck.\n\nWhen\n====\n\nNow.\n"
    assert printed(capsys, BLOCKS, "--full") == whole


@pytest.mark.parametrize(
    "html", [as_page("Title", BLOCKS), as_fragment(BLOCKS)], ids=["page", "cell"]
)
def test_each_section_is_folded_and_the_answer_is_not(html):
    how, when = re.findall("<details>(.*?)</details>", html, flags=re.DOTALL)
    assert "<h2>How</h2></summary>\n<p>By luck.</p>" in how
    assert "<h2>When</h2></summary>\n<p>Now.</p>" in when
    assert html.index("It matches.") < html.index("<details>")


def test_a_wordy_column_fits_a_terminal_and_names_each_row_once():
    words = "one two three four five six seven"
    roomy = Table(["Name", "Meaning"], [["a" * 60, words]], wordy=True)
    assert as_text([roomy]).splitlines()[2:] == [
        f"{'a' * 60}  one two three four five",
        f"{' ' * 60}  six seven",
    ]
    tight = Table(["Name", "Meaning"], [["a" * 80, words]], wordy=True)
    assert as_text([tight]).splitlines()[2:] == ["a" * 80, f"    {words}"]
