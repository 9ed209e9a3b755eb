// tus-js-client sends a file while the server is killed, in chunks and in one request.

import assert from "node:assert/strict";
import crypto from "node:crypto";
import fs from "node:fs";
import { createRequire } from "node:module";

import { serve } from "./serving.mjs";

const { Upload } = createRequire(import.meta.url)("tus-js-client");
let server = await serve();
const headers = { authorization: `Bearer ${fs.readFileSync("dal-store/admin.token", "utf8").trim()}` };
const common = { endpoint: `${server.url}/v1/tus`, headers, metadata: { filename: "Müller.bin" } };

const sent = (source, options) =>
  new Promise((resolve, onError) => {
    const upload = new Upload(source, { ...common, ...options, onError, onSuccess: () => resolve(upload.url) });
    upload.start();
  });

let [acknowledged, kills] = [0, 0];
const killing = {
  chunkSize: 1 << 20,
  retryDelays: [0, 100, 500],
  async onAfterResponse(request, response) {
    const offset = Number(response.getHeader("upload-offset"));
    assert.ok(request.getMethod() === "POST" || offset >= acknowledged);
    acknowledged = offset;
    if (offset === 2 << 20 && kills++ === 0) {
      await server.kill();
      server = await server.again();
    }
  },
};
const deferred = { uploadLengthDeferred: true, chunkSize: 2 << 20 };
for (const options of [killing, {}, deferred, { uploadDataDuringCreation: true }, { overridePatchMethod: true }]) {
  const bytes = crypto.randomBytes(5_000_000);
  const upload = (await sent(bytes, options)).split("/").at(-1);
  const object = await (await fetch(`${server.url}/v1/objects?upload=${upload}`, { method: "POST", headers })).json();
  assert.equal(object.sha256, crypto.createHash("sha256").update(bytes).digest("hex"));
}
assert.ok(kills > 0);

const given = await sent(Buffer.from("x"), {});
await Upload.terminate(given, { headers });
assert.equal((await fetch(given, { method: "HEAD", headers: { ...headers, "tus-resumable": "1.0.0" } })).status, 404);
await server.kill();
process.exit();
