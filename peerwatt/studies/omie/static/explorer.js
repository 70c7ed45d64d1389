"use strict";
// The OMIE page. One refresh runs at a time, and it repeats until it has caught up with the
// controls, so a slow answer never lands on top of a newer one.

const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");
const NUMBERS = ["scale", "add", "shift"];
const answered = {};
let refreshing = false;
let dirty = false;

async function ask(path, query) {
  let response;
  try {
    response = await fetch(`api/${path}?${query}`);
  } catch {
    throw new Error("The dashboard does not answer. Is it still running?");
  }
  const body = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(body.error ?? `The dashboard answered ${response.status}.`);
  return body;
}

// Asks only if the question differs from the one last answered.
async function update(path, values, show) {
  const query = String(new URLSearchParams(values));
  if (answered[path] === query) return;
  delete answered[path];
  show(await ask(path, query));
  answered[path] = query;
}

function fillMenu(id, options, fallback) {
  const menu = byId(id);
  const previous = menu.value;
  menu.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  const values = options.map(([value]) => String(value));
  menu.value = values.includes(previous) ? previous : values.at(fallback);
}

// Drawing into the charts that are there keeps a slider smooth, and keeps the user's zoom.
function drawCharts(parent, charts) {
  const nodes = parent.querySelectorAll(".chart");
  if (nodes.length !== charts.length) return drawParts(parent, charts);
  charts.forEach((chart, position) => {
    nodes[position].previousElementSibling.textContent = chart.title;
    plot(nodes[position], chart);
  });
}

async function catchUp() {
  const twice = (text) => [text, text];
  await update("datasets", {}, ({ datasets }) => {
    if (!datasets.length) throw new Error("There is no data set. Make one with peerwatt omie import.");
    fillMenu("dataset", datasets.map((name, position) => [position, name]), 0);
  });
  const query = { dataset: byId("dataset").value };
  await update("days", query, ({ days }) => fillMenu("day", days.map(twice), -1));
  query.day = byId("day").value;
  await update("menus", query, ({ periods, technologies }) => {
    const options = periods.map(([period, start]) => [period, `${period} (${start})`]);
    fillMenu("period", options, Math.floor(periods.length / 2));
    fillMenu("technology", technologies.map(twice), 0);
  });
  query.period = byId("period").value;
  query.technology = byId("technology").value;
  const change = { naive: Number(byId("naive").checked) };
  for (const id of NUMBERS) change[id] = byId(id).value || byId(id).defaultValue;
  await update("whatif", { ...query, ...change }, ({ figures, charts, notes }) => {
    drawParts(byId("figures"), figures);
    drawCharts(byId("charts"), charts);
    drawParts(byId("notes"), notes);
  });
  await update("bids", query, ({ parts }) => drawParts(byId("bids"), parts));
}

async function refresh() {
  dirty = true;
  if (refreshing) return;
  refreshing = true;
  main.ariaBusy = "true";
  while (dirty) {
    dirty = false;
    const problem = await catchUp().then(() => "", (error) => error.message);
    byId("problem").textContent = problem;
    byId("problem").hidden = !problem;
    main.classList.toggle("stale", Boolean(problem));
  }
  main.ariaBusy = "false";
  refreshing = false;
}

for (const id of NUMBERS) {
  const [box, slider] = [byId(id), byId(`${id}-slider`)];
  slider.addEventListener("input", () => { box.value = slider.value; });
  box.addEventListener("input", () => { slider.value = box.value || box.defaultValue; });
}
byId("undo").addEventListener("click", () => {
  for (const id of NUMBERS) byId(id).value = byId(`${id}-slider`).value = byId(id).defaultValue;
  refresh();
});
byId("controls").addEventListener("input", refresh);
byId("controls").addEventListener("submit", (event) => event.preventDefault());
refresh();
