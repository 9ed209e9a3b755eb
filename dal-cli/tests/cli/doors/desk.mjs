// An archivist's day in Chromium, by keyboard, from signing in through a real provider.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";

import { browser, faults, heading, look, page, require, status } from "./chromium.mjs";
import { configureSignIn, listening, serve } from "./serving.mjs";

const dal = (...words) => execFileSync("dal", words, { encoding: "utf8" });
const PEOPLE = { ada: ["archivists", "music", "chess"], kim: ["keepers"], eve: ["chess"] };

// To a browser, localhost is another site than 127.0.0.1, as an institution's provider would be.
const [entrance, port] = await listening();
configureSignIn(`http://localhost:${port}`);
let server = await serve();
const { Provider } = await import(require.resolve("oidc-provider"));
const provider = new Provider(`http://localhost:${port}`, {
  clients: [{ client_id: "dal", client_secret: "s3cret +/:&", redirect_uris: [`${server.url}/console/oidc/callback`] }],
  claims: { profile: ["name"], email: ["email"], groups: ["groups"] },
  pkce: { required: () => true },
  features: { devInteractions: { enabled: false } },
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({ sub, name: `Tester ${sub}`, email: `${sub}@example.org`, groups: PEOPLE[sub] }),
  }),
});
entrance.on("request", async (request, response) => {
  if (!request.url.startsWith("/interaction/")) return provider.callback()(request, response);
  const accountId = new URL(request.url, provider.issuer).searchParams.get("login");
  if (!accountId) return response.setHeader("content-type", "text/html").end("<form><input name=login autofocus></form>");
  const grant = new provider.Grant({ accountId, clientId: "dal" });
  grant.addOIDCScope((await provider.interactionDetails(request, response)).params.scope);
  await provider.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } });
});

/** Reaches a control with the Tab key alone. */
async function reach(control) {
  await control.waitFor();
  await page.waitForLoadState();
  for (let presses = 0; !(await control.evaluate((own) => own === document.activeElement)); presses++) {
    assert.ok(presses < 200, `${control} cannot be reached`);
    await page.keyboard.press("Tab");
  }
}

async function press(role, name) {
  await reach(page.getByRole(role, { name, exact: true }).first());
  await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
}

async function type(label, text) {
  await reach(page.getByLabel(label).first());
  await page.keyboard.press("Control+A");
  await page.keyboard.type(text);
}

async function signIn(person, at = "") {
  await page.context().clearCookies();
  await page.goto(server.url + at);
  await press("link", "Sign in through your institution");
  await page.locator("[name=login]").fill(person);
  await page.keyboard.press("Enter");
}

async function drop(folder) {
  const session = await page.context().newCDPSession(page);
  const data = { items: [], files: [path.resolve(folder)], dragOperationsMask: 1 };
  for (const type of ["dragEnter", "dragOver", "drop"]) await session.send("Input.dispatchDragEvent", { type, x: 300, y: 300, data });
  await page.getByText(`the folder ${folder}`).waitFor();
}

const published = () => fs.readdirSync("dal-store/areas/dip", { recursive: true }).filter((own) => own.endsWith("harvest.txt"));

await page.goto(server.url);
await look("sign-in-institution");
await signIn("eve");
await page.getByRole("alert").getByText("no group").waitFor();
await page.goto(`${server.url}/console/items`);
await heading("Sign in");
await signIn("ada", "/console/deposits");
await heading("Deposits");

// The page is closed after the first chunk, and the server is killed at the third.
const offsets = [];
let leave;
const wasLeft = new Promise((resolve) => (leave = resolve));
await page.route("**/v1/tus/*", async (route) => {
  offsets.push(Number(route.request().headers()["upload-offset"]) >> 20);
  if (offsets.length === 2) return leave();
  if (offsets.length === 4) await server.kill();
  await route.continue();
});
async function deposit() {
  await drop("Nachlass");
  await type("Title", "Briefe über die Ernte");
  await page.keyboard.press("Enter");
}
await deposit();
await wasLeft;
await page.evaluate(() => (window.onbeforeunload = null));
await page.reload();
await deposit();
await page.getByText("out of reach").waitFor();
await look("upload-waiting");
server = await server.again();
await status("archived");
assert.deepEqual(offsets, [0, 8, 8, 16, 16, 24]);

await press("link", "Items");
await type("Words of a name", "ernte");
await press("button", "Search");
await press("link", "Nachlass");
await page.getByText("Tester ada <ada@example.org>").first().waitFor();
const item = page.url();

await press("link", "Describe");
await type("New field 1", "donor");
await type("Value 1", "<b>Meyer</b>");
await look("describe");
await press("button", "Save");
await page.getByText("<b>Meyer</b>", { exact: true }).waitFor();

