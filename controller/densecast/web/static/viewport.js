// Panning and zooming the map, by pointer, Ctrl and the wheel, buttons and keys; and telling a tap from a drag.

const MARGIN = 32;
const TOP_MARGIN = 56; // Room for a pile of dead revenue, and its figure.
const MOST_TAP_MOVEMENT = 6;
const ARROWS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };

export class Viewport {
  constructor(element, onChange, onTap) {
    Object.assign(this, { element, onChange, scale: 1, x: 0, y: 0 });
    element.addEventListener("keydown", (event) => {
      if (!event.ctrlKey && !event.metaKey && this.press(event.key)) event.preventDefault();
    });
    element.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // The wheel alone scrolls the page.
      const box = element.getBoundingClientRect();
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, event.clientX - box.x, event.clientY - box.y);
    }, { passive: false });
    element.addEventListener("pointermove", (event) => {
      if (event.buttons === 1) this.pan(event.movementX, event.movementY);
    });
    element.addEventListener("pointerdown", (event) => (this.pressed = event));
    element.addEventListener("pointerup", ({ button, clientX, clientY }) => {
      const box = element.getBoundingClientRect();
      const movement = Math.hypot(clientX - this.pressed?.clientX, clientY - this.pressed?.clientY);
      if (button === 0 && movement <= MOST_TAP_MOVEMENT) onTap([clientX - box.x, clientY - box.y]);
    });
    new ResizeObserver(onChange).observe(element);
  }

  toScreen([x, y]) {
    const { clientWidth: width, clientHeight: height } = this.element;
    return [
      this.x + this.scale * (MARGIN + x * (width - 2 * MARGIN)),
      this.y + this.scale * (TOP_MARGIN + y * (height - TOP_MARGIN - MARGIN)),
    ];
  }

  press(key) {
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5, 0: 0 }[key];
    if (key in ARROWS) this.pan(...ARROWS[key]);
    else if (factor !== undefined) this.zoom(factor, this.element.clientWidth / 2, this.element.clientHeight / 2);
    return key in ARROWS || factor !== undefined;
  }

  zoom(factor, x, y) {
    const before = this.scale;
    this.scale = Math.min(40, Math.max(1, before * factor));
    const growth = this.scale / before - 1;
    this.pan((this.x - x) * growth, (this.y - y) * growth);
  }

  pan(dx, dy) {
    const within = (value, size) => Math.min(0, Math.max(size * (1 - this.scale), value));
    this.x = within(this.x + dx, this.element.clientWidth);
    this.y = within(this.y + dy, this.element.clientHeight);
    this.element.classList.toggle("zoomed", this.scale > 1);
    this.onChange();
  }
}
