// A canvas that follows its box and the screen's resolution, and is drawn at most once a frame.

import { on } from "./state.js";

const style = getComputedStyle(document.documentElement);
export const colours = Object.fromEntries(
  ["ink", "muted", "line", "page", "blue", "sky", "green", "red", "grey"].map((name) => [
    name,
    style.getPropertyValue(`--${name}`).trim(),
  ]),
);
export const statusColours = { unreviewed: colours.blue, kept: colours.green, rejected: colours.grey };
export const SELECTION_TINT = "#e69f0028";

export class Plot {
  #isDue = false;

  /** `draw(plot)` runs after any of `events`. `margins` surround the frame, in which data are drawn. */
  constructor(canvas, margins, events, draw) {
    Object.assign(this, { canvas, margins, draw, context: canvas.getContext("2d") });
    new ResizeObserver(() => this.redraw()).observe(canvas);
    if (events) on(events, () => this.redraw());
  }

  get left() {
    return this.margins.left;
  }
  get top() {
    return this.margins.top;
  }
  get width() {
    return this.right - this.left;
  }
  get height() {
    return this.bottom - this.top;
  }

  redraw() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      const { canvas, context, margins } = this;
      const { clientWidth, clientHeight } = canvas;
      Object.assign(this, { right: clientWidth - margins.right, bottom: clientHeight - margins.bottom });
      if (this.width < 1 || this.height < 1) return;
      // Setting the size also clears the canvas and its settings.
      canvas.width = Math.round(clientWidth * devicePixelRatio);
      canvas.height = Math.round(clientHeight * devicePixelRatio);
      context.scale(canvas.width / clientWidth, canvas.height / clientHeight);
      context.font = "12px system-ui, sans-serif";
      this.draw(this);
    });
  }

  setRanges(xRange, yRange = [0, 1]) {
    Object.assign(this, { xRange, yRange });
  }

  x(value) {
    return this.left + ((value - this.xRange[0]) / (this.xRange[1] - this.xRange[0])) * this.width;
  }
  y(value) {
    return this.bottom - ((value - this.yRange[0]) / (this.yRange[1] - this.yRange[0])) * this.height;
  }
  xValue(x) {
    return this.xRange[0] + ((x - this.left) / this.width) * (this.xRange[1] - this.xRange[0]);
  }
  yValue(y) {
    return this.yRange[0] + ((this.bottom - y) / this.height) * (this.yRange[1] - this.yRange[0]);
  }

  clipped(draw, top = this.top) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(this.left, top, this.width, this.bottom - top);
    this.context.clip();
    draw();
    this.context.restore();
  }

  fill(colour, x, y, width, height) {
    this.context.fillStyle = colour;
    this.context.fillRect(x, y, width, height);
  }

  /** Bars for things with a start and an end. None is thinner than a pixel, and no pixel is painted twice. */
  spans(items, colour, y, height) {
    let reached = -Infinity;
    for (const { start_s, end_s } of items) {
      const left = Math.max(Math.round(this.x(start_s)), this.left);
      const right = Math.min(Math.max(Math.round(this.x(end_s)), left + 1), this.right);
      if (right > reached) this.fill(colour, left, y, right - left, height);
      reached = Math.max(reached, right);
    }
  }

  text(text, x, y, { align = "center", colour = colours.muted, upright = false } = {}) {
    const { context } = this;
    context.save();
    Object.assign(context, { textAlign: align, textBaseline: "middle", fillStyle: colour });
    context.translate(x, y);
    if (upright) context.rotate(-Math.PI / 2);
    context.fillText(text, 0, 0);
    context.restore();
  }

  message(text, colour = colours.muted) {
    this.text(text, this.left + this.width / 2, this.top + this.height / 2, { colour });
  }
}
