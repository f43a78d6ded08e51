// The cuts and the noise's level, which the server finds little by little.

import { $, ask } from "./common.js";

const [WIDTH, HEIGHT] = [1000, 100];

export class Timeline {
  cuts = []; // as shares of the file's length

  async follow() {
    for (;;) {
      const facts = await ask("timeline");
      this.draw(facts);
      if (facts.done) return;
      await new Promise((resolve) => setTimeout(resolve, 600));
    }
  }

  draw({ cuts, noise, read, total, done, problem }) {
    const x = (frame) => (WIDTH * frame) / Math.max(1, total - 1);
    const levels = noise.map(([, sigma]) => sigma), most = Math.max(...levels), top = Math.max(1, 1.2 * most);
    const y = (sigma) => HEIGHT * (1 - sigma / top);
    // Between two measurements the level steps at a cut, if there is one, and drifts if not.
    const points = noise.flatMap(([frame, sigma], number) => {
      const [before, old] = noise[number - 1] ?? [frame], cut = cuts.find((each) => before < each && each <= frame);
      return [...(cut ? [[x(cut), y(old)], [x(cut), y(sigma)]] : []), [x(frame), y(sigma)]];
    });
    if (points.length) {
      const end = done ? WIDTH + 2 : points.at(-1)[0];
      const outline = [[-2, HEIGHT + 9], [-2, points[0][1]], ...points, [end, points.at(-1)[1]], [end, HEIGHT + 9]];
      $("level").setAttribute("d", `M${outline.join("L")}`);
    }
    $("cuts").setAttribute("d", cuts.map((frame) => `M${x(frame)},0V${HEIGHT}`).join(""));
    $("unread").setAttribute("x", done ? WIDTH : x(read));
    this.cuts = cuts.map((frame) => frame / total);
    const range = [...new Set([Math.min(...levels), most].map((sigma) => sigma.toFixed(1)))].join(" to ");
    const found = `${cuts.length} cut${cuts.length === 1 ? "" : "s"}`;
    const rest = done ? "" : ` in the first ${Math.floor((100 * read) / total)}%`;
    $("survey").textContent = `${levels.length ? `Noise σ ${range}. ` : ""}${found}${rest}. ${problem}`;
  }
}
