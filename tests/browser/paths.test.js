import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { download, drawn, drop, images, launch, npy, press, serve, visit } from "./harness.js";

const MARKUP = "<img src=x onerror=alert(1)> <b>it's</b>";

let browser;
before(async () => (browser = await launch()));
after(() => browser.close());

/** Twelve channels with a sink at the fifth, 20 samples in. The tenth is dead. */
function evoked(place) {
  const [channel, sample] = [Math.floor(place / 80), place % 80];
  const noise = (Math.sin(place * 12.9898) * 43758.5453) % 1;
  return channel === 9 ? 0 : (-200 * Math.exp(-(((sample - 20) / 6) ** 2))) / Math.hypot(1, (channel - 4) / 2) + noise;
}

test("a dropped file becomes a CSD, with its questions asked together, and is sent once", async (t) => {
  const server = await serve();
  t.after(server.stop);
  await visit(browser, server.url, async (page) => {
    const sent = [];
    page.on("request", (request) => request.method() === "POST" && sent.push(new URL(request.url()).pathname));
    await drop(page, { "lfp.npy": npy([12, 80], evoked) });
    await page.locator("[name=sampling_rate_hz]:focus, [name=spacing_um]:focus").waitFor();
    for (const [name, isAsked] of Object.entries({ spacing_um: true, unit: true, axes: false, variable: false }))
      assert.equal(await page.locator(`[name=${name}]`).isVisible(), isAsked, name);
    await page.locator("[name=sampling_rate_hz]").fill("1000");
    await press(page, "Read the files");
    await page.getByRole("alert").getByText("Spacing of the contacts").waitFor();
    await page.locator("[name=spacing_um]").fill("100");
    assert.equal(await page.locator("[name=unit]").inputValue(), "uV");
    await press(page, "Read the files");
    await page.getByRole("heading", { name: "lfp", exact: true }).waitFor();
    assert.equal(sent.filter((path) => path === "/v1/uploads").length, 1);
    assert.deepEqual(await drawn(page, "Probe"), ["LFP", "Probe"]);
    await page.getByText(/Flagged channels.*: 9\./).waitFor();

    await press(page, "Estimate the CSD");
    await drawn(page, "GPCSD: estimated CSD");
    const [{ x, y, z }] = await images(page);
    const sink = z.indexOf(Math.min(...z));
    assert(Math.abs(x[sink % x.length] - 20) <= 2 && Math.abs(y[Math.floor(sink / x.length)] - 400) <= 50);
    const { items } = await server.api("jobs?kind=prediction");
    assert(!items[0].result.channels.includes(9));
  });
});

test("a file that cannot be read is refused in the service's words, and a lost server is named", async (t) => {
  const server = await serve();
  let running = true;
  t.after(() => running && server.stop());
  await visit(browser, server.url, async (page) => {
    const buffer = npy([12, 80], evoked).subarray(0, 500);
    const { detail } = await (await fetch(`${server.url}/v1/recordings`, { method: "POST", body: buffer })).json();
    await page.getByLabel("Choose files").setInputFiles({ name: "cut.npy", mimeType: "", buffer });
    assert((await page.getByRole("alert").textContent()).includes(detail.split("; ").at(-1)));
    running = false;
    await server.stop();
    await page.getByRole("link", { name: "Jobs" }).click();
    await page.getByRole("alert").getByText("the server does not answer").waitFor();
  });
});

test("a job shows up in the list by itself, and can be cancelled there or on its own page", async (t) => {
  const server = await serve("--workers", "0");
  t.after(server.stop);
  await visit(browser, `${server.url}/#/jobs`, async (page) => {
    await page.getByText("There are no jobs yet").waitFor();
    for (const onItsPage of [false, true]) {
      const { id } = await server.api("simulations", { template: "dipole" });
      await page.getByRole("status").getByText("Queued").waitFor();
      if (onItsPage) {
        await page.getByRole("link", { name: "Simulation" }).first().click();
        await page.getByRole("heading", { name: "Simulation" }).waitFor();
      }
      await press(page, "Cancel");
      await page.getByText(onItsPage ? "This job was cancelled" : "Cancelled").waitFor();
      assert.equal((await server.api(`jobs/${id}`)).status, "cancelled");
    }
  });
});

test("with tokens on, the page asks for one and uses it throughout; and names stay text", async (t) => {
  const server = await serve();
  t.after(server.stop);
  const positions_um = [0, 100, 200, 300, 400, 500];
  const probe = await server.api("probes", { positions_um, layers: [{ name: MARKUP, from_um: 0, to_um: 300 }] });
  const job = await server.api("simulations?wait=60", {
    template: "dipole",
    probe_id: probe.id,
    trials: 2,
    name: MARKUP,
  });
  const secret = server.token("ada", "write");
  await visit(browser, `${server.url}/#/jobs/${job.id}`, async (page) => {
    await page.getByLabel("Token").fill("wrong");
    await press(page, "Sign in");
    await page.getByRole("alert").getByText("unknown or revoked").waitFor();
    await page.getByLabel("Token").fill(secret);
    await press(page, "Sign in");
    await page.getByRole("heading", { name: "Simulation" }).waitFor();
    await drawn(page, "true CSD");
    assert((await page.locator(".plot .annotation-text").allTextContents()).includes(MARKUP));
    assert.match((await download(page, page.getByRole("link", { name: "SVG" }))).toString(), /^<svg/);

    const commands = await page.locator("pre").textContent();
    assert(!commands.includes(secret));
    const env = { PATH: process.env.PATH, GPCSD_TOKEN: secret };
    const again = JSON.parse(execFileSync("sh", ["-ec", commands], { cwd: server.folder, env, stdio: "pipe" }));
    assert.deepEqual([again.status, again.request], ["succeeded", job.request]);
    assert.match(readFileSync(join(server.folder, /'([^']*\.svg)'/.exec(commands)[1]), "utf8"), /true CSD/);
    assert.match(readFileSync(join(server.folder, "csd.npy"), "latin1"), /^\x93NUMPY/);

    await page.getByRole("link", { name: MARKUP }).click();
    assert.equal(await page.getByRole("heading", { level: 1, name: "onerror" }).textContent(), MARKUP);
    await press(page, "Sign out");
    await page.getByText("This server needs a token").waitFor();
  });
});
