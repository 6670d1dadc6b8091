// One bar for each of the latest blocks, with the newest on the right.

import { byId, fill } from "./dom.js";
import { MAX_SAMPLES, showMs, type Sample } from "./latency.js";

const [AXIS_WIDTH, MARGIN] = [56, 8];

function shape(tag: string, attributes: Record<string, number | string>, ...children: (Node | string)[]): SVGElement {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, String(value)));
  made.append(...children);
  return made;
}

/** The next of 10, 20, 50, 100 and so on. */
function roundUp(ms: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(ms, 10)));
  return power * ([1, 2, 5].find((step) => step * power >= ms) ?? 10);
}

export function drawPlot(samples: Sample[]): void {
  const { width, height } = byId("plot").getBoundingClientRect();
  const top = roundUp(Math.max(0, ...samples.map(({ ms }) => ms)));
  const y = (ms: number): number => height - MARGIN - ((height - 2 * MARGIN) * ms) / top;
  const grid = [0, top / 2, top].flatMap((ms) => [
    shape("line", { x1: AXIS_WIDTH, x2: width, y1: y(ms), y2: y(ms) }),
    shape("text", { x: AXIS_WIDTH - 6, y: y(ms) + 4, "text-anchor": "end" }, showMs(ms)),
  ]);
  const step = (width - AXIS_WIDTH) / MAX_SAMPLES;
  const bars = samples.map(({ height: block, ms }, at) => {
    const size = Math.max(1, y(0) - y(ms));
    const box = { x: width - step * (samples.length - at), y: y(0) - size, width: step * 0.8, height: size };
    return shape("rect", box, shape("title", {}, `#${block}: ${showMs(ms)}`));
  });
  fill("plot", ...grid, ...bars);
}
