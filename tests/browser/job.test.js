/** From a SpikeGLX recording and a table of stimuli to conditions, their contrast, layers and a figure. */

import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { download, drawn, drop, images, launch, npy, press, serve, tab, visit } from "./harness.js";
import { simulate, spikeglx, trialsFile, write } from "./sessions.js";

const root = mkdtempSync(join(tmpdir(), "gpcsd-imports-"));
let browser, server, session, files;
before(async () => {
  [browser, server] = await Promise.all([launch(), serve("--import-root", root)]);
  session = await simulate(server, 2, 40);
  files = spikeglx(session);
});
after(() => Promise.all([browser.close(), server.stop()]).then(() => rmSync(root, { recursive: true })));

const recordingOn = (page) => server.api(`recordings/${/recordings\/([\w-]+)/.exec(page.url())[1]}`);

test("the job takes under ten actions, and its download is what the page shows", () =>
  visit(browser, server.url, async (page) => {
    const actions = [];
    const act = (action) => actions.push(action) && action;

    await act(drop(page, files));
    await page.getByText(/40 trials · 24 channels · −50 to 150 ms.*deviant \(20\), standard \(20\)/).waitFor();
    await act(press(page, "Read the files"));
    assert.equal(await page.getByLabel("Baseline (ms)").inputValue(), "-50, 0");
    await act(press(page, "Estimate the CSD"));
    const titles = await drawn(page, "deviant − standard");
    assert.deepEqual(titles.slice(0, 2), ["deviant, 20 trials", "standard, 20 trials"]);
    const maps = await images(page);
    const [deviant, standard, difference] = maps.map(({ z }) => z);
    assert.equal(new Set(maps.map(({ limit }) => limit)).size, 1);
    assert(difference.every((value, place) => Math.abs(deviant[place] - standard[place] - value) < 1e-4));
    await page.getByRole("cell", { name: "lower" }).waitFor();

    await act(press(page, "Layers…"));
    await page.getByText("Early sink at").waitFor();
    const [{ id }] = (await server.api("jobs?kind=landmarks")).items;
    const proposed = (await server.api(`jobs/${id}`)).result.proposed_layers.find(({ name }) => name === "granular");
    const handle = page.getByRole("slider", { name: "Boundary 2" });
    const [from, frame] = [await handle.boundingBox(), await page.locator(".nsewdrag").first().boundingBox()];
    const to = { x: frame.width / 2, y: from.y + from.height / 2 - frame.y + (200 / 2325) * frame.height };
    await act(handle.dragTo(page.locator(".nsewdrag").first(), { targetPosition: to, force: true }));
    await act(press(page, "Accept these layers"));
    await page.locator(".annotation-text", { hasText: /^granular/ }).waitFor();
    const granular = (await recordingOn(page)).layers.find(({ name }) => name === "granular");
    assert(Math.abs(granular.from_um - proposed.from_um + 200) < 15 && Math.abs(granular.to_um - proposed.to_um) < 1);

    const pdf = await act(download(page, page.getByRole("link", { name: "PDF" })));
    assert(pdf.toString("latin1").startsWith("%PDF") && /^mouse1_g0_t0.*csd.*\.pdf$/.test(pdf.name), pdf.name);
    assert(actions.length < 10);

    await page.locator(".nsewdrag").first().scrollIntoViewIfNeeded();
    const { x, y, width, height } = await page.locator(".nsewdrag").first().boundingBox();
    await page.mouse.move(x + 0.2 * width, y + 0.2 * height);
    await page.mouse.down();
    await page.mouse.move(x + 0.8 * width, y + 0.6 * height, { steps: 4 });
    await page.mouse.up();
    await page.waitForURL(/depth_um=/);
    await page.getByLabel("Title").fill("Oddball");
    await page.keyboard.press("Enter");
    await drawn(page, "Oddball");
    const saved = JSON.parse(await download(page, page.getByRole("link", { name: "Plotted numbers" })));
    const ranges = await page
      .locator(".plot")
      .evaluateAll((all) => all.map(({ layout }) => [layout.xaxis.range, layout.yaxis.range]));
    assert.deepEqual([saved.title, saved.rows[0].map(({ x, y }) => [x.range, y.range])], ["Oddball", ranges]);
    assert(Math.abs(ranges[2][1][1] - ranges[2][1][0] - 0.4 * 2325) < 30);

    await press(page, "Flip depth");
    await page.locator(".ytitle", { hasText: "Depth (µm)" }).first().waitFor();
    assert.equal((await recordingOn(page)).depth_axis, "down");
  }));

