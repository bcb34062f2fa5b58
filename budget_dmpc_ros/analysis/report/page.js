"use strict";
// Ties the slider, the 3D scene and the charts to one time. It uses `indexAt` and `createScene` from replay.js.
(() => {
  const SPEEDS = [0.25, 1, 4, 16, 64, 256, 1024, 4096];
  const DEFAULT_REPLAY_SECONDS = 30; // the speed is first set so that the replay takes at most this long
  const MIN_CHART_HEIGHT = 260; // pixels

  const byId = id => document.getElementById(id);
  const { charts, replay } = JSON.parse(byId("data").textContent);
  const { runs } = replay;

  // The slider has one position for each time at which any run has a frame.
  const times = [...new Set(runs.flatMap(run => run.times))].sort((a, b) => a - b);
  const endTime = times.at(-1);
  const slider = byId("slider");
  const plots = charts.map(chart => byId(chart.key));
  const timePlots = plots.filter((_, index) => !charts[index].plane);
  const viewButtons = document.querySelectorAll("[data-view]");
  const drawScene = createScene(byId("replay"), replay, plotlyConfig("resetCameraLastSave3d"));

  let playback = null; // while playing: the time in the run, in s, and the browser's clock at that time, in ms
  let needsRedraw = true;
  let isDragging = false;
  let isTickScheduled = false;

  function plotlyConfig(resetButton) {
    return { responsive: true, displaylogo: false, modeBarButtons: [["toImage", resetButton]] };
  }

  function createElement(tag, properties) {
    return Object.assign(document.createElement(tag), properties);
  }

  function currentTime() {
    return times[slider.valueAsNumber];
  }

  // In an overlay, a text about one run begins with its label.
  function runPrefix(run) {
    return runs.length > 1 ? `${run.label}: ` : "";
  }

  // Moves each chart's vertical line to the current time.
  function placeCursors() {
    for (const plot of timePlots.filter(plot => plot.layout)) {
      const { margin, xaxis } = plot.layout;
      const [from, to] = xaxis.range;
      const fraction = (currentTime() - from) / (to - from);
      const cursor = plot.nextElementSibling;
      cursor.hidden = !(fraction >= 0 && fraction <= 1);
      cursor.style.left = `calc(${margin.l}px + ${fraction} * (100% - ${margin.l + margin.r}px))`;
    }
  }

  // Returns the paragraphs that name a run's uncertified agents and fallbacks at the current time.
  function alertsOf(run) {
    const frame = indexAt(run.times, currentTime());
    const firstStep = run.steps[frame];
    const lastStep = run.steps[frame + 1] - 1; // NaN at the last frame
    const stepRange = lastStep > firstStep ? ` within steps ${firstStep} to ${lastStep}` : "";

    const alerts = [];
    for (const kind of ["uncertified", "fallback"]) {
      const names = run[kind][frame].map(agent => run.names[agent]);
      if (names.length) {
        const textContent = `${runPrefix(run)}${kind}${stepRange}: ${names.join(", ")}`;
        alerts.push(createElement("p", { className: kind, textContent }));
      }
    }
    if (currentTime() > run.times.at(-1)) {
      alerts.push(createElement("p", { textContent: `${runPrefix(run)}ended` }));
    }
    return alerts;
  }

  function showClockAndAlerts() {
    const step = runs.length > 1 ? "" : `, step ${runs[0].steps[slider.valueAsNumber]}`;
    byId("clock").textContent = `t = ${currentTime()} s${step}`;
    byId("alerts").replaceChildren(...runs.flatMap(alertsOf));
  }

  function advancePlayback(clock) {
    const elapsedSeconds = Math.max(0, clock - playback.clock) / 1000;
    playback.time += elapsedSeconds * byId("speed").value;
    playback.clock = clock;

    const index = indexAt(times, playback.time);
    if (index !== slider.valueAsNumber) needsRedraw = true;
    slider.value = index;
    if (playback.time >= endTime) setPlaying(false);
  }

  async function redraw() {
    needsRedraw = false;
    const time = currentTime();
    showClockAndAlerts();
    placeCursors();
    await drawScene(time);
    byId("replay").dataset.time = time;
  }

  // Draws at most once a screen frame, and not during a drag, which a redraw would undo.
  async function tick(clock) {
    if (playback) advancePlayback(clock);
    try {
      if (needsRedraw && !isDragging) await redraw();
    } finally {
      isTickScheduled = false;
    }
    if (playback || (needsRedraw && !isDragging)) scheduleTick();
  }

  function scheduleTick() {
    if (!isTickScheduled) requestAnimationFrame(tick);
    isTickScheduled = true;
  }

  function setPlaying(shouldPlay) {
    if (shouldPlay && currentTime() >= endTime) seek(0);
    playback = shouldPlay ? { time: currentTime(), clock: performance.now() } : null;
    byId("play").textContent = shouldPlay ? "Pause" : "Play";
    scheduleTick();
  }

  function seek(time) {
    slider.value = indexAt(times, time);
    needsRedraw = true;
    setPlaying(false);
  }

  // A view is "fleet" or an agent's index. A trace may name its only view in `meta`. An agent's line in a chart of
  // the whole fleet is in the legend group "agent N".
  function isInView({ meta, legendgroup }, view) {
    if (meta !== undefined) return String(meta) === view;
    const belongsToAgent = legendgroup?.startsWith("agent ");
    return view === "fleet" || !belongsToAgent || legendgroup === `agent ${view}`;
  }

  function showView(view) {
    for (const button of viewButtons) {
      button.setAttribute("aria-pressed", button.dataset.view === view);
    }
    for (const plot of plots) {
      Plotly.restyle(plot, { visible: plot.data.map(trace => isInView(trace, view)) });
    }
  }

  // Gives every chart over time the range of the one that was zoomed.
  function shareZoom(source) {
    const [from, to] = source.layout.xaxis.range;
    for (const plot of timePlots) {
      const { range } = plot.layout.xaxis;
      if (range[0] !== from || range[1] !== to) Plotly.update(plot, {}, { "xaxis.range": [from, to] });
    }
    placeCursors();
  }

  // Returns the time of a point on a path in a plane, of the start of a bar, or of a point on a line.
  function timeOfPoint(point) {
    return point.customdata ?? point.data.base?.[point.pointNumber] ?? point.x;
  }

  function connectControls() {
    slider.max = times.length - 1;
    slider.addEventListener("input", () => seek(currentTime()));
    byId("play").addEventListener("click", () => setPlaying(!playback));
    for (const button of viewButtons) {
      button.addEventListener("click", () => showView(button.dataset.view));
    }

    const startDrag = () => {
      isDragging = true;
    };
    const endDrag = () => {
      isDragging = false;
      scheduleTick();
    };
    byId("replay").addEventListener("pointerdown", startDrag, true);
    addEventListener("pointerup", endDrag, true);
    addEventListener("pointercancel", endDrag, true);
  }

  function addSpeedOptions() {
    const speeds = SPEEDS.filter(speed => speed <= Math.max(1, endTime));
    const fastEnough = speeds.find(speed => speed >= 1 && endTime / speed <= DEFAULT_REPLAY_SECONDS);
    byId("speed").append(...speeds.map(speed => new Option(`${speed}×`, speed)));
    byId("speed").value = fastEnough ?? speeds.at(-1);
  }

  function addKeyFrameButtons() {
    for (const run of runs) {
      for (const [name, time] of Object.entries(run.moments)) {
        const textContent = `${runPrefix(run)}${name}, ${time} s`;
        byId("moments").append(createElement("button", { type: "button", textContent, onclick: () => seek(time) }));
      }
    }
  }

  function drawChart({ data, layout }, index) {
    const plot = plots[index];
    if (layout.height) plot.style.height = `${Math.max(MIN_CHART_HEIGHT, layout.height)}px`;
    delete layout.height;
    return Plotly.newPlot(plot, data, layout, plotlyConfig("autoScale2d"));
  }

  function connectCharts() {
    for (const plot of plots) {
      if (timePlots.includes(plot)) {
        plot.on("plotly_relayout", () => shareZoom(plot));
      } else {
        plot.nextElementSibling.hidden = true; // its cursor
      }
      plot.on("plotly_click", event => seek(timeOfPoint(event.points[0])));
    }
  }

  // The page opens at the first failure, or else at the end.
  function openingTime() {
    const failureTimes = runs.map(run => run.moments["first failure"]).filter(time => time !== undefined);
    return failureTimes.length ? Math.min(...failureTimes) : endTime;
  }

  connectControls();
  addSpeedOptions();
  addKeyFrameButtons();
  Promise.all(charts.map(drawChart)).then(() => {
    connectCharts();
    seek(openingTime());
  });
})();
