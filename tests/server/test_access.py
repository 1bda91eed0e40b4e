"""The rules of access, on requests that are made up."""

import pytest
from aiohttp.test_utils import make_mocked_request

from ivadapt.server.access import check_origin
from ivadapt.server.options import Access
from ivadapt.server.refusal import Refusal
from support.calls import MODEL

PROXIED = Access(origins=("https://calls.example",))


@pytest.mark.parametrize(
    ("access", "host", "origin", "is_let_in"),
    [
        (Access(), "localhost:2700", None, True),
        (Access(), "[::1]:2700", "http://[::1]:2700", True),
        (Access(), "other.example:2700", None, False),
        (Access(), "127.0.0.1.other.example", None, False),
        (Access(), "[", None, False),
        (Access(), "other.example", "http://other.example", False),
        (Access(token="t"), "calls.example", None, True),
        (Access(token="t"), "other.example", "http://other.example", False),
        (PROXIED, "calls.example", None, True),
        (PROXIED, "other.example", None, False),
        (Access("0.0.0.0", no_token=True), "asr:2700", "http://asr:2700", True),
        (Access("0.0.0.0", no_token=True), "asr:2700", "http://other.example", False),
    ],
)
def test_the_host_and_the_origin(access, host, origin, is_let_in):
    headers = {"Host": host} | ({"Origin": origin} if origin else {})
    request = make_mocked_request("GET", "/metrics", headers)
    if is_let_in:
        check_origin(request, access)
    else:
        with pytest.raises(Refusal, match="--allow-origin"):
            check_origin(request, access)


def test_beyond_loopback_it_needs_a_token_or_to_be_told_that_it_does_not(cli, monkeypatch):
    monkeypatch.delenv("IVADAPT_TOKEN", raising=False)
    result = cli("serve", "--model", MODEL, "--host=0.0.0.0", "--port=0")
    assert result.exit_code == 1 and "IVADAPT_TOKEN" in result.stderr
    assert "--no-token" in result.stderr
