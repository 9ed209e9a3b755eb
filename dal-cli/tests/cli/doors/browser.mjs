// An operator's day in Chromium.

import assert from "node:assert/strict";
import fs from "node:fs";

import { browser, click, faults, go, heading, look, page, status } from "./chromium.mjs";

const [url, token, nasty] = process.argv.slice(2);

async function upload(file) {
  await go("Deposits");
  await page.locator("[name=file][type=file]").setInputFiles(file);
  await click("button", "Deposit");
}

async function run(job, outcome) {
  await go("Jobs");
  await click("button", job);
  await status(outcome);
}

/** The colours that the map gives the copies on the tier `display`. */
async function colours() {
  await go("Containers");
  await heading("Containers");
  await page.waitForLoadState();
  const copies = page.locator(".map", { hasText: "display" }).locator("a");
  const all = await copies.evaluateAll((all) => all.map((copy) => getComputedStyle(copy).backgroundColor));
  const name = (colour) => {
    const [red, green] = colour.match(/\d+/g).map(Number);
    return red > 2 * green ? "red" : green > 2 * red ? "green" : "other";
  };
  return new Set(all.map(name));
}

// Signing in needs only a keyboard.
await page.goto(url);
await look("sign-in");
await page.keyboard.type(token);
await page.keyboard.press("Enter");
await heading("attention");
await page.keyboard.press("Tab");
assert.equal(await page.locator(":focus").innerText(), "Skip to the content");
assert.equal(await page.evaluate(() => document.cookie), "");

// A bag goes in, slowly enough to see its progress, and its DIP comes out.
const network = await page.context().newCDPSession(page);
const throttle = (uploadThroughput) =>
  network.send("Network.emulateNetworkConditions", { offline: false, latency: 0, downloadThroughput: -1, uploadThroughput });
await throttle(256 << 10);
await upload("letters.zip");
await page.locator("output").getByText(/^[1-9]\d?%$/).waitFor();
assert.ok(await page.getByRole("progressbar").isVisible());
await throttle(-1);
await status("archived");
await look("deposit");
await click("link", "Open the item");
const [download] = await Promise.all([page.waitForEvent("download"), click("link", "Download DIP")]);
await download.saveAs("dip.tar");
await look("item");

// One that fails says why, and can be retried.
await upload("cut.zip");
await page.getByRole("alert").getByText("cut short").waitFor();
await look("deposit-failed");
await Promise.all([page.waitForEvent("load"), click("button", "Retry")]);
await status("failed");

// A transfer's name stays text wherever it is shown.
const shown = nasty.replace("\n", "\\n");
await go("Deposits");
await page.getByText(shown, { exact: true }).waitFor();
await look("deposits");
await click("button", "Mark as finished");
await status("archived");
await go("Items");
await heading("Items");
await look("items");
await page.getByRole("searchbox").fill(nasty.slice(0, 9));
await Promise.all([page.waitForEvent("load"), click("button", "Search")]);
assert.equal(await page.locator("tbody tr").count(), 1);
await page.locator("tbody a").click();
await click("link", shown);
await heading(shown);
await look("object");
await go("Objects");
await heading("Objects");
await look("objects");

// Damage turns a copy red once an audit has found it, and a repair heals it.
await go("Overview");
await heading("not preserved yet");
await click("button", "Preserve now");
await status("done");
assert.deepEqual(await colours(), new Set(["green"]));
const copy = fs
  .readdirSync("dal-store/tiers/display", { recursive: true })
  .map((path) => `dal-store/tiers/display/${path}`)
  .find((path) => fs.statSync(path).size > 12 << 20);
const bytes = fs.readFileSync(copy);
fs.writeFileSync(copy, bytes.with(5 << 20, bytes[5 << 20] ^ 1));
await run("Audit everything", "done, with damage");
await page.getByRole("link", { name: "scan.bin" }).waitFor();
await look("job");
assert.ok((await colours()).has("red"));
await look("containers");
await page.locator(".map a.bad").click();
await page.getByRole("heading", { name: "Copies" }).waitFor();
await look("container");
await go("Overview");
await heading("1 copy is damaged");
await look("overview");
await click("button", "Repair now");
await status("done");
assert.ok(!(await colours()).has("red"));
assert.ok(fs.readFileSync(copy).equals(bytes));
await go("Jobs");
await heading("Jobs");
await look("jobs");

// A file that both tiers have lost is named, and its item and its deposit are no longer green.
for (const tier of ["display", "preservation"]) {
  fs.writeFileSync(copy.replace("/display/", `/${tier}/`), bytes.with(5 << 20, bytes[5 << 20] ^ 1));
}
await run("Audit everything", "done, with damage");
await go("Overview");
await heading("1 object is lost");
await look("overview-lost");
await page.getByRole("link", { name: "scan.bin" }).first().click();
await page.getByText("--accept-loss").waitFor();
await look("object-lost");
for (const section of ["Items", "Deposits"]) {
  await go(section);
  await heading(section);
  await look(`${section.toLowerCase()}-lost`);
  await page.locator("tbody tr", { hasText: "letters" }).getByRole("link").first().click();
  await page.getByText("lost", { exact: true }).first().waitFor();
  await look(`${section.toLowerCase()}-lost-one`);
}

await page.goto(`${url}/console/items/nothing`);
await look("error");
await click("button", "Sign out");
await heading("Sign in");
await page.goto(`${url}/console/items`);
await heading("Sign in");

assert.deepEqual(faults, []);
await browser.close();
