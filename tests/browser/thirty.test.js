import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { drawn, launch, press, serve, visit } from "./harness.js";
import { simulate, trialsFile, write } from "./sessions.js";

test("thirty files of one name are told apart, described, analysed, averaged and deleted", async (t) => {
  const [browser, server] = await Promise.all([launch(), serve()]);
  t.after(() => Promise.all([browser.close(), server.stop()]));
  const days = Array.from({ length: 30 }, (_, day) => `day${String(day + 1).padStart(2, "0")}`);
  for (const [seed, day] of days.entries())
    write(join(server.folder, "study", day), { "lfp.npy": trialsFile(await simulate(server, seed, 12)) });
  const stored = async () => (await server.api("recordings?limit=100")).items;

  await visit(browser, server.url, async (page) => {
    const rows = page.locator(".library tbody tr");
    const search = async (words, count) => {
      await page.getByRole("searchbox").fill(words);
      await page.waitForFunction((count) => document.querySelectorAll(".library tbody tr").length === count, count);
    };
    await page.getByLabel("Choose a folder").setInputFiles(join(server.folder, "study"));
    await page.locator("[name=sampling_rate_hz]").waitFor();
    await page.getByText("More options").click();
    const answers = { sampling_rate_hz: "1000", spacing_um: "100", axes: "trial,channel,time", start_ms: "-50" };
    for (const [name, answer] of Object.entries(answers)) await page.locator(`[name=${name}]`).fill(answer);
    await page.locator("[name=unit]").selectOption("uV");
    await press(page, "Read 30 recordings");
    await rows.nth(29).waitFor();
    assert.deepEqual(
      (await stored()).map(({ name, trials, start_ms }) => [name, trials, start_ms]).sort(),
      days.map((day) => [`${day}_lfp`, 12, -50]),
    );

    await press(page, "Rename day30_lfp");
    await page.keyboard.type("the last day\n");
    await page.getByRole("link", { name: "the last day", exact: true }).waitFor();
    await search("day0", 9);
    await page.getByLabel("Tick all").check();
    await press(page, "Tag…");
    await page.getByLabel("Tags to add").fill("animal:A");
    await press(page, "Tag 9");
    await page.getByRole("button", { name: "animal:A" }).nth(8).waitFor();

    await search("", 30);
    await page.getByLabel("Tick all").check();
    await press(page, "Analyse…");
    await page.getByLabel("Method").selectOption({ label: "iCSD" });
    await press(page, "Run on 30");
    await page.getByRole("row").filter({ hasText: "the last day" }).filter({ hasText: "iCSD" }).waitFor();
    await page.getByRole("status").getByText("Succeeded").nth(29).waitFor();

    await page.getByRole("link", { name: "Recordings" }).click();
    await page.getByLabel("Tick all").check();
    await press(page, "Average…");
    await press(page, "Average 30 recordings");
    await drawn(page, "30 sessions");
    const [{ id }] = (await server.api("jobs?kind=average")).items;
    const { sessions } = (await server.api(`jobs/${id}`)).result;
    assert.equal(new Set(sessions.map(({ recording_id }) => recording_id)).size, 30);
    await page.getByRole("link", { name: "the last day" }).waitFor();

    await page.getByRole("link", { name: "Recordings" }).click();
    await search("animal:A", 9);
    await page.getByLabel("Tick all").check();
    page.once("dialog", (dialog) => dialog.accept());
    await press(page, "Delete");
    await page.getByText("No recording matches").waitFor();
    assert.deepEqual((await stored()).map(({ name }) => name).sort(), [
      ...days.slice(9, 29).map((day) => `${day}_lfp`),
      "the last day",
    ]);
  });
});
