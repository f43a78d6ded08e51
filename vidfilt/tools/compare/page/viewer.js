// The wipe. Both sides are drawn on one canvas from one frame number, so they cannot drift apart.

const DIFFERENCE_GAIN = 3;
const CAPTIONS = {
  picture: "",
  removed: `What each chain took out, times ${DIFFERENCE_GAIN}. Picture that shows here is detail lost.`,
  error: `The difference from the truth, times ${DIFFERENCE_GAIN}. Flat grey is perfect.`,
};

class Viewer {
  constructor(section, table) {
    this.find = (selector) => section.querySelector(selector);
    this.table = table;
    [this.width, this.height] = table.view.size;
    this.input = table.rows.find((row) => row.isInput);
    this.truth = table.truth && { name: "truth", colour: "#ffffff", labels: {}, pictures: table.truth };
    this.sources = [...table.rows, ...(this.truth ? [this.truth] : [])];
    this.images = new Map();
    this.layers = [];
    this.centre = [0.5, 0.5];
    this.frame = null; // null shows the still
    this.turn = 0;

    const shape = (this.width * table.view.aspect) / this.height;
    this.screen = this.find(".screen");
    this.screen.style.cssText = `aspect-ratio: ${shape}; max-width: max(${76 * shape}vh, 320px)`;
    this.canvas = this.find("canvas");
    this.slider = this.find(".wipe input");
    this.slider.oninput = () => this.paint();
    this.sides = [this.find(".left"), this.find(".right")];
    this.sides.forEach((side, number) => {
      const select = side.querySelector("select");
      select.append(...this.sources.map((source) => new Option(source.name)));
      select.selectedIndex = number ? 0 : this.sources.indexOf(this.input);
      select.onchange = () => this.update();
    });
    this.find(".play").onclick = () => this.play(this.frame === null);
    this.offer("zoom");
    this.offer("show");
    this.followPointer();
    new ResizeObserver(() => this.paint()).observe(this.screen);
    this.update();
  }

  // A row of buttons, of which one is down.
  offer(name) {
    const buttons = [...this.find(`.${name}`).children];
    const choose = (chosen) => {
      this[name] = chosen.value;
      for (const button of buttons) button.setAttribute("aria-pressed", button === chosen);
    };
    for (const button of buttons) button.onclick = () => { choose(button); this.update(); };
    choose(buttons[0]);
  }

  followPointer() {
    const move = (event, pans) => {
      const box = this.canvas.getBoundingClientRect();
      if (pans) {
        const shift = [event.movementX / box.width, event.movementY / box.height];
        this.centre = this.centre.map((value, axis) => value - shift[axis] / this.zoom);
      } else {
        this.slider.value = (100 * (event.clientX - box.left)) / box.width;
      }
      this.paint();
    };
    for (const node of [this.canvas, this.find(".divider")]) {
      const pans = () => node === this.canvas && this.zoom > 1;
      node.onpointerdown = (event) => { node.setPointerCapture(event.pointerId); move(event, pans()); };
      node.onpointermove = (event) => node.hasPointerCapture(event.pointerId) && move(event, pans());
    }
  }

  play(playing) {
    clearTimeout(this.timer);
    this.find(".play").setAttribute("aria-pressed", playing);
    const advance = async () => {
      const due = performance.now() + 1000 / Math.min(Math.max(this.table.view.rate, 1), 60);
      this.frame = ((this.frame ?? -1) + 1) % this.input.pictures.loop.length;
      await this.update();
      clearTimeout(this.timer);
      if (this.frame !== null) this.timer = setTimeout(advance, due - performance.now());
    };
    this.frame = null;
    return playing ? advance() : this.update();
  }

  image({ pictures }) {
    const url = this.frame === null ? pictures.still : pictures.loop[this.frame];
    if (!this.images.has(url)) {
      const image = new Image();
      this.images.set(url, new Promise((resolve) => { image.onload = () => resolve(image); }));
      image.src = url;
    }
    return this.images.get(url);
  }

  async layer(source) {
    const pair = this.show === "removed" ? [this.input, source] : [source, this.truth];
    if (this.show === "picture" || pair[0] === pair[1]) return this.image(source); // of more use than flat grey
    const images = await Promise.all(pair.map((each) => this.image(each)));
    const canvas = Object.assign(document.createElement("canvas"), { width: this.width, height: this.height });
    const context = canvas.getContext("2d", { willReadFrequently: true });
    const [a, b] = images.map((image) => {
      context.drawImage(image, 0, 0);
      return context.getImageData(0, 0, this.width, this.height);
    });
    const pixels = a.data, others = b.data;
    for (let n = 0; n < pixels.length; n++) if (n % 4 < 3) pixels[n] = 128 + DIFFERENCE_GAIN * (pixels[n] - others[n]);
    context.putImageData(a, 0, 0);
    return canvas;
  }

  async update() {
    const turn = ++this.turn, { view, key } = this.table;
    const chosen = this.sides.map((side) => this.sources[side.querySelector("select").selectedIndex]);
    const layers = await Promise.all(chosen.map((source) => this.layer(source)));
    if (turn !== this.turn) return; // a later choice has overtaken this one
    this.layers = layers;
    this.sides.forEach((side, number) => {
      side.style.setProperty("--colour", chosen[number].colour);
      side.querySelector("output").textContent = (this.table.better[key] && chosen[number].labels[key]) || "";
    });
    const count = this.input.pictures.loop.length;
    this.find(".caption").textContent = [
      this.frame === null ? `Frame ${view.first + (count >> 1)}, as PNG.` : `Frames ${view.first} to ${view.first + count - 1}, as JPEG.`,
      view.cropped ? `The central ${this.width}×${this.height} pixels.` : "",
      CAPTIONS[this.show],
      this.zoom > 1 ? "Drag the picture to move around." : "",
    ].join(" ");
    this.paint();
  }

  paint() {
    const { canvas, zoom } = this, wipe = this.slider.value / 100, half = 0.5 / zoom;
    this.centre = this.centre.map((value) => Math.min(Math.max(value, half), 1 - half));
    this.screen.classList.toggle("zoomed", zoom > 1);
    this.find(".divider").style.left = `${100 * wipe}%`;
    canvas.width = Math.round(this.screen.clientWidth * devicePixelRatio);
    canvas.height = Math.round(this.screen.clientHeight * devicePixelRatio);
    const context = canvas.getContext("2d"), { width, height } = canvas;
    const [left, top] = [(half - this.centre[0]) * zoom * width, (half - this.centre[1]) * zoom * height];
    context.imageSmoothingEnabled = (zoom * width) / this.width < 2; // from there on, show the pixels themselves
    this.layers.forEach((layer, number) => {
      context.beginPath();
      context.rect(number * Math.round(wipe * width), 0, width, height);
      context.clip();
      context.drawImage(layer, left, top, zoom * width, zoom * height);
    });
  }
}
