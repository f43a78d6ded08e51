// Talking to the server. Names and messages only ever reach the page as textContent.

export const $ = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// `key` is that of the control at fault, if one is.
export class Refusal extends Error {
  constructor({ error, key }) {
    super(error);
    this.key = key;
  }
}

export function wording(error) {
  return error instanceof Refusal ? error.message : "vidfilt tune does not answer. Is it still running?";
}

async function send(name, body, signal) {
  const response = await fetch(name, body ? { method: "POST", body: JSON.stringify(body), signal } : { signal });
  if (!response.ok) throw new Refusal(await response.json());
  return response;
}

export async function ask(name, body, signal) {
  return (await send(name, body, signal)).json();
}

// Each part of a view is the lengths of its JSON and of its RGBA pixels, and then both.
export async function* pictures(looking, signal) {
  const reader = (await send("view", looking, signal)).body.getReader();
  let rest = new Uint8Array();

  async function take(length) {
    const bytes = new Uint8ClampedArray(length);
    for (let filled = 0; filled < length;) {
      if (!rest.length && !(rest = (await reader.read()).value)) return null;
      const part = rest.subarray(0, length - filled);
      bytes.set(part, filled);
      filled += part.length;
      rest = rest.subarray(part.length);
    }
    return bytes;
  }

  for (let head; (head = await take(8));) {
    const lengths = new DataView(head.buffer);
    const facts = JSON.parse(new TextDecoder().decode(await take(lengths.getUint32(0, true))));
    if (facts.error) throw new Refusal(facts);
    const pixels = new ImageData(await take(lengths.getUint32(4, true)), looking.area[2]);
    yield { ...facts, image: await createImageBitmap(pixels, { colorSpaceConversion: "none" }) };
  }
}
