// A server that a test can kill and start again at one address.

import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";

/** Gives a server of the test's own, and its port. */
export async function listening() {
  const server = http.createServer().listen(0, "127.0.0.1").unref();
  await once(server, "listening");
  return [server, server.address().port];
}

export async function serve(address = "127.0.0.1:0") {
  const stdio = ["ignore", "pipe", fs.openSync("server.log", "a")];
  const child = spawn("dal", ["serve", "--json", "--listen", address], { stdio });
  process.on("exit", () => child.kill("SIGKILL"));
  const [said] = await Promise.race([once(child.stdout, "data"), once(child, "exit")]);
  if (!Buffer.isBuffer(said)) throw new Error(fs.readFileSync("server.log", "utf8"));
  const { url } = JSON.parse(said);
  const kill = () => child.kill("SIGKILL") && once(child, "exit");
  return { url, kill, again: () => serve(new URL(url).host) };
}

export function configureSignIn(issuer) {
  const settings = `
    [server.oidc]
    issuer = "${issuer}"
    client_id = "dal"
    client_secret = "s3cret +/:&"
    [server.oidc.groups]
    archivists = { role = "write" }
    keepers = { role = "admin" }
    music = { role = "deposit", contractor = "music", no_publish = true }
  `;
  fs.appendFileSync("dal-store/dal.toml", settings);
}