test("a continuous recording is picked on the server, and cut into trials afterwards", () =>
  visit(browser, server.url, async (page) => {
    const { "stimuli.csv": buffer, ...pair } = files;
    write(join(root, "day 2"), pair);
    await press(page, "Pick files on the server");
    await page.getByRole("checkbox", { name: "day 2" }).check();
    await press(page, "Take these");
    await press(page, "Read the files");
    await page.getByLabel("Table of events").setInputFiles({ name: "stimuli.csv", mimeType: "", buffer });
    await page.getByText("40 events in 2 conditions").waitFor();
    await press(page, "Cut into trials");
    await page.getByRole("heading", { name: "(trials)" }).waitFor();
    const { trials, samples, start_ms, conditions } = await recordingOn(page);
    assert.deepEqual([trials, samples, start_ms, conditions], [40, 200, -50, session.conditions]);
  }));

test("a warning speaks of the page and applies its remedy, and a new run starts from the last", async () => {
  const lfp = session.lfp.slice(0, 6).map((trial) => trial.map((trace, nth) => trace.map((uv) => uv * (nth !== 9))));
  const query = "sampling_rate_hz=1000&spacing_um=100&axes=trial,channel,time&start_ms=-50";
  const stored = await fetch(`${server.url}/v1/recordings?${query}`, { method: "POST", body: trialsFile({ lfp }) });
  const { id } = await stored.json();
  const select = { baseline_ms: [-40, -10] };
  const job = await server.api("predictions?wait=60", { recording_id: id, model: { family: "separable" }, select });
  await visit(browser, `${server.url}/#/jobs/${job.id}`, async (page) => {
    const note = page.locator(".note", { hasText: "Flagged channels included" });
    assert.doesNotMatch(await note.textContent(), /select\.|_/);
    await note.getByRole("button").first().click();
    await note.waitFor({ state: "detached" });
    await drawn(page, "GPCSD: evoked CSD");
    const [{ id }] = (await server.api("jobs?kind=prediction")).items;
    const { request, result } = await server.api(`jobs/${id}`);
    assert(!result.channels.includes(9) && job.result.channels.includes(9) && !(await note.count()));
    assert.deepEqual([request.model.family, request.select.baseline_ms], ["separable", [-40, -10]]);
    const labels = await page.locator("#runs option").allTextContents();
    assert.notEqual(...labels.map((label) => label.split(" · ").slice(0, -1).join()));
    await press(page, "New run");
    assert.equal(await page.getByLabel("Baseline (ms)").inputValue(), "-40, -10");
  });
});

test("the rivals take a Neuropixels probe with one tick each", async () => {
  const body = npy(
    [64, 40],
    (place) => 50 * Math.sin(Math.floor(place / 80) / 5 + (place % 40) / 6) + Math.sin(place ** 2),
  );
  const positions_um = Array.from({ length: 64 }, (_, nth) => [[43, 11, 59, 27][nth % 4], 20 * (nth >> 1)]);
  const query = `sampling_rate_hz=2500&probe_id=${(await server.api("probes", { positions_um })).id}&axes=channel,time`;
  const { id } = await (await fetch(`${server.url}/v1/recordings?${query}`, { method: "POST", body })).json();
  await visit(browser, `${server.url}/#/recordings/${id}`, async (page) => {
    await press(page, "Estimate the CSD");
    await drawn(page, "GPCSD");
    const shown = ["GPCSD"];
    for (const method of ["Traditional", "iCSD", "kCSD"]) {
      await page.getByLabel(method, { exact: true }).check();
      assert.deepEqual(await drawn(page, new RegExp(`^${method}`)), shown.push(method) && shown);
    }
  });
});

test("a Utah array opens on its plane, and shows its columns on one scale", async () => {
  const positions_um = Array.from({ length: 25 }, (_, place) => [400 * (place % 5), 400 * Math.floor(place / 5)]);
  const { id: probe_id } = await server.api("probes", { positions_um });
  const request = { template: "laminar_response", probe_id, trials: 2, samples: 30 };
  const { recording_id } = (await server.api("simulations?wait=60", request)).result;
  await visit(browser, `${server.url}/#/recordings/${recording_id}`, async (page) => {
    await tab(page, "CSD");
    await press(page, "Estimate the CSD");
    await drawn(page, /^At \d+ ms/);
    await page.getByLabel("At (ms)").fill("20");
    await page.keyboard.press("Enter");
    await drawn(page, "At 20 ms");
    await page.getByRole("combobox", { name: "Positions" }).selectOption("All shanks");
    assert.equal((await drawn(page, "shank 4")).length, 5);
    assert.equal(new Set((await images(page)).map(({ limit }) => limit)).size, 1);
  });
});
