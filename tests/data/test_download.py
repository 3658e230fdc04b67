"""Downloads, from a loopback server only."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import fracepi as fe
from fracepi.data.download import cached_files

TABLE = b"Province/State,Country/Region,Lat,Long,1/22/20,1/23/20,1/24/20\n,Zimbabwe,0,0,1,3,8\n"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FRACEPI_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache" / "data"


@pytest.fixture
def mirror():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            body = server.deaths if "deaths" in self.path else TABLE
            self.send_response(200 if body else 404)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.deaths = 0, TABLE
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_files_are_fetched_once_and_can_be_read(mirror, cli):
    assert cached_files() is None
    paths = fe.download(base_url=mirror.url)
    assert fe.read_data(paths)["deaths"].values.tolist() == [2, 5]
    assert cached_files() == paths
    assert cli("download", "jhu", "--base-url", mirror.url).out.split() == list(map(str, paths))
    assert mirror.requests == 2
    paths[0].write_text("damaged")
    assert fe.download(base_url=mirror.url)[0].read_bytes() == TABLE


@pytest.mark.parametrize(
    ("body", "message"),
    [(b"", "404"), (b"<html>Sign in</html>", "web page"), (TABLE[:-3], "cut short")],
)
def test_a_bad_download_changes_nothing(mirror, cache, body, message):
    fe.download(base_url=mirror.url)
    mirror.deaths = body
    with pytest.raises(fe.DataError, match=message):
        fe.download(base_url=mirror.url, force=True)
    assert [path.read_bytes() for path in cache.iterdir()] == [TABLE, TABLE]


def test_offline_it_says_what_to_get_and_where_to_put_it(cli, cache):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        result = cli("download", "jhu", "--base-url", url)
    assert result.code == 2
    assert f"{url}/time_series_covid19_deaths_global.csv" in result.err
    assert str(cache) in result.err
