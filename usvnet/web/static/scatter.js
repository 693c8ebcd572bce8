// Points that can be panned, zoomed, pointed at and lassoed. They are written as pixels, which keeps 50,000 smooth.

import { frame, xAxis, yAxis } from "./axes.js";
import { clamp } from "./format.js";
import { drag, wheelFactor } from "./gestures.js";
import { colours, Plot } from "./plot.js";

const MARGINS = { left: 50, right: 12, top: 6, bottom: 38 };
const REACH = 10;
const FADED = 0x60ffffff;

export function pixelOf(hex) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return (0xe0 << 24) | (blue << 16) | (green << 8) | red;
}

function isInside(x, y, corners) {
  let inside = false;
  for (let index = 0, before = corners.length - 1; index < corners.length; before = index++) {
    const a = corners[before];
    const b = corners[index];
    if (a.y > y !== b.y > y && x < a.x + ((y - a.y) / (b.y - a.y)) * (b.x - a.x)) inside = !inside;
  }
  return inside;
}

/** A point has `x`, `y` and `pixel`. `onHover` and `onClick` get a point or nothing, and `onLasso` a list. */
export class Scatter {
  points = [];
  selected = new Set();
  #zoom = 1;
  #titles = ["", ""];
  #sheet = document.createElement("canvas");
  #isSheetStale = true;
  #lasso = null;
  #hovered;

  constructor(canvas, { onHover, onClick, onLasso }) {
    this.plot = new Plot(canvas, MARGINS, "", () => this.#draw());
    this.fit();
    const hover = (point, event) => {
      if (point === this.#hovered) return;
      this.#hovered = point;
      onHover(point, event);
      this.plot.redraw();
    };
    canvas.addEventListener("pointermove", (event) => hover(event.buttons ? undefined : this.#nearest(event), event));
    canvas.addEventListener("pointerleave", () => hover());
    canvas.addEventListener("contextmenu", (event) => event.preventDefault());
    canvas.addEventListener("wheel", (event) => this.#zoomAt(event), { passive: false });
    canvas.addEventListener("pointerdown", (press) => {
      if (press.button || press.altKey) this.#pan(press);
      else this.#drawLasso(press, onLasso, () => onClick(this.#nearest(press)));
    });
  }

  show(points, selected) {
    Object.assign(this, { points, selected });
    this.#move(this.plot.xRange, this.plot.yRange);
  }

  /** Show every point. `titles` are those of the two axes. */
  fit(titles = this.#titles) {
    this.#titles = titles;
    const [xRange, yRange] = ["x", "y"].map((name) => {
      let [low, high] = this.points.length ? [Infinity, -Infinity] : [0, 0];
      for (const point of this.points) {
        low = Math.min(low, point[name]);
        high = Math.max(high, point[name]);
      }
      const margin = 0.04 * (high - low) || 1;
      return [low - margin, high + margin];
    });
    this.#zoom = 1;
    this.#move(xRange, yRange);
  }

  #move(xRange, yRange) {
    this.plot.setRanges(xRange, yRange);
    this.#isSheetStale = true;
    this.plot.redraw();
  }

  #nearest({ offsetX, offsetY }) {
    let best;
    let least = REACH ** 2;
    for (const point of this.points) {
      const distance = (this.plot.x(point.x) - offsetX) ** 2 + (this.plot.y(point.y) - offsetY) ** 2;
      if (distance < least) [best, least] = [point, distance];
    }
    return best;
  }

  #zoomAt(event) {
    event.preventDefault();
    const { plot } = this;
    const factor = this.#zoom / clamp(this.#zoom / wheelFactor(event), 0.5, 200);
    const around = (range, fixed) => range.map((edge) => fixed + (edge - fixed) * factor);
    this.#zoom /= factor;
    this.#move(around(plot.xRange, plot.xValue(event.offsetX)), around(plot.yRange, plot.yValue(event.offsetY)));
  }

  #pan(press) {
    const { xRange, yRange, width, height } = this.plot;
    const shifted = ([low, high], share) => [low, high].map((edge) => edge + share * (high - low));
    const move = (x, y) =>
      this.#move(shifted(xRange, (press.offsetX - x) / width), shifted(yRange, (y - press.offsetY) / height));
    drag(press, { move });
  }

  #drawLasso(press, onLasso, click) {
    const corners = [{ x: press.offsetX, y: press.offsetY }];
    const { plot } = this;
    drag(press, {
      click,
      move: (x, y) => {
        if (Math.hypot(x - corners.at(-1).x, y - corners.at(-1).y) > 4) corners.push({ x, y });
        this.#lasso = corners;
        plot.redraw();
      },
      end: () => {
        this.#lasso = null;
        onLasso(
          this.points.filter((point) => isInside(plot.x(point.x), plot.y(point.y), corners)),
          press.shiftKey,
        );
      },
    });
  }

  #paintSheet(width, height) {
    const image = new ImageData(width, height);
    const pixels = new Uint32Array(image.data.buffer);
    const crowding = Math.sqrt(this.points.length / this.#zoom);
    const radius = clamp(90 / crowding, 1, 4.5) * devicePixelRatio;
    const reach = Math.ceil(radius);
    const disc = [];
    for (let down = -reach; down <= reach; down++) {
      for (let across = -reach; across <= reach; across++) {
        if (Math.hypot(across, down) <= radius) disc.push(down * width + across);
      }
    }
    const [[left, right], [low, high]] = [this.plot.xRange, this.plot.yRange];
    const paint = (points, mask) => {
      for (const point of points) {
        const column = Math.round(((point.x - left) / (right - left)) * width);
        const row = Math.round(((high - point.y) / (high - low)) * height);
        if (column < reach || column >= width - reach || row < reach || row >= height - reach) continue;
        for (const offset of disc) pixels[row * width + column + offset] = point.pixel & mask;
      }
    };
    paint(this.points, this.selected.size ? FADED : -1);
    paint(this.selected, -1);
    Object.assign(this.#sheet, { width, height }).getContext("2d").putImageData(image, 0, 0);
    this.#isSheetStale = false;
  }

  #draw() {
    const { plot } = this;
    const { context } = plot;
    const [width, height] = [plot.width, plot.height].map((pixels) => Math.round(pixels * devicePixelRatio));
    if (this.#isSheetStale || width !== this.#sheet.width || height !== this.#sheet.height)
      this.#paintSheet(width, height);
    context.drawImage(this.#sheet, plot.left, plot.top, plot.width, plot.height);
    frame(plot);
    xAxis(plot, this.#titles[0]);
    yAxis(plot, this.#titles[1]);

    Object.assign(context, { strokeStyle: colours.ink, fillStyle: "#0072b214", lineWidth: 1.5 });
    context.beginPath();
    if (this.#hovered) context.arc(plot.x(this.#hovered.x), plot.y(this.#hovered.y), 7, 0, 2 * Math.PI);
    for (const corner of this.#lasso ?? []) context.lineTo(corner.x, corner.y);
    context.closePath();
    context.fill();
    context.stroke();
  }
}
