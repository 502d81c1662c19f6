/** Starts the real binary on a loopback port, and a browser to use it with. */

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

const BINARY = process.env.GPCSD_BIN ?? fileURLToPath(new URL("../../target/debug/gpcsd", import.meta.url));
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("GPCSD_")));

/** Runs `serve` or `demo` on a data folder of its own, until it prints the address that `ready` matches. */
export async function start(command, ready, ...flags) {
  const folder = mkdtempSync(join(tmpdir(), "gpcsd-browser-"));
  const place = ["--data-dir", join(folder, "data")];
  const child = spawn(BINARY, [command, "--listen", "127.0.0.1:0", "--log", "error", ...place, ...flags], {
    env,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const closed = once(child, "close");
  process.once("exit", () => child.kill("SIGKILL"));
  for await (const line of createInterface(child.stdout)) {
    const address = ready.exec(line)?.[1];
    if (!address) continue;
    const url = new URL(address).origin;
    child.stdout.resume();
    return {
      address,
      url,
      folder,
      api: async (path, body) =>
        (await fetch(`${url}/v1/${path}`, body && { method: "POST", body: JSON.stringify(body) })).json(),
      token: (name, role) =>
        execFileSync(BINARY, ["token", "create", name, "--role", role, ...place], { env, stdio: "pipe" })
          .toString()
          .trim(),
      async stop() {
        child.kill("SIGKILL");
        await closed;
        rmSync(folder, { recursive: true });
      },
    };
  }
  throw new Error(`gpcsd ${command} ended before it was ready`);
}

export const serve = (...flags) => start("serve", /^listening on (.*)/, ...flags);
export const demo = () => start("demo", /^The study is at (.*)/);

export function launch() {
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const onPath = process.env.PATH.split(delimiter).flatMap((folder) => names.map((name) => join(folder, name)));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  assert(executablePath, "install chromium, or name it in CHROMIUM");
  return chromium.launch({
    executablePath,
    args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"],
  });
}

/** Uses a page at `address`, and fails if it throws, breaks its content policy or asks anything outside `places`. */
export async function visit(browser, address, use, { width = 1280, places = [`${new URL(address).origin}/`] } = {}) {
  const context = await browser.newContext({ viewport: { width, height: 860 } });
  const [page, faults] = [await context.newPage(), []];
  page.setDefaultTimeout(120_000);
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on(
    "console",
    (message) =>
      message.type() === "error" && !/^Failed to load resource/.test(message.text()) && faults.push(message.text()),
  );
  const isWithin = (url) => /^(blob|data):/.test(url) || places.some((place) => url.startsWith(place));
  page.on("request", (request) => isWithin(request.url()) || faults.push(request.url()));
  try {
    await page.goto(address);
    await use(page);
    assert.deepEqual(faults, []);
  } catch (error) {
    console.error(`${page.url()} shows:\n${await page.locator("body").innerText()}`, faults);
    throw error;
  } finally {
    await context.close();
  }
}

/** Waits for a figure whose title, or that of a panel, matches; and gives the titles of all its panels. */
export async function drawn(page, title) {
  const panel = page.locator("[aria-busy=false] :is(figcaption, .heading)", { hasText: title });
  await panel.or(page.getByRole("alert")).first().waitFor();
  assert.deepEqual(await page.getByRole("alert").allTextContents(), []);
  return page.locator("figcaption").allTextContents();
}

/** The image of each panel: its `x`, its `y`, its values as `z`, and the `limit` of its colour bar. */
export const images = (page) =>
  page.locator(".plot").evaluateAll((plots) =>
    plots.map(({ panel, data }) => {
      const { x, y, values } = panel.marks.find(({ type }) => type === "image");
      return { x, y, z: [...values], limit: data[0].marker.cmax };
    }),
  );

/** The bytes that a link saves, with the `name` of their file. */
export async function download(page, link) {
  const [saved] = await Promise.all([page.waitForEvent("download"), link.click()]);
  const bytes = Buffer.concat(await (await saved.createReadStream()).toArray());
  return Object.assign(bytes, { name: saved.suggestedFilename() });
}

/** As numpy.save writes 64-bit floats. */
export function npy(shape, valueAt) {
  const header = `{'descr': '<f8', 'fortran_order': False, 'shape': (${shape}), }`.padEnd(117) + "\n";
  const values = Float64Array.from({ length: shape.reduce((a, b) => a * b) }, (_, place) => valueAt(place));
  return Buffer.concat([Buffer.from(`\x93NUMPY\x01\x00\x76\x00${header}`, "latin1"), Buffer.from(values.buffer)]);
}

export const tab = (page, name) =>
  page.getByRole("navigation", { name: "Views" }).getByRole("link", { name, exact: true }).click();
export const press = (page, name) => page.getByRole("button", { name }).click();

/** Drops files, given by their names, on the first page. */
export async function drop(page, files) {
  await page.getByText("Drop recordings here").waitFor();
  const encoded = Object.entries(files).map(([name, bytes]) => [name, bytes.toString("base64")]);
  await page.evaluate((files) => {
    const dataTransfer = new DataTransfer();
    for (const [name, text] of files)
      dataTransfer.items.add(new File([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))], name));
    document.querySelector(".drop").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
  }, encoded);
}
