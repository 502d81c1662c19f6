import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { demo, download, drawn, images, launch, press, tab, visit } from "./harness.js";

let browser, server;
before(async () => ([browser, server] = await Promise.all([launch(), demo()])));
after(() => Promise.all([browser.close(), server.stop()]));

test("the demo opens with every view filled, and shows what was planted", () =>
  visit(browser, server.address, async (page) => {
    await drawn(page, "GPCSD: evoked CSD");
    const labels = await page.locator(".plot text").allTextContents();
    for (const label of ["sink", "source", "CSD (µA/mm³)", "Depth (µm)", "middle"])
      assert(labels.includes(label), label);
    const views = {
      Recording: "Probe",
      Fit: "Time scales",
      Spectra: /peak at 10(\.\d)? Hz/,
      Comparison: "hidden channels",
      Timing: "Peak-time",
      Spectrogram: "Phase locking at",
      Coherence: "wPLI, 8–13 Hz",
      Modulation: "Modulation index",
      Cycle: "Two cycles",
      Coupling: "Direct coupling at 300",
    };
    for (const [name, title] of Object.entries(views)) {
      await tab(page, name);
      await drawn(page, title);
      assert((await download(page, page.getByRole("link", { name: "SVG" }))).includes("</svg>"), name);
    }
    await page.getByText("lateral and medial: directly coupled").waitFor();
    await page.getByRole("radio", { name: "−40 ms" }).check();
    await page.getByText("lateral and medial: no direct coupling").waitFor();
    await tab(page, "Clean");
    await page.getByText("4 trials rejected: 17, 67, 117, 167.").waitFor();
  }));

test("the CSD is stepped through by keyboard, shows the stored numbers, and comes back from its address", () =>
  visit(browser, server.address, async (page) => {
    await drawn(page, "evoked CSD");
    const id = new URLSearchParams(page.url().split("?")[1]).get("job");
    const shows = async (slice) => {
      const stored = await server.api(`jobs/${id}/arrays/${slice}&format=json&dtype=f32`);
      assert.deepEqual((await images(page))[0].z, stored.flat(2).map(Math.fround));
    };
    // By the fourth, the next is fetched ahead.
    for (const trial of [0, 1, 2, 3, 4]) {
      await page.keyboard.press("ArrowRight");
      await drawn(page, `CSD, trial ${trial}`);
    }
    await shows("csd?trial=4");
    for (const trial of [3, 2, 1]) {
      await page.keyboard.press("ArrowLeft");
      await drawn(page, `CSD, trial ${trial}`);
    }
    await shows("csd?trial=1");
    await page.getByRole("radio", { name: "Total" }).focus();
    await page.keyboard.press("ArrowRight");
    await drawn(page, "slow CSD, trial 1");
    await shows("csd.slow?trial=1");
    await page.keyboard.press("ArrowLeft");
    await page.getByLabel("Fade within error").press("Space");
    await drawn(page, "faded within error");
    await page.reload();
    await drawn(page, "CSD, trial 1; faded");
    assert(await page.getByLabel("Fade within error").isChecked());
    await page.getByRole("radio", { name: "Uncertainty" }).check();
    await drawn(page, "posterior SD");
    await shows("csd_sd?time=0:");
  }));

test("the page paints the image that the service does, zoomed, flipped or faded", () =>
  visit(browser, server.address, async (page) => {
    await drawn(page, "evoked CSD");
    const address = page.url();
    for (const options of ["", "&trial=2&fade=true&depth_axis=up&window_ms=0,60&depth_um=330,1500"]) {
      await page.goto(`${address}&traces=false${options}`);
      await page.reload();
      await drawn(page, "CSD");
      const svg = await download(page, page.getByRole("link", { name: "SVG" }));
      const meanMiss = await page.locator(".plot canvas").evaluate(
        async (own, png) => {
          const bytes = Uint8Array.from(atob(png), (letter) => letter.charCodeAt(0));
          const [painted, served] = [own, await createImageBitmap(new Blob([bytes]))].map((image) => {
            const context = new OffscreenCanvas(own.width, own.height).getContext("2d");
            context.drawImage(image, 0, 0, own.width, own.height);
            return context.getImageData(0, 0, own.width, own.height).data;
          });
          const coloured = [...painted.keys()].filter((at) => Math.min(painted[at], served[at]) < 200 && at % 4 < 3);
          return coloured.reduce((sum, at) => sum + Math.abs(painted[at] - served[at]), 0) / coloured.length;
        },
        /base64,([^"]*)/.exec(svg)[1],
      );
      assert(meanMiss < 4, `${meanMiss} of 255`);
    }
  }));

test("the CSD gives values on hover, zooms in time, and sets rivals side by side", () =>
  visit(browser, server.address, async (page) => {
    await drawn(page, "evoked CSD");
    const { x, y, width, height } = await page.locator(".nsewdrag").boundingBox();
    await page.mouse.move(x + 0.35 * width, y + 0.52 * height);
    assert.match(await page.locator(".reading").textContent(), /^-[\d.]+ µA\/mm³\d+ ms, \d+ µm$/);
    const columns = (await images(page))[0].x.length;
    await page.mouse.down();
    await page.mouse.move(x + 0.6 * width, y + 0.52 * height, { steps: 4 });
    await page.mouse.up();
    await page.waitForURL(/window_ms=/);
    await drawn(page, "evoked CSD");
    assert(Math.abs((await images(page))[0].x.length - columns / 4) <= 2);
    await page.getByLabel("Traditional").check();
    assert.equal((await drawn(page, "Traditional")).length, 2);
    await page.getByRole("radio", { name: "Fast" }).check();
    assert.equal((await drawn(page, "fast CSD")).length, 1);
    await page.getByRole("radio", { name: "Evoked", exact: true }).check();
    assert.equal((await drawn(page, "Traditional")).length, 2);
  }));

test("each analysis starts from its form", () =>
  visit(browser, server.address, async (page) => {
    const run = async (name, action, answers, title) => {
      await tab(page, name);
      await page.locator("[aria-current]", { hasText: name }).waitFor();
      const earlier = page.url();
      await press(page, "New run");
      for (const [label, answer] of Object.entries(answers)) {
        const input = page.getByLabel(label, { exact: true });
        await (typeof answer === "string"
          ? input.fill(answer)
          : typeof answer === "boolean"
            ? input.setChecked(answer)
            : input.selectOption({ index: answer }));
      }
      await press(page, action);
      await page.getByRole("button", { name: action }).waitFor({ state: "hidden" });
      assert.notEqual(page.url(), earlier);
      return title && drawn(page, title);
    };
    await run("Fit", "Fit the model", { "Window (ms)": "-40, 0", Model: 1 }, "Time scales");
    await page.getByText("The search converged").waitFor();
    await run("Spectra", "Compute spectra", { "Bands (Hz)": "8, 12; 30, 80" }, "Band power");
    await page.locator(".legendtext", { hasText: "30–80 Hz" }).waitFor();
    await run("Coupling", "Measure coupling", { "Times (ms)": "250" }, "Direct coupling at 250 ms");
    await page.getByText(": directly coupled").waitFor();
    await run("Timing", "Time the components", { "Baseline (ms)": "-100, 0" }, "evoked components");
    await run("Comparison", "Compare methods", { "Window (ms)": "20, 40", GPCSD: false }, "By channel");
    await run("Clean", "Make a clean copy", { "Downsample to (Hz)": "250" });
    await page.getByRole("link", { name: "(prepared) (prepared)" }).click();
    await page.getByText("at 250 Hz").waitFor();
  }));
