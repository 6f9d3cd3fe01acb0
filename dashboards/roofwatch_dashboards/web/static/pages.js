// Draws a page's charts, and keeps the page up to date. Everything else is done on the server.
"use strict";

const main = document.querySelector("main");
const lost = document.getElementById("lost");
const plotlyAddress = document.currentScript.dataset.plotly;
const QUICK_MS = 1000;
const PATIENCE_MS = 15000;

let plotlyLoaded;
function loadPlotly() {
  plotlyLoaded ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: plotlyAddress });
    script.onload = resolve;
    script.onerror = (error) => {
      plotlyLoaded = undefined;
      reject(error);
    };
    document.head.append(script);
  });
  return plotlyLoaded;
}

async function draw(chart) {
  await loadPlotly();
  if (!chart.isConnected) return;
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  const colour = (name) => getComputedStyle(main).getPropertyValue(name);
  layout.font.color = colour("--muted");
  Object.assign(layout.hoverlabel, {
    bgcolor: colour("--card"), bordercolor: colour("--line"), font: { color: colour("--ink") },
  });
  layout.modebar = { bgcolor: colour("--card"), color: colour("--muted"), activecolor: colour("--ink") };
  layout.uirevision = "kept";
  // On a touch screen, a drag over a chart has to scroll the page.
  const touch = matchMedia("(pointer: coarse)").matches;
  if (touch) layout.dragmode = false;
  const isNew = !("drawn" in chart.dataset);
  await Plotly.react(chart, data, layout, {
    responsive: true,
    displaylogo: false,
    displayModeBar: touch ? false : "hover",
    modeBarButtons: [["toImage", "autoScale2d"]],
    showTips: false,
  });
  chart.dataset.drawn = "";
  if (isNew && chart.dataset.day) chart.on("plotly_click", ({ points }) => openDay(chart, points[0]));
}

function openDay(chart, point) {
  const label = new DOMParser().parseFromString(point.y, "text/html").body.textContent;
  const query = new URLSearchParams({ date: point.x.slice(0, 10), series: `channels.${label}` });
  location.href = `${chart.dataset.day}?${query}`;
}

// A chart is drawn once it comes near the screen.
const watcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (!isIntersecting) continue;
    watcher.unobserve(target);
    draw(target);
  }
}, { rootMargin: "100px" });

function adopt(block) {
  block.asServed ??= block.outerHTML;
  for (const chart of block.querySelectorAll(".chart")) watcher.observe(chart);
}

function discard(block) {
  for (const chart of block.querySelectorAll(".chart")) {
    watcher.unobserve(chart);
    if ("drawn" in chart.dataset) Plotly.purge(chart);
  }
}

// Keeps what the reader has done: a zoom, an opened fold, a scrolled table.
function replace(old, fresh) {
  if (old.asServed === fresh.outerHTML) return;
  fresh.asServed = fresh.outerHTML;
  const pairs = (selector) => {
    const olds = old.querySelectorAll(selector);
    return [...fresh.querySelectorAll(selector)].slice(0, olds.length).map((each, n) => [olds[n], each]);
  };
  for (const [was, now] of pairs("details")) now.open = was.open;
  const scrolls = pairs(".scroll").map(([was, now]) => [now, was.scrollLeft]);
  for (const [was, now] of pairs(".chart")) {
    was.style.height = now.style.height;
    now.replaceWith(was);
  }
  discard(old);
  old.replaceWith(fresh);
  for (const [now, left] of scrolls) now.scrollLeft = left;
  adopt(fresh);
}

async function fetchBlocks(address) {
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!response.ok) throw new RangeError(page.querySelector("main")?.textContent.trim());
  return [...page.querySelector("main").children];
}

async function update(address, isWhole) {
  const fresh = await fetchBlocks(address);
  const shown = [...main.children];
  const fits = fresh.every((block, n) => block.dataset.key === shown[n]?.dataset.key);
  if (fits && (!isWhole || fresh.length === shown.length)) {
    fresh.forEach((block, n) => replace(shown[n], block));
  } else if (isWhole) {
    shown.forEach(discard);
    main.replaceChildren(...fresh);
    fresh.forEach(adopt);
  } else {
    await update(location.href, true);
  }
}

// Old numbers must not pass for new ones, so a failure dims the page and says since when.
async function keepUpToDate(refreshMs, quickAddress) {
  let lastWhole = Date.now();
  let lastContact = new Date();
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, QUICK_MS));
    const isWhole = Date.now() - lastWhole >= refreshMs || !lost.hidden;
    if (document.hidden || !(isWhole || quickAddress)) continue;
    try {
      await update(isWhole ? location.href : quickAddress, isWhole);
      if (isWhole) lastWhole = Date.now();
      lastContact = new Date();
      lost.hidden = true;
    } catch (error) {
      const why = (error instanceof RangeError && error.message) || "Roofwatch does not answer.";
      lost.textContent = `Not updated since ${lastContact.toLocaleString()}. ${why}`;
      lost.hidden = false;
    }
    main.classList.toggle("stale", !lost.hidden);
  }
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const chart of main.querySelectorAll(".chart[data-drawn]")) draw(chart);
});
document.querySelector(".sites [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
if (main.querySelector(".chart")) loadPlotly();
[...main.children].forEach(adopt);
const { refresh, quick } = document.body.dataset;
if (Number(refresh)) keepUpToDate(1000 * refresh, quick);
