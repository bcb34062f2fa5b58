"use strict";
// Ties the slider, the scene and the charts to one time.
(() => {
  const byId = id => document.getElementById(id);
  const { charts, replay } = JSON.parse(byId("data").textContent), { runs } = replay;
  const config = buttons => ({ responsive: true, displaylogo: false, modeBarButtons: [["toImage", ...buttons]] });
  const drawScene = createScene(byId("replay"), replay, config(["resetCameraLastSave3d"]));
  const times = [...new Set(runs.flatMap(run => run.times))].sort((a, b) => a - b), end = times.at(-1);
  const slider = byId("slider"), plots = charts.map(chart => byId(chart.key));
  const timed = plots.filter((_, number) => !charts[number].plane);
  const now = () => times[slider.valueAsNumber];
  const prefix = run => (runs.length > 1 ? `${run.label}: ` : "");
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  let playing = null, stale = true, dragging = false, scheduled = false;

  function placeCursors() {
    for (const plot of timed.filter(plot => plot.layout)) {
      const { margin, xaxis: { range: [from, to] } } = plot.layout, share = (now() - from) / (to - from);
      const cursor = plot.nextElementSibling;
      cursor.hidden = !(share >= 0 && share <= 1);
      cursor.style.left = `calc(${margin.l}px + ${share} * (100% - ${margin.l + margin.r}px))`;
    }
  }

  function describe() {
    const step = runs.length > 1 ? "" : `, step ${runs[0].steps[slider.valueAsNumber]}`;
    byId("clock").textContent = `t = ${now()} s${step}`;
    byId("alerts").replaceChildren(...runs.flatMap(run => {
      const frame = indexAt(run.times, now()), next = run.steps[frame + 1];
      const span = next > run.steps[frame] + 1 ? ` within steps ${run.steps[frame]} to ${next - 1}` : "";
      const alerts = ["uncertified", "fallback"].filter(kind => run[kind][frame].length).map(kind => element("p", {
        className: kind,
        textContent: `${prefix(run)}${kind}${span}: ${run[kind][frame].map(agent => run.names[agent]).join(", ")}`,
      }));
      return now() > run.times.at(-1) ? [...alerts, element("p", { textContent: `${prefix(run)}ended` })] : alerts;
    }));
  }

  // Draws at most once a screen frame, and not during a drag, which a redraw would undo.
  async function tick(stamp) {
    if (playing) {
      playing.time += Math.max(0, stamp - playing.stamp) / 1000 * byId("speed").value;
      playing.stamp = stamp;
      const index = indexAt(times, playing.time);
      stale ||= index !== slider.valueAsNumber;
      slider.value = index;
      if (playing.time >= end) setPlaying(false);
    }
    try {
      if (stale && !dragging) {
        stale = false;
        const time = now();
        describe();
        placeCursors();
        await drawScene(time);
        byId("replay").dataset.time = time;
      }
    } finally {
      scheduled = false;
    }
    if (playing || (stale && !dragging)) schedule();
  }

  function schedule() {
    if (!scheduled) requestAnimationFrame(tick);
    scheduled = true;
  }

  function setPlaying(on) {
    if (on && now() >= end) seek(0);
    playing = on ? { time: now(), stamp: performance.now() } : null;
    byId("play").textContent = on ? "Pause" : "Play";
    schedule();
  }

  function seek(time) {
    slider.value = indexAt(times, time);
    stale = true;
    setPlaying(false);
  }

  // Traces name their view in `meta`; an agent's line in a shared chart is in the legend group "agent N".
  function showView(view) {
    for (const button of document.querySelectorAll("[data-view]")) button.setAttribute("aria-pressed", button.dataset.view === view);
    for (const plot of plots) {
      const visible = plot.data.map(({ meta, legendgroup }) => meta !== undefined ? String(meta) === view
        : view === "fleet" || !legendgroup?.startsWith("agent ") || legendgroup === `agent ${view}`);
      Plotly.restyle(plot, { visible });
    }
  }

  function shareZoom(source) {
    const [from, to] = source.layout.xaxis.range;
    for (const plot of timed) {
      const { range } = plot.layout.xaxis;
      if (range[0] !== from || range[1] !== to) Plotly.update(plot, {}, { "xaxis.range": [from, to] });
    }
    placeCursors();
  }

  slider.max = times.length - 1;
  slider.addEventListener("input", () => seek(now()));
  byId("play").addEventListener("click", () => setPlaying(!playing));
  byId("replay").addEventListener("pointerdown", () => { dragging = true; }, true);
  for (const name of ["pointerup", "pointercancel"]) addEventListener(name, () => { dragging = false; schedule(); }, true);
  const speeds = [0.25, 1, 4, 16, 64, 256, 1024, 4096].filter(speed => speed <= Math.max(1, end));
  byId("speed").append(...speeds.map(speed => new Option(`${speed}×`, speed)));
  byId("speed").value = speeds.find(speed => speed >= 1 && end / speed <= 30) ?? speeds.at(-1);
  byId("moments").append(...runs.flatMap(run => Object.entries(run.moments).map(([name, time]) =>
    element("button", { type: "button", textContent: `${prefix(run)}${name}, ${time} s`, onclick: () => seek(time) }))));
  for (const button of document.querySelectorAll("[data-view]")) button.addEventListener("click", () => showView(button.dataset.view));

  Promise.all(charts.map(({ data, layout }, number) => {
    if (layout.height) plots[number].style.height = `${Math.max(260, layout.height)}px`;
    delete layout.height;
    return Plotly.newPlot(plots[number], data, layout, config(["autoScale2d"]));
  })).then(() => {
    for (const plot of plots) {
      if (timed.includes(plot)) plot.on("plotly_relayout", () => shareZoom(plot));
      else plot.nextElementSibling.hidden = true;
      plot.on("plotly_click", ({ points: [point] }) => seek(point.customdata ?? point.data.base?.[point.pointNumber] ?? point.x));
    }
    const failures = runs.map(run => run.moments["first failure"]).filter(time => time !== undefined);
    seek(failures.length ? Math.min(...failures) : end);
  });
})();
