"use strict";
// Draws the parts that report.py describes. Users' text enters the page only through
// textContent or chartText.

const COLOURS = ["#2f7ed8", "#e8862d", "#2ca37a", "#d6455d", "#8e6bd1", "#b59a1f", "#2aa7bd",
  "#d06fb0", "#7d8a99", "#8a6248"];
const darkScheme = matchMedia("(prefers-color-scheme: dark)");

function element(tag, className, text) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  if (text !== undefined) node.textContent = text;
  return node;
}

// Plotly reads a subset of HTML in every label.
function chartText(text) {
  return String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
}

function plotlyTrace(trace, position, chart) {
  const colour = COLOURS[position % COLOURS.length];
  const base = {
    name: chartText(trace.name),
    x: trace.x.map((value) => (typeof value === "string" ? chartText(value) : value)),
    y: trace.y,
    marker: { color: colour, size: 5 },
  };
  if (trace.style === "bar") return { ...base, type: "bar" };
  const line = { color: colour, width: 1.8 };
  if (trace.style === "dashed") line.dash = "dash";
  if (trace.style === "step") line.shape = "hv";
  const dots = trace.style === "points" || trace.y.length === 1;
  const scatter = { ...base, type: "scatter", mode: dots ? "markers" : "lines", line };
  if (trace.style !== "area") return scatter;
  return chart.stacked ? { ...scatter, stackgroup: "areas" } : { ...scatter, fill: "tozeroy" };
}

function plot(node, chart) {
  node.chart = chart;
  const style = getComputedStyle(document.documentElement);
  const grid = style.getPropertyValue("--line").trim();
  const axis = (label) => ({
    title: { text: chartText(label), standoff: 8 },
    gridcolor: grid, zerolinecolor: grid, automargin: true,
  });
  const legend = chart.traces.length > 1 && chart.traces.length <= 16;
  const layout = {
    height: 340,
    margin: { l: 10, r: 10, t: 10, b: 10 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: style.getPropertyValue("--text").trim(), family: "system-ui, sans-serif" },
    xaxis: axis(chart.x_label),
    yaxis: { ...axis(chart.y_label), type: chart.log_y ? "log" : "linear", exponentformat: "e" },
    barmode: chart.stacked ? "relative" : "group",
    showlegend: legend,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    uirevision: chart.title,
  };
  const traces = chart.traces.map((trace, position) => plotlyTrace(trace, position, chart));
  return Plotly.react(node, traces, layout, { responsive: true, displayModeBar: false });
}

function card(title) {
  const node = element("section", "card");
  node.append(element("h2", "", title));
  return node;
}

const DRAW = {
  chart(parent, part) {
    const area = element("div", "chart");
    parent.appendChild(card(part.title)).append(area);
    // The grid settles its columns only once every card is in it.
    queueMicrotask(() => plot(area, part));
  },
  table(parent, part) {
    const table = element("table");
    const fill = (row, tag, cells) => cells.forEach((cell, position) =>
      row.append(element(tag, position < part.text_columns ? "" : "number", cell)));
    fill(table.createTHead().insertRow(), "th", part.columns);
    const body = table.createTBody();
    for (const cells of part.rows) fill(body.insertRow(), "td", cells);
    const node = parent.appendChild(card(part.title));
    if (part.columns.length > 5) node.classList.add("wide");
    node.appendChild(element("div", "scroll")).append(table);
  },
  figures(parent, part) {
    const list = parent.appendChild(element("dl", "figures wide"));
    for (const [label, value] of part.items) {
      list.appendChild(element("div")).append(element("dt", "", label), element("dd", "", value));
    }
  },
  note(parent, part) {
    parent.append(element("p", part.warning ? "note warning wide" : "note wide", part.text));
  },
  choice(parent, part) {
    const menu = element("select");
    part.options.forEach(([name], position) => menu.add(new Option(name, position)));
    const label = element("label", "", `${part.label} `);
    label.append(menu);
    const shown = element("div", "parts");
    parent.appendChild(element("div", "choice wide")).append(label, shown);
    menu.onchange = () => drawParts(shown, part.options[menu.value][1]);
    if (part.options.length) menu.onchange();
  },
};

function drawParts(parent, parts) {
  parent.querySelectorAll(".chart").forEach((node) => Plotly.purge(node));
  parent.replaceChildren();
  for (const part of parts) DRAW[part.kind](parent, part);
}

darkScheme.addEventListener("change", () =>
  document.querySelectorAll(".chart").forEach((node) => node.chart && plot(node, node.chart)));
