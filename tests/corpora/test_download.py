"""download-corpus, against a server that the tests start on the loopback address."""

import io
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from support.corpus_trees import put, put_speechocean, snapshot


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, body = self.server, self.server.body
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        server.starts.append(start)
        if not server.ranges or self.headers.get("If-Range", server.tag) != server.tag:
            start = 0
        allowed = server.allowances.pop(0) if server.allowances else len(body)
        if allowed is None:
            self.send_error(404)
            return
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
        self.send_header("Content-Length", str(len(body) - start))
        self.send_header("ETag", server.tag)
        self.end_headers()
        self.wfile.write(body[start : start + allowed])

    def log_message(self, *_):
        pass


def tarred(files, links=()):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        for name, target in links:
            link = tarfile.TarInfo(name)
            link.type, link.linkname = tarfile.SYMTYPE, target
            archive.addfile(link)
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return stream.getvalue()


@pytest.fixture
def original(tmp_path):
    return snapshot(put_speechocean(tmp_path / "original", train=["1"], test=["2"]))


@pytest.fixture
def files(original):
    return {f"speechocean762/{name}": data for name, data in original.items()}


@pytest.fixture
def server(files, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.body, server.tag, server.ranges = tarred(files), '"1"', True
        server.starts, server.allowances = [], []  # bytes sent per request; None is "not found"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def corpus(tmp_path):
    return tmp_path / "downloads/corpus"


@pytest.fixture
def download(cli, server, corpus):
    url = f"http://127.0.0.1:{server.server_port}/archive"
    return lambda: cli("download-corpus", "--url", url, "speechocean762", corpus)


@pytest.mark.parametrize("pack", [tarred, zipped])
def test_the_corpus_arrives_once_and_nothing_else_stays(
    server, download, corpus, original, files, pack
):
    server.body = pack(files)
    assert download().exit_code == download().exit_code == 0
    assert snapshot(corpus) == original
    assert list(corpus.parent.iterdir()) == [corpus]
    assert server.starts == [0]


@pytest.mark.parametrize("ranges", [True, False])
def test_a_dropped_connection_is_taken_up_again(server, download, corpus, original, ranges):
    server.allowances, server.ranges = [100, 150], ranges
    assert download().exit_code == 0
    assert server.starts == [0, 100, 250 if ranges else 150]
    assert snapshot(corpus) == original


@pytest.mark.parametrize("changed", [False, True])
def test_a_second_run_resumes_unless_the_file_changed(
    server, download, corpus, original, files, changed
):
    server.allowances = [100, 0, 0, 0]
    assert "run again to resume" in download().stderr
    assert not corpus.exists()
    if changed:
        server.body, server.tag = zipped(files), '"2"'
    assert download().exit_code == 0
    assert server.starts[-1] == 100
    assert snapshot(corpus) == original


@pytest.mark.parametrize("pack", [tarred, zipped])
@pytest.mark.parametrize("name", ["../../escaped", "{tmp}/escaped"])
def test_no_member_leaves_the_folder(server, download, files, tmp_path, pack, name):
    server.body = pack({**files, name.format(tmp=tmp_path): b"x"})
    assert "would leave the folder" in download().stderr
    assert not list(tmp_path.rglob("escaped"))
    assert not list((tmp_path / "downloads").iterdir())


def test_links_are_left_out(server, download, corpus, files, tmp_path):
    link = "speechocean762/out"
    server.body = tarred({**files, f"{link}/escaped": b"x"}, links=[(link, str(tmp_path))])
    assert download().exit_code == 0
    assert list(tmp_path.rglob("escaped")) == [corpus / "out/escaped"]


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda body: b"<html>Please log in</html>", "not a whole zip or tar"),
        (lambda body: body[: len(body) // 2], "not a whole zip or tar"),
        (lambda body: body[:-8] + bytes(8), "not a whole zip or tar"),
        (lambda body: tarred({"notes.txt": b"x"}), "does not hold speechocean762"),
    ],
)
def test_a_wrong_file_leaves_nothing(server, download, corpus, damage, complaint):
    server.body = damage(server.body)
    assert complaint in download().stderr
    assert not list(corpus.parent.iterdir())


def test_an_archive_that_is_too_large_is_refused(download, monkeypatch):
    monkeypatch.setattr("ivadapt.corpora.download.MAX_BYTES", 1000)
    assert "unpacks to more than" in download().stderr


def test_a_missing_file_and_an_occupied_folder(server, download, corpus):
    server.allowances = [None]
    assert "404" in download().stderr
    put(corpus / "mine.txt", "precious")
    assert "holds other files" in download().stderr
    assert server.starts == [0]
