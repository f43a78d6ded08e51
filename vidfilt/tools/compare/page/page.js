// One article for each clip. It is set up when it is first shown.

const tables = JSON.parse(document.getElementById("data").textContent);
const articles = [...document.querySelectorAll("article")], tabs = [...document.querySelectorAll("nav button")];
const viewers = new Map();

function showClip(number) {
  const article = articles[number], table = tables[number];
  articles.forEach((each) => { each.hidden = each !== article; });
  tabs.forEach((tab, place) => tab.setAttribute("aria-pressed", place === number));
  viewers.forEach((viewer) => viewer?.play(false));
  if (viewers.has(number) || !table.rows.length) return;
  viewers.set(number, table.view && new Viewer(article.querySelector(".viewer"), table));
  const timed = (row, name) => name !== "speed" && row.totals.speed > 0 && Number.isFinite(row.totals[name]);
  const curved = (row, name) => row.curves[name]?.some((point) => point[1] !== null);
  setUpChart(article.querySelector(".trade"), table, timed, drawTrade);
  setUpChart(article.querySelector(".curves"), table, curved, drawCurves);
}

tabs.forEach((tab, number) => { tab.onclick = () => showClip(number); });
showClip(0);
