"""TLS to PostgreSQL, its stricter defaults, and a bucket that refuses."""

import http.server
import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import requests
from harness import BINARY, started

LFP = np.random.default_rng(0).normal(0, 50, (1, 8, 1000))


def test_every_connection_is_encrypted_and_a_strangers_certificate_is_refused(database_url, tmp_path):
    url = f"{database_url}&application_name=tls&sslmode=verify-full"
    with started(
        f"--database-url={url}&sslrootcert={os.environ['TEST_DATABASE_ROOT']}", f"--array-store={tmp_path}"
    ) as service:
        service.run("predictions", recording_id=service.upload(LFP, 100 * np.arange(8), 1000), method="traditional")
        query = "SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'tls'"
        encrypted = subprocess.check_output(["psql", "-Atc", query, os.environ["TEST_DATABASE_URL"]], text=True).split()
    assert len(encrypted) > 3 and set(encrypted) == {"t"}
    command = [BINARY, "check", f"--database-url={url}", f"--array-store={tmp_path}", f"--data-dir={tmp_path}/data"]
    assert "sslrootcert" in subprocess.run(command, capture_output=True, text=True, check=False).stderr


def test_two_servers_share_a_key_under_a_serializable_default(database_url, tmp_path):
    flags = [
        f"--database-url={database_url}%20-cdefault_transaction_isolation%3Dserializable",
        f"--array-store={tmp_path}",
        "--workers=0",
    ]
    with started(*flags) as first, started(*flags) as second:
        body = {"recording_id": first.upload(LFP, 100 * np.arange(8), 1000), "method": "traditional"}

        def submit(index):
            with requests.Session() as session:
                session.trust_env = False
                url = f"{[first, second][index % 2].url}/v1/predictions"
                return session.post(url, json=body, headers={"Idempotency-Key": str(index // 2)}).json()["id"]

        with ThreadPoolExecutor(6) as pool:
            assert len(set(pool.map(submit, range(40)))) == 20


@pytest.fixture
def bucket(monkeypatch):
    """Takes anything, but answers with `refusals` where a request's method and path hold their keys. It lists what it `saw`."""

    class Bucket(http.server.BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("content-length", 0)))
            server.saw.append(line := f"{self.command} {self.path}")
            self.send_response(next((status for words, status in server.refusals.items() if words in line), 200))
            body = b"" if self.command == "HEAD" else b"<R><UploadId>u</UploadId><ETag>x</ETag></R>"
            for header in {"ETag": "x", "Last-Modified": self.date_time_string(), "Content-Length": len(body)}.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Bucket) as server:
        server.saw, server.refusals = [], {}
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
        yield server
        server.shutdown()


@pytest.mark.parametrize("refused", ["partNumber=2", "POST /b/"])
def test_an_upload_that_fails_in_a_part_or_at_its_end_is_aborted(bucket, refused):
    with started("--array-store=s3://b/p") as service:
        bucket.refusals = {"?uploads": 200, refused: 403}
        with pytest.raises(RuntimeError, match="503"):
            service.upload(np.tile(LFP, 300), 100 * np.arange(8), 1000)
    assert any(line.startswith("DELETE") and line.endswith("uploadId=u") for line in bucket.saw)


@pytest.mark.parametrize(("status", "words"), [(403, "still take space"), (404, "AWS_DISABLE_BULK_DELETE")])
def test_a_refused_delete_is_told_and_counted(bucket, status, words):
    with started("--array-store=s3://b/p") as service:
        path, bucket.refusals = f"/v1/recordings/{service.upload(LFP, 100 * np.arange(8), 1000)}", {"?delete": status}
        with pytest.raises(RuntimeError, match=f"503.*{words}"):
            service.call("DELETE", path)
        assert "gpcsd_refused_removals_total 1" in service.call("GET", "/metrics").text


def test_a_store_without_bulk_delete_takes_single_ones(bucket, monkeypatch):
    monkeypatch.setenv("AWS_DISABLE_BULK_DELETE", "true")
    with started("--array-store=s3://b/p") as service:
        bucket.refusals = {"?delete": 404}
        service.call("DELETE", f"/v1/recordings/{service.upload(LFP, 100 * np.arange(8), 1000)}")
    assert bucket.saw[-1].startswith("DELETE /b/p/")
