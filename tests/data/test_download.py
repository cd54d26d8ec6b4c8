import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from sqda.data import datasets

GOOD = b"a,b,c,d,e,f,g,h,i,j,k,l\n" + b"1,2,3,4,5,6,7,8,9,10,11,12\n" * 528


@pytest.fixture
def serve(monkeypatch):
    """Point downloads at a server on loopback that gives one reply, or with None, never answers."""
    finished, reply = threading.Event(), []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body, length = reply
            if status is None:
                finished.wait(10)
                return
            self.send_response(status)
            if length is not None:
                self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.delenv("SQDA_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("SQDA_DATA_URL", f"http://127.0.0.1:{server.server_port}")
        yield reply.extend
        finished.set()
        server.shutdown()


def test_a_download_is_cached(serve, monkeypatch):
    serve([200, GOOD, None])
    assert datasets.fetch("vowel.train").shape == (528, 12)
    monkeypatch.setenv("SQDA_DATA_URL", "")
    assert datasets.fetch("vowel.train").shape == (528, 12)


@pytest.mark.parametrize(
    "reply",
    [
        (200, GOOD[:-2], len(GOOD)),
        (200, GOOD[:-2], None),
        (200, GOOD[:-9], None),
        (200, b"<html>Moved</html>", None),
        (404, b"<html>Not found</html>", None),
        (None, b"", None),
    ],
)
def test_a_bad_reply_leaves_nothing(reply, serve, tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "_TIMEOUT_SECONDS", 0.3)
    serve(reply)
    with pytest.raises(FileNotFoundError, match=r"Cannot download (?s:.*)Put vowel\.train in"):
        datasets.fetch("vowel.train")
    assert not list((tmp_path / "cache").iterdir())


def test_the_given_folder_comes_first_and_is_checked(tmp_path):
    (tmp_path / "vowel.train").write_bytes(GOOD[:99])
    with pytest.raises(ValueError, match="is damaged: expected"):
        datasets.fetch("vowel.train", tmp_path)
