"""The report as Chromium lays it out. A second page frames it, and writes down what it finds."""

import html
import json
import os
import re
import shutil
import subprocess
from itertools import combinations

import pytest

from ivadapt.evaluate.training_report import Suspect, write_training_report
from support.programs import require_program
from support.work_folder import (
    ABOUT,
    ARABIC,
    ASSAMESE,
    SYSTEMS,
    make_work_folder,
    training_report,
    write_lines,
)

MARKUP = "<b/id=injected>&amp;</b>"
MALAYALAM = ["അവൻ", "വീട്ടിലേക്ക്", "പോയിക്കൊണ്ടിരിക്കുകയായിരുന്നു", "ഇന്നലെ"]
FIGURE = '<svg xmlns="http://www.w3.org/2000/svg" width="90" height="40"><circle r="20"/></svg>'
PROBE = """<!DOCTYPE html><meta charset="utf-8"><pre id="found"></pre>
<script>
function onPhone(id) {
  const page = document.getElementById(id).contentDocument, root = page.documentElement;
  const style = node => page.defaultView.getComputedStyle(node);
  const all = query => [...page.querySelectorAll(query)];
  all("details").forEach(fold => fold.open = true);
  return {
    tooWide: [root, ...all(".results, .narrow, img").map(node => node.parentNode)]
      .filter(node => node.clientWidth && node.scrollWidth > node.clientWidth).length,
    background: style(page.body).backgroundColor,
    colours: [...new Set(all("p, td, th, a, code, .word").map(node => style(node).color))],
    injected: all("#injected").length,
  };
}
function probe(frame) {
  const page = frame.contentDocument;
  const all = (query, root = page) => [...root.querySelectorAll(query)];
  all("details").forEach(fold => fold.open = true);
  const overflows = width => {
    frame.width = width;
    return page.documentElement.scrollWidth > page.documentElement.clientWidth;
  };
  const overflow = [360, 400, 1200].filter(overflows);
  const box = node => {
    const range = node.ownerDocument.createRange();
    range.selectNode(node);
    const {left, right, top, bottom} = range.getBoundingClientRect();
    return [left, right, top, bottom];
  };
  const chart = document.body.appendChild(document.createElement("div"));
  chart.innerHTML = atob(page.querySelector("img").src.split(",")[1]);
  document.getElementById("found").textContent = JSON.stringify({
    overflow,
    phones: ["train", "recipe"].map(onPhone),
    cut: all(".results, .groups").filter(t => t.offsetWidth > t.parentNode.clientWidth).length,
    cells: all(".groups td").map(cell => [...cell.childNodes].map(box)),
    names: all("text", chart).map(name => [name.textContent, box(name)]),
    meanings: all("dt").map(name => [name.textContent, name.nextSibling.textContent]),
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
<body onload="probe(document.querySelector('iframe'))">
<iframe src="report.html" height="900"></iframe>
<iframe id="train" src="train/report.html" width="390" style="color-scheme: dark"></iframe>
<iframe id="recipe" src="report.html" width="390" style="color-scheme: dark"></iframe>"""


@pytest.fixture(scope="module")
def work(cli, tmp_path_factory):
    folder = make_work_folder(tmp_path_factory.mktemp("work"))
    (folder / "data/about.txt").write_text(f"{ABOUT}\n{MARKUP}\n")
    for name, line in {"text": f"{MARKUP} " * 9, "utt2spk": f"$\\x${MARKUP}"}.items():
        with (folder / "data/test" / name).open("a") as file:
            file.write(f"{MARKUP} {line}\n")
    with (folder / "hyp/test/best.txt").open("a") as file:
        file.write(f"{MARKUP} " * 10)
    for name, line in {"data/test/text": MALAYALAM * 3, "data/test/utt2spk": ["s00"]}.items():
        with (folder / name).open("a") as file:
            file.write(f"\nml {' '.join(line)}\n")
    with (folder / "hyp/test/best.txt").open("a") as file:
        file.write(f"\nml {' '.join(MALAYALAM * 3)}\n")
    for twin in ("eigenvoice", "rsw", "cluster-omp-ml1"):  # equal in errors and in CPU time
        for suffix in (".txt", ".json"):
            shutil.copy(folder / f"hyp/test/cat{suffix}", folder / f"hyp/test/{twin}{suffix}")
    config = folder / "merged-config.yaml"
    config.write_text(config.read_text().replace("mllr: {}", "mllr: {method: mllr}", 1))
    write_lines(folder / "plots/weights.svg", {FIGURE: ""})
    assert cli("report", folder).exit_code == 0
    suspects = [Suspect(f"/{MARKUP}/{'long' * 20}.wav", MALAYALAM[2], MARKUP, 1.0)]
    write_training_report(folder / "train", training_report(suspects=suspects, title=MARKUP))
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
    assert len(found["images"]) == 5
    assert all(width > 0 for _, width in found["images"])
    assert [alt for alt, _ in found["images"][2:]] == [
        "exp/mono/train: log_likelihood",
        "exp/mono/train: gaussians",
        "weights",
    ]


def test_the_label_and_the_groups_are_shown(found):
    for words in (ABOUT, "children", "adults", "s or more", "mended", "broken"):
        assert words in found["text"]


def test_users_text_stays_text(found):
    assert found["injected"] == 0
    assert found["text"].count(MARKUP) >= 20


def test_the_page_fits_a_phone_and_a_laptop(found):
    assert found["overflow"] == []
    assert found["cut"] == 0


def luminance(colour):
    levels = [int(level) / 255 for level in re.findall(r"\d+", colour)[:3]]
    return sum(w * level**2.2 for w, level in zip((0.2126, 0.7152, 0.0722), levels, strict=True))


def test_both_pages_read_well_on_a_dark_phone(found):
    for page in found["phones"]:
        assert (page["tooWide"], page["injected"]) == (0, 0)
        assert luminance(page["background"]) < 0.05
        dimmest = min(map(luminance, page["colours"]))
        assert (dimmest + 0.05) / (luminance(page["background"]) + 0.05) > 4.5


def apart(first, second, gap):
    across = max(first[0] - second[1], second[0] - first[1])
    return across >= gap or max(first[2] - second[3], second[2] - first[3]) >= -3


def test_a_rate_does_not_run_into_its_gain(found):
    assert len(found["cells"]) > 50
    assert all(apart(rate, gain, 4) for rate, gain in found["cells"])


def test_systems_with_equal_errors_can_be_told_apart_in_the_plot(found):
    boxes = [box for name, box in found["names"] if name in SYSTEMS]
    assert len(boxes) == len(SYSTEMS)
    assert all(apart(first, second, 2) for first, second in combinations(boxes, 2))


def test_names_are_explained(found):
    meanings = dict(found["meanings"])
    assert "no adaptation" in meanings["si"]
    assert "transforms of the means" in meanings["mllr"]


@pytest.mark.parametrize(("vocabulary", "direction"), [(ARABIC, -1), (ASSAMESE, 1), (MALAYALAM, 1)])
def test_words_run_in_their_scripts_direction(found, vocabulary, direction):
    openings = [s[:2] for s in found["sentences"] if len(s) > 1 and s[0][0] in vocabulary]
    advances = [second[1] - first[1] for first, second in openings if first[2] == second[2]]
    assert advances
    assert all(direction * advance > 0 for advance in advances)
