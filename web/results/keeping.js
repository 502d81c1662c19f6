/** Pinning a result, and making an expired one again. */

import { json, post } from "../api.js";
import { toggle } from "../controls.js";
import { attempt, box } from "../dom.js";

/** On a server that lets results expire. @param {Job} job */
export async function pinning({ id, pinned }) {
  const { limits } = /** @type {{ limits: { expire_days: number | null } }} */ (await json("v1/service"));
  if (limits.expire_days === null) return undefined;
  const trouble = box("stack");
  const pin = toggle(`Pin, so that it does not expire after ${limits.expire_days} days`, (checked) =>
    attempt(trouble, () => post(`v1/jobs/${id}/${checked ? "pin" : "unpin"}`, {})),
  );
  pin.input.checked = pinned;
  return box("line", pin.element, trouble);
}

/** @param {Job} job @returns {Warning} */
export const expiry = ({ expired_arrays }) => ({
  code: "expired",
  detail: `its arrays ${expired_arrays.join(", ")} have expired; the same request makes them again`,
  remedies: [{ label: "Run it again", action: "run", set: {} }],
});
