import os
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from handmade_funnels import run, scalar, strict_json, write_scalar_problem

from funnel_cli.problem import load_problem
from funnel_cli.result.file import save
from funnel_cli.synthesis.pipeline import synthesize

MARKUP = "</title></pre><script>document.title='owned'</script> \"&amp;' $name"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def proved(tmp_path_factory):
    funnel = synthesize(load_problem(write_scalar_problem(tmp_path_factory.mktemp("problem"))))
    problem = replace(funnel.problem, name=MARKUP, text=f"{funnel.problem.text}# {MARKUP}\n")
    notes = {**funnel.notes, "warnings": [MARKUP], "binding": [{"label": MARKUP, "time": None}]}
    return replace(funnel, problem=problem, notes=notes, solver=MARKUP)


def report(funnel, folder):
    save(funnel, folder / "a.h5")
    return run("report", folder / "a.h5", "-o", folder / "a.html", "--json"), folder / "a.html"


@pytest.fixture(scope="module")
def page(proved, tmp_path_factory):
    done, path = report(proved, tmp_path_factory.mktemp("report"))
    assert done.exit_code == 0 and strict_json(done.stdout)["rechecked"]
    return path


def test_the_page_stands_alone_and_says_what_a_review_needs(page):
    parsed = Page(page.read_text(encoding="utf-8"))
    assert len(parsed.links) >= 3 and all(link.startswith("data:image/") for link in parsed.links)
    for expected in ("Guarantee: proved", "assumed", "one to fly", "Margins", "u + 0.1*w"):
        assert expected in parsed.text


def test_warnings_come_before_the_verdict(page):
    html = page.read_text(encoding="utf-8")
    assert html.index('class="warning"') < html.index("Guarantee: proved")


def test_markup_stays_text(page):
    parsed = Page(page.read_text(encoding="utf-8"))
    assert "script" not in parsed.tags
    assert parsed.text.count(MARKUP) == 7  # the name thrice, warning, solver, limit and problem


def test_a_browser_reads_it_the_same_way(page, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    shown = subprocess.run([*command, page.as_uri()], capture_output=True, timeout=120).stdout
    parsed = Page(shown.decode())
    assert "script" not in parsed.tags and f"{MARKUP}: funnel report" in parsed.text


def test_a_forged_proof_fails_and_the_page_says_so(proved, tmp_path):
    done, path = report(replace(proved, Q=4 * proved.Q, Y=4 * proved.Y), tmp_path)
    assert (done.exit_code, strict_json(done.stdout)["ok"]) == (1, False)
    text = Page(path.read_text(encoding="utf-8")).text
    assert "Do not fly" in text and "funnel.max" in text and "Guarantee: proved" not in text


def test_an_unproved_funnel_that_leaks_is_called_so(tmp_path):
    done, path = report(replace(scalar(), Y=0 * scalar().Y), tmp_path)
    text = Page(path.read_text(encoding="utf-8")).text
    assert done.exit_code == 0 and "Not proved" in text and "30 of 30 simulated runs left" in text
