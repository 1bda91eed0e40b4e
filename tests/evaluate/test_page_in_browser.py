"""The report as Chromium lays it out. A second page frames it, and writes down what it finds."""

import html
import json
import os
import re
import subprocess

import pytest

from support.programs import require_program
from support.work_folder import ABOUT, ARABIC, ASSAMESE, SYSTEMS, make_work_folder, write_lines

MARKUP = "<b/id=injected>&amp;</b>"
FIGURE = '<svg xmlns="http://www.w3.org/2000/svg" width="90" height="40"><circle r="20"/></svg>'
PROBE = """<!DOCTYPE html><meta charset="utf-8"><pre id="found"></pre>
<script>
function probe(frame) {
  const page = frame.contentDocument;
  const all = (query, root = page) => [...root.querySelectorAll(query)];
  all("details").forEach(fold => fold.open = true);
  const overflows = width => {
    frame.width = width;
    return page.documentElement.scrollWidth > page.documentElement.clientWidth;
  };
  const overflow = [400, 1280].filter(overflows);
  document.getElementById("found").textContent = JSON.stringify({
    overflow,
    text: page.body.innerText,
    injected: all("#injected, script").length,
    links: all("[src], [href]").map(node => node.getAttribute("src") || node.getAttribute("href"))
      .map(link => link.startsWith("#") ? !!page.querySelector(link) : link.startsWith("data:")),
    images: all("img").map(image => [image.alt, image.naturalWidth]),
    rows: all(".results tbody tr").map(row => [...row.cells].map(cell => cell.textContent)),
    dots: all(".results .dot").map(dot => dot.getBoundingClientRect().left),
    sentences: all(".alignment").map(sentence => all(".said", sentence)
      .filter(word => word.textContent)
      .map(word => [word.textContent, word.offsetLeft, word.offsetTop])),
  });
}
</script>
<iframe src="report.html" height="900" onload="probe(this)"></iframe>"""


@pytest.fixture(scope="module")
def work(cli, tmp_path_factory):
    folder = make_work_folder(tmp_path_factory.mktemp("work"))
    (folder / "data/about.txt").write_text(f"{ABOUT}\n{MARKUP}\n")
    for name, line in {"text": f"{MARKUP} " * 9, "utt2spk": f"$\\x${MARKUP}"}.items():
        with (folder / "data/test" / name).open("a") as file:
            file.write(f"{MARKUP} {line}\n")
    with (folder / "hyp/test/best.txt").open("a") as file:
        file.write(f"{MARKUP} " * 10)
    write_lines(folder / "plots/weights.svg", {FIGURE: ""})
    assert cli("report", folder).exit_code == 0
    return folder


@pytest.fixture(scope="module")
def found(work, tmp_path_factory):
    (work / "probe.html").write_text(PROBE)
    command = [
        require_program("chromium", "chromium-browser", "google-chrome"),
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        f"--user-data-dir={tmp_path_factory.mktemp('profile')}",
        *("--allow-file-access-from-files", "--dump-dom", (work / "probe.html").as_uri()),
    ]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()
    return json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', dom, re.DOTALL)[1]))


def test_the_table_shows_the_results_and_draws_them_to_scale(found, work):
    rates = [line.split("\t")[5] for line in (work / "results.tsv").read_text().splitlines()[1:]]
    assert [(row[0], row[3]) for row in found["rows"]] == list(zip(SYSTEMS, rates, strict=True))
    by_rate = [left for _, left in sorted(zip(map(float, rates), found["dots"], strict=True))]
    assert by_rate == sorted(by_rate)
    assert by_rate[0] < by_rate[-1]


def test_every_picture_is_embedded_and_drawn(found):
    assert all(found["links"])
    assert len(found["images"]) == 4
    assert all(width > 0 for _, width in found["images"])
    assert [alt for alt, _ in found["images"][2:]] == ["exp/mono/train", "weights"]


def test_the_label_and_the_groups_are_shown(found):
    for words in (ABOUT, "children", "adults", "s or more", "mended", "broken"):
        assert words in found["text"]


def test_users_text_stays_text(found):
    assert found["injected"] == 0
    assert found["text"].count(MARKUP) >= 20


def test_the_page_fits_a_phone_and_a_laptop(found):
    assert found["overflow"] == []


@pytest.mark.parametrize(("vocabulary", "direction"), [(ARABIC, -1), (ASSAMESE, 1)])
def test_words_run_in_their_scripts_direction(found, vocabulary, direction):
    openings = [s[:2] for s in found["sentences"] if len(s) > 1 and s[0][0] in vocabulary]
    advances = [second[1] - first[1] for first, second in openings if first[2] == second[2]]
    assert advances
    assert all(direction * advance > 0 for advance in advances)
