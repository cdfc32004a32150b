// Placing the map's labels so that none covers another, or a symbol.

import { svg } from "./dom.js";

const FONTS = { "": "11px", quiet: "10px", dead: "bold 11px", fault: "bold 11px" };
const [ASCENT, HEIGHT, LONGEST] = [10.5, 13.5, 20];
const SIDES = [[0, 1], [1, 0], [-1, 0], [0, -1], [1, 0.7], [-1, 0.7], [1, -0.7], [-1, -0.7], [0.5, 1], [-0.5, 1], [0.5, -1], [-0.5, -1]];
const ruler = document.createElement("canvas").getContext("2d");

// Add labels in order of importance. One that finds no room is left out, until a zoom makes some.
export class Labels {
  elements = [];
  boxes = [];

  constructor(element) {
    this.family = getComputedStyle(element).fontFamily;
    this.bounds = [element.clientWidth, element.clientHeight];
  }

  // Keeps labels off a symbol, given its centre and half its width and height.
  keepClear([x, y], across, up = across) {
    this.boxes.push([x - across, y - up, x + across, y + up]);
  }

  // Writes below a symbol of some radius, or failing that on another side of it.
  beside(words, [x, y], radius, kind = "") {
    const [dx, dy] = [radius + this.width(words, kind) / 2 + 1, radius + HEIGHT / 2 + 1];
    return this.at(words, SIDES.map(([right, down]) => [x + right * dx, y + down * dy]), kind);
  }

  // Writes at the first of these centres that has room, and says whether any had.
  at(words, centres, kind = "") {
    const [across, up] = [this.width(words, kind) / 2, HEIGHT / 2];
    const free = ([x, y]) =>
      x > across && y > up && x + across < this.bounds[0] && y + up < this.bounds[1] &&
      !this.boxes.some(([left, top, right, bottom]) =>
        x - across < right && x + across > left && y - up < bottom && y + up > top);
    const centre = centres.find(free);
    if (!centre) return false;
    this.keepClear(centre, across, up);
    const place = { x: centre[0], y: centre[1] - up + ASCENT, class: kind, "text-anchor": "middle" };
    this.elements.push(svg("text", place, shortened(words)));
    return true;
  }

  width(words, kind) {
    ruler.font = `${FONTS[kind]} ${this.family}`;
    return ruler.measureText(shortened(words)).width + 3;
  }
}

const shortened = (words) => (words.length > LONGEST ? `${words.slice(0, LONGEST - 1)}…` : words);
