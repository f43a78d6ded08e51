// What is taken away: the command, the YAML, or the whole job.

import { $, ask, make, wording } from "./common.js";

export class Keep {
  // `ended` is called after a job, since the next one may need another name.
  constructor(ended) {
    this.ended = ended;
    $("copy").onclick = async () => {
      getSelection().selectAllChildren($("command"));
      await navigator.clipboard.writeText($("command").textContent);
      $("copy").textContent = "Copied";
      setTimeout(() => { $("copy").textContent = "Copy command"; }, 1500);
    };
    $("save").onclick = () => {
      const href = URL.createObjectURL(new Blob([$("yaml").textContent], { type: "application/yaml" }));
      make("a", { href, download: "tuned.yaml" }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    };
    $("run").onclick = () => this.follow(this.setting);
    $("cancel").onclick = () => ask("cancel", {});
    this.follow(); // the page may have been opened again while a job runs
  }

  offer(setting, { command, yaml, output }) {
    this.setting = setting;
    $("command").textContent = command;
    $("yaml").textContent = yaml;
    if (!this.told) $("job").textContent = `It would write ${output}`;
    this.allow(true);
  }

  // Nothing can be kept while a control holds a bad value.
  allow(allowed) {
    this.allowed = allowed;
    $("copy").disabled = $("save").disabled = !allowed;
    $("run").disabled = !allowed || this.running;
  }

  async follow(setting) {
    try {
      let job = await ask("job", setting);
      if (job.state === "none") return;
      for (this.show(job); job.state === "running"; this.show(job)) {
        await new Promise((resolve) => setTimeout(resolve, 300));
        job = await ask("job");
      }
      this.ended();
    } catch (error) {
      this.show({ state: "failed", message: wording(error) });
    }
  }

  show({ state, output, done, total, seconds, message }) {
    const focused = [$("run"), $("cancel")].includes(document.activeElement);
    this.told = true;
    this.running = state === "running";
    this.allow(this.allowed);
    $("cancel").hidden = $("progress").hidden = !this.running;
    if (focused) $(this.running ? "cancel" : "run").focus();
    if (total) Object.assign($("progress"), { max: total, value: done });
    else $("progress").removeAttribute("value");
    const left = total > done && seconds > 2 ? Math.round((seconds * (total - done)) / done) : 0;
    const wait = left ? `, about ${left < 90 ? `${left} s` : `${Math.round(left / 60)} min`} left` : "";
    $("job").textContent = {
      running: `Writing ${output}: ${done}${total ? ` of ${total}` : ""} frames${wait}`,
      done: `Wrote ${done} frames to ${output}. ${message}`,
      cancelled: "Cancelled. Nothing was written.",
      failed: `The job failed: ${message}`,
    }[state];
  }
}
