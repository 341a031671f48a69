"""The nginx example, carrying OCPP and HTTP over TLS to `serve`."""

import asyncio
import ssl
from types import SimpleNamespace

import httpx
import pytest
import trustme
from websockets.exceptions import InvalidStatus

from tests.support.deploy import adapted, charge, running
from tests.support.programs import free_port, require
from tests.support.serving import API_TOKEN, PASSWORD, Serve, site_settings

BEHIND_A_PROXY = {"trusted_proxies": ["127.0.0.1"]}
SETTINGS = site_settings(ocpp=BEHIND_A_PROXY, http=BEHIND_A_PROXY) | {
    "chargers": [
        {"id": "BASIC", "security_profile": 2, "password": PASSWORD},
        {"id": "CERTIFIED", "security_profile": 3},
    ]
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    nginx, folder, authority = require("nginx"), tmp_path_factory.mktemp("proxy"), trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "fullchain.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    authority.cert_pem.write_to_path(folder / "chargers-ca.pem")

    def tls(common_name=None):
        context = ssl.create_default_context()
        authority.configure_trust(context)
        if common_name:
            authority.issue_cert("charger.test", common_name=common_name).configure_cert(context)
        return context

    with Serve(folder, SETTINGS) as serve:
        ocpp_port, http_port = serve.ocpp_port, serve.http_port
        wss_port, https_port = free_port(), free_port()
        local = {"listen 9443 ": f"listen 127.0.0.1:{wss_port} ", "listen 443 ": f"listen 127.0.0.1:{https_port} "}
        local |= {":9000;": f":{ocpp_port};", ":8080;": f":{http_port};", "/etc/classcharge/tls": folder}
        servers = adapted("nginx/classcharge.conf", folder, local | {"# ssl_": "ssl_"})
        scratch = "".join(f"{kind}_temp_path tmp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {} "
            f"http {{ access_log off; {scratch} include {servers}; }}"
        )
        with running([nginx, "-p", folder, "-c", "nginx.conf", "-e", "stderr"], https_port):
            yield SimpleNamespace(
                tls=tls,
                plain=f"ws://127.0.0.1:{ocpp_port}/ocpp",
                wss=f"wss://127.0.0.1:{wss_port}/ocpp",
                https=f"https://127.0.0.1:{https_port}",
            )


@pytest.mark.parametrize(("charger", "password", "name"), [("BASIC", PASSWORD, None), ("CERTIFIED", None, "CERTIFIED")])
def test_a_session_passes_through_the_proxy(site, charger, password, name):
    assert asyncio.run(charge(f"{site.wss}/{charger}", password, ssl=site.tls(name))) >= 6
    with httpx.Client(base_url=f"{site.https}/api/v1", verify=site.tls(), trust_env=False, timeout=60) as browser:
        assert "Secure" in browser.post("/login", json={"token": API_TOKEN}).headers["set-cookie"]
        sessions = browser.get("/sessions").json()
        with browser.stream("GET", "/events") as events:
            assert next(events.raise_for_status().iter_lines()), "the stream is not buffered"
    assert [item["energy_kwh"] for item in sessions["items"] if item["charger_id"] == charger] == [1.5]


def test_the_proxy_weakens_no_security_profile(site):
    claimed = {"X-Client-Verify": "SUCCESS", "X-Client-Subject": "CN=CERTIFIED"}
    for url, options in [
        (f"{site.plain}/BASIC", {"password": PASSWORD}),
        (f"{site.wss}/BASIC", {"password": "wrong", "ssl": site.tls()}),
        (f"{site.wss}/CERTIFIED", {"ssl": site.tls("ANOTHER")}),
        (f"{site.wss}/CERTIFIED", {"ssl": site.tls(), "additional_headers": claimed}),
    ]:
        with pytest.raises(InvalidStatus, match=r"HTTP 40[13]"):
            asyncio.run(charge(url, **options))
