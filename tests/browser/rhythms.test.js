/** From a continuous recording to its coupling, its cycle and its events, and from those to a spectrogram and its test. */

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { drawn, launch, npy, press, serve, tab, visit } from "./harness.js";

const SAMPLES = 20_000;

let browser, server;
before(async () => ([browser, server] = await Promise.all([launch(), serve()])));
after(() => Promise.all([browser.close(), server.stop()]));

/** At 500 Hz: a rhythm near 8 Hz at the first channel, whose crests raise the noise at the second, and ripples at the third. */
function lfp() {
  let state = 1;
  const noise = () => (state = (state * 48271) % 2147483647) / 2147483647 - 0.5;
  const speeds = Array.from({ length: SAMPLES / 50 }, () => 0.1 + 0.05 * noise());
  let phase = 0;
  const slow = Array.from({ length: SAMPLES }, (_, sample) => Math.cos((phase += speeds[Math.floor(sample / 50)])));
  return npy([4, SAMPLES], (place) => {
    const [channel, sample] = [Math.floor(place / SAMPLES), place % SAMPLES];
    const ripple = 200 * Math.exp(-((((sample % 2000) - 1000) / 10) ** 2)) * Math.cos(0.6 * Math.PI * sample);
    return 30 * noise() * (channel === 1 ? 1 + 0.6 * slow[sample] : 1) + [100 * slow[sample], 0, ripple, 0][channel];
  });
}

test("every analysis of rhythms starts from its form, and detected events become trials", async () => {
  const upload = `${server.url}/v1/recordings?sampling_rate_hz=500&spacing_um=100&axes=channel,time`;
  const { id, flagged_channels } = await (await fetch(upload, { method: "POST", body: lfp() })).json();
  assert.deepEqual(flagged_channels, []);
  await visit(browser, `${server.url}/#/recordings/${id}`, async (page) => {
    const run = async (name, action, answers, title) => {
      await tab(page, name);
      await page.getByRole("button", { name: action }).waitFor();
      for (const [label, answer] of Object.entries(answers)) {
        const input = page.getByLabel(label, { exact: true });
        await (typeof answer === "string" ? input.fill(answer) : input.selectOption({ index: answer }));
      }
      await press(page, action);
      await drawn(page, title);
    };
    await run("Coupling", "Measure coupling", { "Band (Hz)": "30, 80" }, "Ongoing activity in");
    await run("Coherence", "Measure coherence", { "Segments (ms)": "500" }, "over 80 segments of 500 ms");
    await page.getByRole("combobox", { name: "Band", exact: true }).selectOption("30–80 Hz");
    await drawn(page, "wPLI, 30–80 Hz");
    await run("Modulation", "Measure phase-amplitude coupling", {}, "is outlined");
    await page.getByText("the phase at 0 µm with the amplitude at 100 µm").waitFor();
    await run("Cycle", "Average by phase", {}, "LFP by the phase of 6–10 Hz at 0 µm");
    await run("Events", "Detect events", { "Band (Hz)": "120, 180" }, "10 events at 120–180 Hz");
    await press(page, "Cut into trials");
    await page.getByText("10 trials · 4 channels · −200 to 200 ms").waitFor();
    await run("Spectrogram", "Compute spectrograms", { "Frequencies (Hz)": "60, 150" }, /Total power at 1\d\d Hz/);
    await page.getByLabel("By depth at (Hz)").fill("60");
    await page.keyboard.press("Enter");
    await drawn(page, "Total power at 60 Hz");
    await run("Contrast", "Test the difference", { Compare: 1, "Baseline (ms)": "-200, -80" }, "are outlined");
    await page
      .getByRole("cell", { name: /to 150 Hz/ })
      .first()
      .waitFor();
  });
});
