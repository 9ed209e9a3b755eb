"""tuspy sends half a file, resumes it, and the upload is deposited by its reference."""

import hashlib
import sys
from pathlib import Path

import requests
from tusclient.client import TusClient

url, token = sys.argv[1:3]
headers = {"Authorization": f"Bearer {token}"}
client = TusClient(f"{url}/v1/tus", headers)
first = client.uploader("letters.zip", chunk_size=1 << 20, upload_checksum=True)
first.upload(stop_at=3 << 20)
second = client.uploader("letters.zip", url=first.url, chunk_size=4 << 20)
assert second.offset == 3 << 20
second.upload()

reference = "urn:dal:upload:" + hashlib.sha256(Path("letters.zip").read_bytes()).hexdigest()
query = {"filename": "letters.zip", "packaging": "upload"}
answer = requests.post(f"{url}/v1/deposits", reference, params=query, headers=headers)
assert answer.status_code == 202, answer.text
assert answer.json()["size"] == Path("letters.zip").stat().st_size
