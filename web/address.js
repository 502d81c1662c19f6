/** The state of a view lives in the address after the #, so every view can be linked to. */

export function current() {
  const [path = "", query = ""] = location.hash.slice(1).split("?");
  return { parts: path.split("/").filter(Boolean), params: new URLSearchParams(query) };
}

/**
 * Changes the options of the view that is shown, without loading it again. An empty value removes its option.
 * @param {Page} page @param {Record<string, string>} changes
 */
export function amend({ params, signal }, changes) {
  for (const [name, value] of Object.entries(changes)) {
    if (value) params.set(name, value);
    else params.delete(name);
  }
  const address = `#/${current().parts.join("/")}${queryOf(params)}`;
  try {
    if (!signal.aborted) history.replaceState(null, "", address);
  } catch {
    // Safari refuses changes as rapid as a dragged slider's, for some seconds.
    setTimeout(() => amend({ params, signal }, {}), 1000);
  }
}

/** With its question mark, unless it is empty. @param {URLSearchParams | Record<string, string>} params */
export function queryOf(params) {
  const query = new URLSearchParams(params).toString().replaceAll("%2C", ",");
  return query && `?${query}`;
}

/** @param {string} recordingId @param {string} kind @param {string} [jobId] */
export function viewOf(recordingId, kind, jobId) {
  return `#/recordings/${recordingId}/${kind}${jobId ? `?job=${jobId}` : ""}`;
}

/** Shows the present view afresh. */
export const refresh = () => dispatchEvent(new HashChangeEvent("hashchange"));
