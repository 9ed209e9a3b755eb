// What the browser tests share. With SCREENSHOTS set to a folder, they leave a picture of each page there.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createRequire } from "node:module";

export const require = createRequire(import.meta.url);
const [DESK, PHONE] = [
  { width: 1200, height: 760 },
  { width: 375, height: 700 },
];

export const browser = await require("playwright-core").chromium.launch({
  executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
  args: ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--no-proxy-server"],
});
export const page = await browser.newPage({ viewport: DESK });
page.setDefaultTimeout(90_000);

export const faults = [];
const isLoopback = (url) => /^(blob:)?http:\/\/(127\.0\.0\.1|localhost):/.test(url);
page.on("dialog", (dialog) => faults.push(`a dialog: ${dialog.message()}`) && dialog.dismiss());
page.on("pageerror", (error) => faults.push(error.message));
page.on("console", (message) => /Content.Security.Policy/.test(message.text()) && faults.push(message.text()));
page.on("request", (request) => isLoopback(request.url()) || faults.push(request.url()));

export const click = (role, name) => page.getByRole(role, { name, exact: true }).first().click();
export const go = (name) => page.getByRole("navigation", { name: "Sections" }).getByRole("link", { name }).click();
export const heading = (name) => page.getByRole("heading", { level: 1, name }).waitFor();
export const status = (word) => page.locator("#status").getByText(word, { exact: true }).waitFor();

/** The page fits a phone, and axe-core finds nothing on it. */
export async function look(name) {
  await page.waitForLoadState();
  for (const [suffix, size] of [["-phone", PHONE], ["", DESK]]) {
    await page.setViewportSize(size);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), size.width, name);
    if (process.env.SCREENSHOTS) {
      await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}${suffix}.png`, fullPage: true });
    }
  }
  await page.evaluate(require("axe-core").source);
  const rules = { "label-content-name-mismatch": { enabled: true } };
  const { violations } = await page.evaluate((rules) => globalThis.axe.run({ rules, preload: false }), rules);
  faults.push(...violations.map(({ id, nodes }) => `${name}: ${id}: ${nodes[0].html}`));
  assert.equal(await page.locator("body script").count(), 0, name);
}
