/** Boundaries that are dragged on a panel by depth, or moved there by the arrow keys. */

import { fill, h } from "../dom.js";

/** @typedef {import("../figure.js").LiveFigure} LiveFigure */

/**
 * `edgesUm` are in the coordinate of layers, and ascend.
 * @param {LiveFigure} figure @param {(nth: number, edgeUm: number) => void} move
 */
export function boundaryHandles(figure, move) {
  const overlay = h("div", { className: "boundaries" });
  /** @type {number[]} */
  let edgesUm = [];
  /** Where the plot is, and its ends in the coordinate of layers. */
  const measure = () => {
    const { panel, plot } = figure.byDepth() ?? {};
    const area = plot?.querySelector(".nsewdrag")?.getBoundingClientRect();
    const [bottomUm = 0, topUm = 1] = panel?.y.range.map((depthUm) => depthUm * (panel.y.slope ?? 1)) ?? [];
    return area && plot?.parentElement && { area, frame: plot.parentElement, bottomUm, topUm };
  };
  /** @param {number} nth */
  const handle = (nth) => {
    const element = h("div", {
      role: "slider",
      tabIndex: 0,
      ariaLabel: `Boundary ${nth + 1}`,
      ariaOrientation: "vertical",
    });
    element.onpointerdown = (event) => (
      event.preventDefault(),
      element.focus(),
      element.setPointerCapture(event.pointerId)
    );
    element.onpointermove = ({ pointerId, clientY }) => {
      const { area, bottomUm = 0, topUm = 0 } = (element.hasPointerCapture(pointerId) && measure()) || {};
      if (area) move(nth, topUm + Math.min(1, Math.max(0, (clientY - area.top) / area.height)) * (bottomUm - topUm));
    };
    element.addEventListener("keydown", (event) => {
      const [up, { bottomUm = 0, topUm = 0 }] = [{ ArrowUp: 1, ArrowDown: -1 }[event.key], measure() ?? {}];
      if (!up) return;
      event.preventDefault();
      move(nth, (edgesUm[nth] ?? 0) + 5 * up * Math.sign(topUm - bottomUm));
    });
    return element;
  };
  const place = () => {
    const found = edgesUm.length ? measure() : undefined;
    if (!found) return overlay.remove();
    const { area, frame, bottomUm, topUm } = found;
    if (overlay.parentElement !== frame) frame.append(overlay);
    const { left, top } = frame.getBoundingClientRect();
    const sides = { left: area.left - left, top: area.top - top, width: area.width, height: area.height };
    Object.entries(sides).forEach(([side, px]) => overlay.style.setProperty(side, `${px}px`));
    if (overlay.childElementCount !== edgesUm.length) fill(overlay, ...edgesUm.map((_, nth) => handle(nth)));
    overlay.querySelectorAll("div").forEach((element, nth) => {
      const share = ((edgesUm[nth] ?? 0) - topUm) / (bottomUm - topUm);
      const depthUm = Math.round((edgesUm[nth] ?? 0) / (figure.byDepth()?.panel.y.slope ?? 1));
      Object.assign(element, {
        ariaValueNow: String(depthUm),
        ariaValueText: `${depthUm} µm`,
        hidden: share < -0.02 || share > 1.02,
      });
      element.style.top = `${100 * Math.min(1, Math.max(0, share))}%`;
    });
  };
  figure.watch(place);
  /** None hides them. @param {number[]} edges */
  return (edges) => {
    edgesUm = edges;
    place();
  };
}
