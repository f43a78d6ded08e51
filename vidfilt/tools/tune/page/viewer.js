// The picture: where it lies on the screen, and its two sides. Both are drawn on one canvas, so they cannot drift apart.

import { $, clamp } from "./common.js";

const ZOOMS = ["fit", 1, 2, 3, 4, 8, 16, 32];
const PAN_STEP = 80; // pixels of the screen

export class Viewer {
  // `moved` is called when another area of the picture has come into view, with whether more moving is to come.
  constructor(moved) {
    this.moved = moved;
    this.canvas = $("picture");
    this.context = this.canvas.getContext("2d");
    this.sides = [null, null]; // each an area and an image of it
    this.wipe = 50;
    this.flipped = null; // or the one side that shows
    $("zoom").append(...ZOOMS.map((zoom) => new Option(zoom === "fit" ? "Fit" : `${zoom}×`, zoom)));
    $("zoom").onchange = () => this.zoomTo(ZOOMS[$("zoom").selectedIndex]);
    this.resize();
    new ResizeObserver(() => this.resize()).observe(this.canvas);
    this.followPointer();
    this.followDivider();
  }

  resize() {
    const box = this.canvas.getBoundingClientRect();
    this.canvas.width = Math.round(box.width * devicePixelRatio);
    this.canvas.height = Math.round(box.height * devicePixelRatio);
    if (this.clip) this.move(true);
  }

  // A picture that is too large starts at its own size, since shrinking it would hide the noise.
  setClip(clip) {
    const same = this.clip?.width === clip.width && this.clip.height === clip.height;
    this.clip = clip;
    if (same) return;
    this.centre = [clip.width / 2, clip.height / 2];
    this.zoom = ZOOMS.slice(1, 5).findLast((zoom) => this.scaleAt(zoom) <= this.scaleAt("fit")) ?? 1;
    this.sides = [null, null];
    $("zoom").value = this.zoom;
  }

  // Of the screen's own pixels to one of the picture's. Except to fit, it is whole, so that all come out alike.
  scaleAt(zoom) {
    if (zoom !== "fit") return Math.max(1, Math.round(zoom * devicePixelRatio));
    const size = [this.clip.width * this.clip.aspect, this.clip.height];
    if (this.clip.turn.transposed) size.reverse();
    return Math.min(this.canvas.width / size[0], this.canvas.height / size[1]) || 1;
  }

  get matrix() {
    const { transposed, across, down } = this.clip.turn;
    const matrix = new DOMMatrix().translate(this.canvas.width / 2, this.canvas.height / 2).scale(this.scaleAt(this.zoom))
      .multiply(new DOMMatrix(transposed ? [0, down, across, 0, 0, 0] : [across, 0, 0, down, 0, 0]))
      .scale(this.clip.aspect, 1).translate(-this.centre[0], -this.centre[1]);
    [matrix.e, matrix.f] = [Math.round(matrix.e), Math.round(matrix.f)];
    return matrix;
  }

  toPicture(x, y) {
    const point = this.matrix.inverse().transformPoint({ x, y });
    return [point.x, point.y];
  }

  // Left, top, width and height of what is in view, in the picture's pixels.
  get area() {
    const [a, b] = [this.toPicture(0, 0), this.toPicture(this.canvas.width, this.canvas.height)];
    const [[left, width], [top, height]] = [this.clip.width, this.clip.height].map((size, axis) => {
      const low = clamp(Math.floor(Math.min(a[axis], b[axis]) + 1e-6), 0, size - 1);
      return [low, clamp(Math.ceil(Math.max(a[axis], b[axis]) - 1e-6), low + 1, size) - low];
    });
    return [left, top, width, height];
  }

  move(ongoing) {
    const [a, b] = [this.toPicture(0, 0), this.toPicture(this.canvas.width, this.canvas.height)];
    this.centre = [this.clip.width, this.clip.height].map((size, axis) => {
      const half = Math.min(size, Math.abs(a[axis] - b[axis])) / 2;
      return clamp(this.centre[axis], half, size - half);
    });
    this.paint();
    this.moved(ongoing);
  }

