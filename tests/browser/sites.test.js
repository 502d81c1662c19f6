/** The service as other sites use it, and behind a proxy. */

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { after, before, test } from "node:test";
import { download, drawn, drop, launch, press, serve, tab, visit } from "./harness.js";
import { simulate, spikeglx } from "./sessions.js";

let browser;
before(async () => (browser = await launch()));
after(() => browser.close());

/** Serves on loopback under a name that makes it another site than the service, and gives its origin. */
async function site(
  t,
  answer = (_, reply) => reply.setHeader("content-type", "text/html").end("<progress></progress><img>"),
) {
  const server = createServer(answer).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => (server.closeAllConnections(), server.close()));
  return `http://localhost:${server.address().port}`;
}

const loads = (page, address) =>
  page.locator("img").evaluate(
    (image, src) =>
      Object.assign(image, { src })
        .decode()
        .then(
          () => true,
          () => false,
        ),
    address,
  );

test("a plain image of a figure loads on the site that was named, and on no other", async (t) => {
  const [lab, other] = [await site(t), await site(t)];
  const server = await serve("--cors-origin", lab);
  t.after(server.stop);
  const { id } = await server.api("simulations?wait=60", { template: "dipole" });
  for (const origin of [lab, other]) {
    const check = async (page) => assert.equal(await loads(page, `${server.url}/v1/jobs/${id}/figure`), origin === lab);
    await visit(browser, origin, check, { places: [origin, server.url] });
  }
});

test("the manual's example runs on another site, with tokens, and its stream then closes", async (t) => {
  const lab = await site(t);
  const server = await serve("--cors-origin", lab);
  t.after(server.stop);
  const { recording_id } = (await server.api("simulations?wait=60", { template: "laminar_response" })).result;
  const token = server.token("dashboard", "write");
  const manual = readFileSync(new URL("../../docs/dashboard.md", import.meta.url), "utf8");
  const content = /```js\n(.*?)```/s.exec(manual)[1];
  const use = async (page) => {
    await page.addScriptTag({ content });
    const show = (token) =>
      page.evaluate(
        (given) => window.showCsd(...given, document.querySelector("progress"), document.querySelector("img")),
        [server.url, token, recording_id],
      );
    await assert.rejects(show("wrong"), /unknown or revoked/);
    const closing = page.waitForResponse((reply) => reply.url().includes("/events") && reply.status() === 204);
    const job = await show(token);
    assert(await page.evaluate(() => document.querySelector("img").naturalWidth > 500));
    assert.equal(await page.locator("progress").getAttribute("value"), "1");
    await closing;
    const address = await page.locator("img").getAttribute("src");
    assert(
      !address.includes(token) && !(await loads(page, address.replace(`jobs/${job.id}`, `recordings/${recording_id}`))),
    );
  };
  await visit(browser, lab, use, { places: [lab, server.url] });
});

test("the dashboard and the API's pages work under a proxy's sub-path, 420 px wide", async (t) => {
  const server = await serve();
  t.after(server.stop);
  const proxy = await site(t, (asked, reply) => {
    if (!asked.url.startsWith("/lab/csd/")) return reply.writeHead(404).end();
    const options = { method: asked.method, headers: { ...asked.headers, host: new URL(server.url).host } };
    const passed = request(server.url + asked.url.slice("/lab/csd".length), options, (answer) =>
      answer.pipe(reply.writeHead(answer.statusCode, answer.headers)),
    );
    asked.pipe(passed.on("error", () => reply.destroy()));
  });
  const [base, files] = [`${proxy}/lab/csd/`, spikeglx(await simulate(server, 2, 12))];
  const use = async (page) => {
    const assertFits = async () =>
      assert(await page.evaluate(() => document.documentElement.scrollWidth <= 420), page.url());
    await drop(page, files);
    await page.getByText("This will give").waitFor();
    await assertFits();
    await press(page, "Read the files");
    await drawn(page, "Probe");
    await assertFits();
    await press(page, "Estimate the CSD");
    await drawn(page, "deviant − standard");
    await page.getByText("With curl").click();
    await page.getByText("Arrays", { exact: true }).click();
    await assertFits();
    assert((await page.locator("pre").textContent()).includes(`${base}v1/predictions`));
    assert((await download(page, page.getByRole("link", { name: "SVG" }))).includes("</svg>"));
    await tab(page, "Fit");
    await drawn(page, "spectrum");
    await assertFits();
    for (const name of ["Recordings", "Jobs"]) {
      await page.getByRole("link", { name, exact: true }).click();
      await page.getByRole("heading", { name, exact: true }).waitFor();
      await assertFits();
    }

    await page.goto(`${base}docs`);
    await page.locator("[data-path='/v1/service']").click();
    await assertFits();
    await press(page, "Try it out");
    const [reply] = await Promise.all([page.waitForResponse(`${base}v1/service`), press(page, "Execute")]);
    assert.equal(reply.status(), 200);
  };
  await visit(browser, base, use, { width: 420, places: [base] });
});
