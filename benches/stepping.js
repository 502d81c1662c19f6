/** Times the step to the next trial of a whole Neuropixels probe, from the key to the painted frame, in Chromium. */

import { fileURLToPath } from "node:url";

process.env.GPCSD_BIN ??= fileURLToPath(new URL("../target/release/gpcsd", import.meta.url));
const { drawn, launch, press, serve, visit } = await import("../tests/browser/harness.js");

const [TRIALS, WARMING] = [34, 4];
const positions_um = Array.from({ length: 384 }, (_, nth) => [[27, 59, 11, 43][nth % 4], 20 * (nth >> 1)]);

/** Runs in the page. A message that is posted from a frame's callback arrives once that frame is painted. */
async function step() {
  const figure = document.querySelector("[aria-busy]");
  const start = performance.now();
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowRight", bubbles: true }));
  if (figure.ariaBusy !== "true") throw new Error("the key did not start a step");
  await new Promise((resolve) => new MutationObserver(resolve).observe(figure, { attributeFilter: ["aria-busy"] }));
  const { port1, port2 } = new MessageChannel();
  await new Promise((resolve) => ((port1.onmessage = resolve), requestAnimationFrame(() => port2.postMessage(""))));
  return performance.now() - start;
}

/** The median and the 90th percentile, with this pause after each step. */
async function times(page, address, pauseMs) {
  await page.goto(address);
  await page.reload();
  await drawn(page, /CSD|LFP/);
  const taken = [];
  for (let trial = 0; trial < TRIALS; trial += 1) {
    taken.push(await page.evaluate(step));
    await page.waitForTimeout(pauseMs);
  }
  await drawn(page, `trial ${TRIALS - 1}`);
  const sorted = taken.slice(WARMING).sort((a, b) => a - b);
  const [median, slow] = [0.5, 0.9].map((share) => sorted[Math.floor(share * sorted.length)].toFixed(0));
  return `${median} (${slow})`;
}

const report = async (page, what, address) =>
  console.log(`| ${what} | ${await times(page, address, 100)} | ${await times(page, address, 0)} |`);

const [browser, server] = await Promise.all([launch(), serve()]);
const { id: probe_id } = await server.api("probes", { positions_um });
console.log("| One second of 384 channels at 2.5 kHz | After a look of 100 ms | With no pause |\n|---|--:|--:|");
const request = { template: "laminar_response", probe_id, trials: TRIALS, samples: 2500, sampling_rate_hz: 2500 };
const { recording_id } = (await server.api("simulations?wait=600", request)).result;
const recording = `${server.url}/#/recordings/${recording_id}`;
await visit(browser, recording, async (page) => {
  await press(page, "Estimate the CSD");
  await drawn(page, "GPCSD");
  const csd = page.url();
  await report(page, "CSD", `${csd}&traces=false`);
  await report(page, "CSD under the traces", `${csd}&traces=true`);
  await report(page, "CSD faded within error", `${csd}&traces=false&fade=true`);
  await report(page, "The recording's LFP", recording);
});
await Promise.all([browser.close(), server.stop()]);
