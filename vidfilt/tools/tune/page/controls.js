// The controls, made from what the server says of each preset.

import { $, make } from "./common.js";

export class Controls {
  // `changed` is called with whether more changes are to come, as while a slider is dragged.
  constructor(about, changed) {
    this.presets = about.presets;
    this.changed = changed;
    $("preset").append(...this.presets.map(({ name }) => new Option(name, name)));
    if (this.presets.length === 1) $("presets").querySelector("label").textContent = "Pipeline";
    $("preset").onchange = () => {
      // A stage's own values are part of what a preset is, so only the pipeline's parameters go along.
      const values = Object.entries(this.values).filter(([key]) => !key.includes("."));
      this.use({ preset: $("preset").value, values: Object.fromEntries(values) });
    };
    $("reset").onclick = () => this.use({ preset: this.preset.name, values: {} });
    this.show(about.setting);
  }

  get setting() {
    return { preset: this.preset.name, values: { ...this.values } };
  }

  use(setting) {
    this.show(setting);
    this.changed(false);
  }

  show({ preset, values }) {
    this.preset = this.presets.find(({ name }) => name === preset);
    const { controls, description } = this.preset;
    const settable = (key) => controls.some((each) => each.key === key && each.kind !== "fixed");
    this.values = Object.fromEntries(Object.entries(values).filter(([key]) => settable(key)));
    this.rows = new Map();
    this.lastKey = null;
    $("preset").value = preset;
    $("description").textContent = description;
    const staged = controls.filter(({ key }) => key.includes("."));
    const own = controls.filter((each) => !staged.includes(each) && (each.kind !== "fixed" || each.default));
    $("parameters").replaceChildren(...own.map((each) => this.row(each)));
    const stages = [...new Set(staged.map(({ key }) => key.split(".")[0]))];
    $("stages").lastChild.replaceChildren(...stages.flatMap((stage) => [
      make("h3", { textContent: stage }),
      ...staged.filter(({ key }) => key.startsWith(`${stage}.`)).map((each) => this.row(each)),
    ]));
    $("stages").hidden = !stages.length;
    $("stages").open ||= !own.length;
  }

  row(control) {
    const id = `control-${control.key}`, name = control.key.split(".").at(-1).replaceAll("_", " ");
    const value = this.values[control.key] ?? control.default;
    const set = (text, ongoing) => {
      if (text === control.default || text === "") delete this.values[control.key];
      else this.values[control.key] = text;
      this.lastKey = control.key;
      this.changed(ongoing);
    };
    const inputs = { number: numberInputs, choice: choiceInputs, fixed: fixedInputs }[control.kind](control, value, set);
    inputs.at(-1).id = id;
    if (inputs.length > 1) inputs[0].setAttribute("aria-label", `${name} slider`);
    inputs.forEach((input) => input.setAttribute("aria-describedby", `${id}-help ${id}-error`));
    const row = make(
      "div", { className: "control" }, make("label", { htmlFor: id, textContent: name }), ...inputs,
      make("p", { id: `${id}-error`, className: "error", role: "alert" }),
      make("p", { id: `${id}-help`, className: "help", textContent: control.help }),
    );
    this.rows.set(control.key, row);
    return row;
  }

  // A refusal that names no control goes beside the one that was changed last. Null clears it.
  complain(refusal) {
    const guilty = refusal && (this.rows.get(refusal.key ?? this.lastKey) ?? $("presets"));
    for (const row of [$("presets"), ...this.rows.values()]) {
      row.querySelector(".error").textContent = row === guilty ? refusal.message : "";
      row.querySelector("label").control.setAttribute("aria-invalid", row === guilty);
    }
    if (guilty && $("stages").contains(guilty)) $("stages").open = true;
  }
}

function numberInputs(control, value, set) {
  const box = make("input", { type: "text", inputMode: "decimal", autocomplete: "off", value, placeholder: control.default || "–" });
  const slider = make("input", { type: "range" });
  if (control.slider) [slider.min, slider.max, slider.step] = control.slider;
  const follow = () => {
    const number = Number.parseFloat(box.value || control.default);
    if (number > slider.max && number <= (control.bounds[1] ?? Infinity)) slider.max = number;
    slider.value = Number.isNaN(number) ? slider.min : number;
    slider.classList.toggle("unset", Number.isNaN(number));
  };
  box.onchange = () => {
    follow();
    set(box.value.trim(), false);
  };
  slider.oninput = slider.onchange = (event) => {
    slider.classList.remove("unset");
    set((box.value = slider.value), event.type === "input");
  };
  follow();
  return control.slider ? [slider, box] : [box];
}

function choiceInputs(control, value, set) {
  const words = [...new Set([...(control.optional ? [""] : []), ...control.words, value])];
  const select = make("select", {}, ...words.map((word) => new Option(word || "–", word)));
  select.value = value;
  select.onchange = () => set(select.value, false);
  return [select];
}

function fixedInputs(control, value) {
  return [make("output", { className: "dim", textContent: value, title: "Set this on the command line." })];
}
