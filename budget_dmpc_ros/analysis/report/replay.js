"use strict";
// The 3D scene. A pose is [x, y, z, qx, qy, qz, qw], or null where the record has none.

// The index of the last of the sorted `times` that is not after `time`.
function indexAt(times, time) {
  let low = 0, high = times.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (times[middle] <= time) low = middle; else high = middle - 1;
  }
  return low;
}

function createScene(element, { runs, low, high, colours }, config) {
  const MOST_LABELS = 24;
  const spans = high.map((value, axis) => value - low[axis]), extent = Math.max(...spans);
  const CORNERS = [0, 1, 2, 3, 4, 5, 6, 7].map(bits => [1, 2, 4].map(bit => (bits & bit ? 1 : -1)));
  const FACES = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]];

  // The point of the body frame `point`, in the Hill frame.
  function place([px, py, pz, x, y, z, w], [a, b, c]) {
    const u = 2 * (y * c - z * b), v = 2 * (z * a - x * c), t = 2 * (x * b - y * a);
    return [px + a + w * u + y * t - z * v, py + b + w * v + z * u - x * t, pz + c + w * t + x * v - y * u];
  }
  const columns = points => Object.fromEntries(["x", "y", "z"].map((name, axis) => [name, points.map(p => p && p[axis])]));
  const lines = (name, points, line, more) =>
    ({ type: "scatter3d", mode: "lines", name, ...columns(points), line, hoverinfo: "skip", ...more });
  const triadLength = run => Math.max(0.75 * run.minDistance, 0.04 * extent);

  function triads(name, posesOfRuns, width, opacity) {
    return colours.axes.map((color, axis) => {
      const points = runs.flatMap((run, number) => posesOfRuns[number].filter(Boolean).flatMap(pose =>
        [pose, place(pose, [0, 1, 2].map(k => (k === axis) * triadLength(run))), null]));
      return lines(`${name} ${"xyz"[axis]}`, points, { color, width }, { opacity });
    });
  }

  function bodies(agents) {
    const points = [], triangles = [], facecolor = [];
    for (const { pose, run, colour } of agents) {
      const half = 0.26 * triadLength(run), first = points.length;
      points.push(...CORNERS.map(corner => place(pose, corner.map(sign => sign * half))));
      for (const [a, b, c, d] of FACES.map(face => face.map(corner => first + corner))) {
        triangles.push([a, b, c], [a, c, d]);
        facecolor.push(colour, colour);
      }
    }
    const { x: i, y: j, z: k } = columns(triangles);
    const lighting = { ambient: 0.7, diffuse: 0.6, specular: 0, facenormalsepsilon: 0 };
    return { type: "mesh3d", name: "bodies", ...columns(points), i, j, k, facecolor, flatshading: true, lighting, hoverinfo: "skip" };
  }

  function keepOut(points, triangles) {
    const { x: i, y: j, z: k } = columns(triangles);
    return { type: "mesh3d", name: "keep-out", ...columns(points), i, j, k, color: "#94a3b8", opacity: 0.35, hoverinfo: "skip" };
  }

  function sphere([x, y, z, radius]) {
    const RINGS = 16, SECTORS = 28, points = [], triangles = [];
    for (let ring = 0; ring <= RINGS; ring++) {
      for (let sector = 0; sector < SECTORS; sector++) {
        const polar = Math.PI * ring / RINGS, turn = 2 * Math.PI * sector / SECTORS, across = radius * Math.sin(polar);
        const here = points.length, next = ring * SECTORS + (sector + 1) % SECTORS;
        points.push([x + across * Math.cos(turn), y + across * Math.sin(turn), z + radius * Math.cos(polar)]);
        if (ring < RINGS) triangles.push([here, here + SECTORS, next], [next, here + SECTORS, next + SECTORS]);
      }
    }
    return keepOut(points, triangles);
  }

  // Each three of the `corners` are a triangle.
  function solid(corners) {
    const triangles = Array.from({ length: corners.length / 3 }, (_, n) => [3 * n, 3 * n + 1, 3 * n + 2]);
    const lighting = { ambient: 0.55, diffuse: 0.8, specular: 0, facenormalsepsilon: 0 };
    return { ...keepOut(corners, triangles), flatshading: true, lighting };
  }

  // One trace a colour, however many agents there are.
  function trails(frames) {
    const byColour = new Map();
    runs.forEach((run, number) => run.colours.forEach((colour, agent) => {
      if (!byColour.has(colour)) byColour.set(colour, []);
      byColour.get(colour).push(...run.poses.slice(0, frames[number] + 1).map(poses => poses[agent]), null);
    }));
    return [...byColour].map(([color, points]) => lines("trail", points, { color, width: 3 }));
  }

  const distinct = things => [...new Map(things.map(thing => [String(thing), thing])).values()];
  const keepOuts = [
    ...distinct(runs.flatMap(run => run.keepOuts)).map(sphere),
    ...distinct(runs.map(run => run.keepOutCorners).filter(corners => corners.length)).map(solid),
    ...distinct(runs.map(run => run.corridorCorners).filter(corners => corners.length))
      .map(corners => ({ ...solid(corners), name: "corridor", color: "#22c55e", opacity: 0.2 })),
  ];
  const axis = (text, k) => ({
    title: { text }, range: [low[k], high[k]], gridcolor: colours.grid, zerolinecolor: "#cbd5e1", showspikes: false,
    showbackground: k === 2, backgroundcolor: "#f8fafc", nticks: Math.max(3, Math.round(8 * spans[k] / extent)),
  });
  const fit = 2.1 * extent / Math.hypot(...spans);
  const layout = {
    margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false, uirevision: 1,
    font: { family: "system-ui, sans-serif", size: 11, color: colours.ink },
    scene: {
      xaxis: axis("x, radial, m", 0), yaxis: axis("y, along-track, m", 1), zaxis: axis("z, m", 2),
      dragmode: "turntable", aspectmode: "manual", aspectratio: Object.fromEntries(["x", "y", "z"].map((name, k) => [name, fit * spans[k] / extent])),
      camera: { eye: { x: 0.6, y: -1.65, z: 1.15 }, center: { x: 0.05, y: -0.1, z: -0.24 } },
    },
  };

  return function draw(time) {
    const frames = runs.map(run => indexAt(run.times, time));
    const poses = runs.map((run, number) => run.poses[frames[number]]);
    const agents = runs.flatMap((run, number) => poses[number].map((pose, agent) => {
      const alarm = run.uncertified[frames[number]].includes(agent) ? colours.bad
        : run.fallback[frames[number]].includes(agent) ? colours.warning : null;
      return { pose, run, alarm, label: run.labels[agent], colour: alarm ?? run.colours[agent] };
    })).filter(agent => agent.pose);
    const labels = {
      type: "scatter3d", mode: "text", name: "names", hoverinfo: "text", textposition: "top center",
      ...columns(agents.map(({ pose, run }) => [pose[0], pose[1], pose[2] + 0.9 * triadLength(run)])),
      text: agents.map(agent => (agents.length <= MOST_LABELS || agent.alarm ? agent.label : "")),
      textfont: { size: 13, color: agents.map(agent => agent.colour) },
    };
    const goals = runs.map((run, number) => run.goals[run.goalOf[frames[number]]]);
    const traces = [bodies(agents), ...triads("body", poses, 6, 1), ...triads("goal", goals, 4, 0.35), labels, ...trails(frames), ...keepOuts];
    // Plotly stores the camera before a turn of the wheel has moved it, so a redraw would undo the last zoom.
    layout.scene.camera = element._fullLayout?.scene?._scene?.getCamera?.() ?? layout.scene.camera;
    return Plotly.react(element, traces, layout, config);
  };
}
