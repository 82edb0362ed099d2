import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from helpers import copy_of, edit

CONTENT = b"year,catch\n" + b"".join(b"%d,50000\n" % year for year in range(1985, 1999))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(404 if self.path == "/absent" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"/cut": CONTENT[:20], "/other": CONTENT[::-1]}.get(self.path, CONTENT))

    def log_message(self, *_):
        pass


@pytest.fixture
def served(tmp_path, monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("BAYESHOM_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def model(path, file="stock/catch.csv"):
        toml = copy_of("southern-schaefer", tmp_path / "model") / "model.toml"
        toml.write_text(toml.read_text().split("[variants.")[0])  # a variant names a real address
        url, checksum = (
            f"http://127.0.0.1:{server.server_port}{path}",
            hashlib.sha256(CONTENT).hexdigest(),
        )
        edit(
            toml,
            'catch = "catch.csv"',
            f'catch = {{ file = "{file}", url = "{url}", sha256 = "{checksum}" }}',
        )
        return toml.parent

    yield model
    server.shutdown()


def test_missing_data_says_how_to_get_it_and_fetch_does(served, run, tmp_path):
    model = served("/catch")
    status, text = run("check", model)
    assert status == 2
    assert "bayeshom fetch" in text and "BAYESHOM_DATA" in text
    assert run("fetch", model)[0] == 0
    assert run("check", model)[0] == 0
    (tmp_path / "data/stock/catch.csv").write_text("changed")
    assert "checksum" in run("check", model)[1]


@pytest.mark.parametrize("path", ["/cut", "/other", "/absent"])
def test_a_bad_download_leaves_nothing(served, run, tmp_path, path):
    status, text = run("fetch", served(path))
    assert status == 2 and "nothing was kept" in text
    assert not [file for file in (tmp_path / "data").rglob("*") if file.is_file()]


def test_a_download_stays_inside_the_data_folder(served, run, tmp_path):
    assert run("fetch", served("/catch", "../outside.csv"))[0] == 2
    assert not (tmp_path / "outside.csv").exists()
