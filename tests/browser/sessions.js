/** Files as a lab has them, made from the service's simulation of two conditions. */

import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { npy } from "./harness.js";

const MICROVOLTS_PER_COUNT = 0.6e6 / 512 / 1000;

/** The LFP as [trial][channel][time] at 1 kHz from -50 ms, with each trial's condition. The recording is not kept. */
export async function simulate(server, seed, trials) {
  const job = await server.api("simulations?wait=60", { template: "two_conditions", seed, trials });
  const path = `recordings/${job.result.recording_id}`;
  const [{ conditions, probe_id }, lfp] = await Promise.all([
    server.api(path),
    server.api(`${path}/arrays/lfp?format=json`),
  ]);
  await fetch(`${server.url}/v1/${path}`, { method: "DELETE" });
  return { lfp, conditions, depthsUm: (await server.api(`probes/${probe_id}`)).positions_um.flat() };
}

/** The trials end to end as a SpikeGLX pair, whose positions count from the tip, and a table of their stimuli. */
export function spikeglx({ lfp, conditions, depthsUm }) {
  const [channels, samples] = [lfp[0].length, lfp[0][0].length];
  const counts = Int16Array.from({ length: lfp.length * samples * (channels + 1) }, (_, place) => {
    const [sample, channel] = [Math.floor(place / (channels + 1)), place % (channels + 1)];
    return Math.round((lfp[Math.floor(sample / samples)][channel]?.[sample % samples] ?? 0) / MICROVOLTS_PER_COUNT);
  });
  const meta = [
    `acqApLfSy=${channels},${channels},1`,
    `snsApLfSy=0,${channels},1`,
    `snsSaveChanSubset=${channels}:${2 * channels}`,
    `nSavedChans=${channels + 1}`,
    `fileSizeBytes=${counts.byteLength}`,
    "typeThis=imec\nimDatPrb_type=0\nimAiRangeMax=0.6\nimSampRate=1000",
    `~imroTbl=(0,${channels})${depthsUm.map((_, channel) => `(${channel} 0 0 500 1000 1)`).join("")}`,
    `~snsGeomMap=(NP1000,1,0,70)${depthsUm.map((depthUm) => `(0:27:${depthsUm.at(-1) - depthUm}:1)`).join("")}`,
  ];
  const events = conditions.map((condition, trial) => `${(trial * samples + 50) / 1000},${condition}\n`);
  return {
    "mouse1_g0_t0.imec0.lf.bin": Buffer.from(counts.buffer),
    "mouse1_g0_t0.imec0.lf.meta": Buffer.from(meta.join("\n")),
    "stimuli.csv": Buffer.from(`time_s,condition\n${events.join("")}`),
  };
}

export function trialsFile({ lfp }) {
  const values = lfp.flat(2);
  return npy([lfp.length, lfp[0].length, lfp[0][0].length], (place) => values[place]);
}

export function write(folder, files) {
  for (const [name, bytes] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), bytes);
  }
}
