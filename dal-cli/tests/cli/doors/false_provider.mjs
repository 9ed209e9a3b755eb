// A provider that lies in one way at a time, which no real one can be made to do.

import assert from "node:assert/strict";
import crypto from "node:crypto";

import { configureSignIn, listening, serve } from "./serving.mjs";

const [provider, port] = await listening();
const issuer = `http://127.0.0.1:${port}`;
configureSignIn(issuer);
const server = await serve();
const [own, other] = [0, 1].map(() => crypto.generateKeyPairSync("rsa", { modulusLength: 2048 }));
const answers = {
  "/.well-known/openid-configuration": {
    issuer,
    authorization_endpoint: `${issuer}/authorize`,
    token_endpoint: `${issuer}/token`,
    userinfo_endpoint: `${issuer}/userinfo`,
    jwks_uri: `${issuer}/keys`,
  },
  "/keys": { keys: [{ kty: "unheard-of" }, { ...own.publicKey.export({ format: "jwk" }), kid: "k" }] },
  "/userinfo": { sub: "somebody else", groups: ["keepers"] },
};
provider.on("request", (request, response) => response.end(JSON.stringify(answers[request.url])));

const encoded = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const signedBy = (pair) => (text) => crypto.sign("sha256", text, pair.privateKey).toString("base64url");
const ask = (path, cookie = "") => fetch(server.url + path, { redirect: "manual", headers: { cookie } });
const cookiesOf = (answer) => answer.headers.getSetCookie().map((cookie) => cookie.split(";")[0]).join("; ");

/** Gives the callback's page, and whether its cookies then open the console. */
async function signIn({ claims, alg = "RS256", sign = signedBy(own), query, cookie }) {
  const start = await ask("/console/oidc/start");
  const { state, nonce } = Object.fromEntries(new URL(start.headers.get("location")).searchParams);
  const exp = Math.floor(Date.now() / 1000) + 60;
  const sound = { iss: issuer, aud: "dal", sub: "1", exp, nonce, name: "Tester", groups: ["archivists"] };
  const text = `${encoded({ alg, kid: "k" })}.${encoded({ ...sound, ...claims })}`;
  answers["/token"] = { id_token: `${text}.${sign(Buffer.from(text))}`, access_token: "a" };
  const back = await ask(`/console/oidc/callback?${new URLSearchParams({ code: "c", state, ...query })}`, cookie ?? cookiesOf(start));
  return [await back.text(), (await ask("/console/items", cookiesOf(back))).ok];
}

for (const claims of [{}, { aud: ["dal", "x"], azp: "dal" }, { groups: "keepers" }]) assert.ok((await signIn({ claims }))[1]);

const publicKey = own.publicKey.export({ format: "pem", type: "spki" });
const LIES = [
  ["state", { query: { state: "0".repeat(64) } }],
  ["state", { query: { state: "" }, cookie: "" }],
  ["state", { cookie: cookiesOf(await ask("/console/oidc/start")) }],
  ["nonce", { claims: { nonce: "another" } }],
  ["nonce", { claims: { nonce: undefined } }],
  ["issuer", { claims: { iss: "https://other.example" } }],
  ["issuer", { query: { iss: "https://other.example" } }],
  ["iss", { claims: { iss: undefined } }],
  ["audience", { claims: { aud: "another" } }],
  ["audience", { claims: { aud: ["dal", "x"], azp: "x" } }],
  ["aud", { claims: { aud: undefined } }],
  ["signature", { sign: signedBy(other) }],
  ["signature", { alg: "HS256", sign: (text) => crypto.createHmac("sha256", publicKey).update(text).digest("base64url") }],
  ["refused", { alg: "none", sign: () => "" }],
  ["expired", { claims: { exp: Math.floor(Date.now() / 1000) - 40 } }],
  ["exp", { claims: { exp: undefined } }],
  ["no group", { claims: { groups: ["Archivists", "chess"] } }],
  ["two people", { claims: { groups: undefined } }],
  ["access_denied", { query: { error: "access_denied" } }],
];
for (const [word, lie] of LIES) {
  const [page, isIn] = await signIn(lie);
  assert.ok(!isIn && page.split('role="alert"')[1].includes(word), `${word}: ${page}`);
}

for (const next of ["https://other.example/console/", "//other.example", "/\\other.example", "/console/\n"]) {
  assert.equal((await ask(`/console/oidc/start?${new URLSearchParams({ next })}`)).status, 400, next);
}
await server.kill();
process.exit();