await press("link", "Publish");
await reach(page.getByRole("checkbox", { name: "Everyone" }));
await page.keyboard.press("Space");
await reach(page.getByRole("checkbox", { name: "The institution" }));
await page.keyboard.press("Space");
await page.getByLabel("The institution not before").fill(new Date(Date.now() + 30 * 864e5).toISOString().slice(0, 10));
await look("publish-choice");
await press("button", "Show what would go out");
await page.getByRole("heading", { name: "Everyone: 3 files, now" }).waitFor();
assert.deepEqual(published(), []);
await look("publish");
await press("button", "Publish these files");
assert.equal(published().length, 1);
await look("item-published");
await press("link", "Published");
await page.getByRole("region", { name: "Embargoes" }).getByText("Nachlass").waitFor();
await page.getByRole("region", { name: "Published items" }).getByText("Nachlass").waitFor();
await look("published");
await press("link", "Nachlass");
await press("link", "Withdraw");
await page.getByRole("link", { name: "1871/harvest.txt" }).first().waitFor();
await look("withdraw");
await press("button", "Withdraw it");
assert.deepEqual(published(), []);

await page.locator("#health").getByText("staged", { exact: true }).waitFor();
await press("link", "Overview");
await press("button", "Preserve now");
await page.getByText("It preserved").waitFor();
await page.goto(item);
await page.locator("#health").getByText("safe", { exact: true }).waitFor();
const dip = page.waitForEvent("download");
await page.getByRole("link", { name: "Download DIP" }).click();
await (await dip).saveAs("dip.tar");

// Loose files become one item.
await press("link", "Deposits");
await page.locator("[name=file][type=file]").setInputFiles(["one.txt", "two.txt"]);
await type("Item name", "Nachlass");
await page.keyboard.press("Enter");
await page.getByText("an item of that name exists").waitFor();
await page.getByLabel("If the item exists").selectOption("Add a package to it");
await page.getByLabel("Publish").selectOption("For everyone");
await type("Item name", "Nachlass");
await page.keyboard.press("Enter");
await page.getByText("an item of that name exists").waitFor();
await type("Item name", "Loose");
await page.keyboard.press("Enter");
await status("archived");
await press("link", "Open the item");
const loose = page.url();
await page.getByRole("link", { name: "two.txt", exact: true }).waitFor();
await press("link", "Rename");
await type("New name", "Notes");
await look("rename");
await press("button", "Rename");
await heading("Notes");

// Folders, versions and filters.
dal("put", "Nachlass/1871", "--name", "box/1871");
dal("put", "two.txt", "--name", "box/1871/harvest.txt", "--meta", "donor=Meyer");
await press("link", "Objects");
await press("link", "box/");
await press("link", "1871/");
await page.getByText("older version").waitFor();
await look("folder");
const tar = page.waitForEvent("download");
await page.getByRole("link", { name: "Download this folder" }).click();
await (await tar).saveAs("folder.tar");
await reach(page.getByText("Filters"));
await page.keyboard.press("Enter");
await type("Field and value", "donor=meyer");
await press("button", "Search");
assert.equal(await page.locator("tbody tr").count(), 1);
await look("search");
await press("link", "harvest.txt");
await page.getByText("newest", { exact: true }).waitFor();
await look("versions");
await press("link", "Overview");
await press("link", "See all formats");
await page.getByRole("link", { name: "text/plain" }).waitFor();
await look("formats");

// In her other group she reaches one contractor, and may not publish.
const stale = { "X-CSRF-Token": await page.locator("[name=csrf]").first().inputValue() };
await page.getByLabel("Your group").selectOption("music");
await press("button", "Switch");
await heading("Deposits");
assert.equal(await page.getByLabel("Publish").count(), 0);
const fromOldPage = (headers) => fetch("/v1/deposits?name=n", { method: "POST", body: "x", headers }).then(({ status }) => status);
assert.equal(await page.evaluate(fromOldPage, stale), 403);
assert.equal((await page.goto(item)).status(), 404);

await signIn("kim", "/console/tokens");
await type("Whose it is", "scanner");
await type("Days until it ends", "30");
await press("button", "Make the token");
await look("token");
const headers = { authorization: `Bearer ${await page.locator("#secret").innerText()}` };
const tryToken = async () => (await fetch(`${server.url}/v1/items`, { headers })).status;
assert.equal(await tryToken(), 200);
await page.reload();
assert.equal(await page.getByRole("link", { name: "Revoke scanner" }).count(), 1);
await look("tokens");
await press("link", "Revoke scanner");
await look("revoke");
await press("button", "Revoke");
assert.equal(await tryToken(), 401);

await page.goto(loose);
await press("link", "Move");
await type("New contractor", "music");
await look("move");
await press("button", "Move");
await press("link", "‹ Back to the item");
await press("link", "Purge");
await type("Reason", "a court's order");
await type("Type the word", "purge");
await look("purge");
await press("button", "Purge for good");
await page.getByText("It purged the item").waitFor();
await page.getByText("a court's order").waitFor();
await look("job-purge");

assert.match(fs.readFileSync("server.log", "utf8"), /^\d{4}-\S+Z Tester eve .* was not let in/m);
assert.deepEqual(faults, []);
await browser.close();
await server.kill();
process.exit();