  pan(x, y, ongoing) {
    const [a, b] = [this.toPicture(0, 0), this.toPicture(x * devicePixelRatio, y * devicePixelRatio)];
    this.centre = this.centre.map((value, axis) => value + b[axis] - a[axis]);
    this.move(ongoing);
  }

  panBy(across, down) {
    this.pan(across * PAN_STEP, down * PAN_STEP, true);
  }

  // The picture's point under `at` stays there.
  zoomTo(zoom, at = [this.canvas.width / 2, this.canvas.height / 2]) {
    if (!this.clip) return;
    const before = this.toPicture(...at);
    $("zoom").value = this.zoom = zoom;
    const after = this.toPicture(...at);
    this.centre = this.centre.map((value, axis) => value + before[axis] - after[axis]);
    this.move(true);
  }

  zoomBy(step, at) {
    const now = this.scaleAt(this.zoom), sorted = ZOOMS.toSorted((a, b) => step * (this.scaleAt(a) - this.scaleAt(b)));
    this.zoomTo(sorted.find((zoom) => step * (this.scaleAt(zoom) - now) > 0) ?? this.zoom, at);
  }

  followPointer() {
    const place = (event) => [event.offsetX * devicePixelRatio, event.offsetY * devicePixelRatio];
    let last = null, turned = 0;
    this.canvas.onpointerdown = (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      last = event;
    };
    this.canvas.onpointermove = (event) => {
      if (!this.clip) return;
      if (last) this.pan(last.clientX - event.clientX, last.clientY - event.clientY, true);
      last &&= event;
      this.tellPixel(...place(event));
    };
    this.canvas.onpointerup = this.canvas.onpointercancel = () => { last = null; };
    this.canvas.onpointerleave = () => { $("pixel").textContent = ""; };
    this.canvas.onwheel = (event) => {
      event.preventDefault();
      if (!this.clip || event.timeStamp - turned < 150) return; // a touchpad sends many small turns
      turned = event.timeStamp;
      this.zoomBy(event.deltaY < 0 ? 1 : -1, place(event));
    };
  }

  tellPixel(x, y) {
    const [red, green, blue, alpha] = this.context.getImageData(x, y, 1, 1).data;
    const place = this.toPicture(Math.floor(x) + 0.5, Math.floor(y) + 0.5).map(Math.floor);
    $("pixel").textContent = alpha ? `${place.join(", ")}: RGB ${red} ${green} ${blue}` : "";
  }

  followDivider() {
    const divider = $("divider");
    const wipeTo = (share) => {
      this.wipe = clamp(share, 0, 100);
      this.paint();
    };
    divider.onpointerdown = (event) => divider.setPointerCapture(event.pointerId);
    divider.onpointermove = (event) => {
      const box = this.canvas.getBoundingClientRect();
      if (divider.hasPointerCapture(event.pointerId)) wipeTo((100 * (event.clientX - box.left)) / box.width);
    };
    divider.onkeydown = (event) => {
      const step = { ArrowLeft: -2, ArrowRight: 2, Home: -100, End: 100 }[event.key];
      if (!step) return;
      event.preventDefault();
      wipeTo(this.wipe + step);
    };
  }

  paint() {
    const { context, canvas } = this, share = this.flipped === null ? this.wipe : 100 * (1 - this.flipped);
    const edges = [0, Math.round((canvas.width * share) / 100), canvas.width];
    context.clearRect(0, 0, canvas.width, canvas.height);
    this.sides.forEach((side, number) => {
      if (!side) return;
      context.save();
      context.beginPath();
      context.rect(edges[number], 0, edges[number + 1] - edges[number], canvas.height);
      context.clip();
      context.imageSmoothingEnabled = this.scaleAt(this.zoom) < 1;
      context.imageSmoothingQuality = "high";
      context.setTransform(this.matrix);
      context.drawImage(side.image, side.area[0], side.area[1]);
      context.restore();
    });
    $("divider").hidden = this.flipped !== null;
    $("divider").style.left = `${this.wipe}%`;
    $("divider").setAttribute("aria-valuenow", Math.round(this.wipe));
    $("left-tag").hidden = share === 0;
    $("right-tag").hidden = share === 100;
  }
}
