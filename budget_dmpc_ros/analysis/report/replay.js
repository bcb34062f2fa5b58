"use strict";
// The 3D scene of the replay. A pose is [x, y, z, qx, qy, qz, qw], or null where the record has none.

// Returns the index of the last of the sorted `times` that is not after `time`.
function indexAt(times, time) {
  let low = 0;
  let high = times.length - 1;
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (times[middle] <= time) {
      low = middle;
    } else {
      high = middle - 1;
    }
  }
  return low;
}

// Returns a function that draws the runs at a time into `element`. The second argument comes from replay.py.
function createScene(element, { runs, low, high, colours }, config) {
  const MAX_LABELS = 24; // with more bodies, only those with an alert are named
  const SPHERE_RINGS = 16;
  const SPHERE_SECTORS = 28;
  const UNIT_AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
  const CUBE_CORNERS = [
    [-1, -1, -1], [1, -1, -1], [-1, 1, -1], [1, 1, -1],
    [-1, -1, 1], [1, -1, 1], [-1, 1, 1], [1, 1, 1],
  ];
  const CUBE_FACES = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]];

  // Sizes, as fractions of the length of a triad's axes.
  const CUBE_HALF_SIDE = 0.26;
  const LABEL_ELEVATION = 0.9;

  const spans = high.map((value, axis) => value - low[axis]);
  const extent = Math.max(...spans);

  function triadLength(run) {
    return Math.max(0.75 * run.minDistance, 0.04 * extent);
  }

  function scaled(vector, factor) {
    return vector.map(part => part * factor);
  }

  // Returns where a point of a body's frame is in the Hill frame: p + v + w t + q × t, with t = 2 q × v.
  function toHillFrame([px, py, pz, qx, qy, qz, qw], [vx, vy, vz]) {
    const tx = 2 * (qy * vz - qz * vy);
    const ty = 2 * (qz * vx - qx * vz);
    const tz = 2 * (qx * vy - qy * vx);
    return [
      px + vx + qw * tx + qy * tz - qz * ty,
      py + vy + qw * ty + qz * tx - qx * tz,
      pz + vz + qw * tz + qx * ty - qy * tx,
    ];
  }

  // Returns points as the three columns that Plotly takes. A null stays null, which breaks a line.
  function columns(points) {
    const column = axis => points.map(point => (point ? point[axis] : null));
    return { x: column(0), y: column(1), z: column(2) };
  }

  function lineTrace(name, points, line) {
    return { type: "scatter3d", mode: "lines", name, ...columns(points), line, hoverinfo: "skip" };
  }

  // Each of the `triangles` is three indices into `points`.
  function meshTrace(name, points, triangles) {
    const { x: i, y: j, z: k } = columns(triangles);
    return { type: "mesh3d", name, ...columns(points), i, j, k, hoverinfo: "skip" };
  }

  function flatShading(ambient, diffuse) {
    return { flatshading: true, lighting: { ambient, diffuse, specular: 0, facenormalsepsilon: 0 } };
  }

  // Returns a trace for each of the x, y and z axes of all the poses.
  function triadTraces(name, posesByRun, width, opacity) {
    return colours.axes.map((color, axis) => {
      const points = [];
      runs.forEach((run, index) => {
        const tip = scaled(UNIT_AXES[axis], triadLength(run));
        for (const pose of posesByRun[index].filter(Boolean)) {
          points.push(pose, toHillFrame(pose, tip), null);
        }
      });
      return { ...lineTrace(`${name} ${"xyz"[axis]}`, points, { color, width }), opacity };
    });
  }

  function cubesTrace(bodies) {
    const points = [];
    const triangles = [];
    const facecolor = [];
    for (const { pose, run, colour } of bodies) {
      const halfSide = CUBE_HALF_SIDE * triadLength(run);
      const firstCorner = points.length;
      points.push(...CUBE_CORNERS.map(corner => toHillFrame(pose, scaled(corner, halfSide))));
      for (const face of CUBE_FACES) {
        const [a, b, c, d] = face.map(corner => firstCorner + corner);
        triangles.push([a, b, c], [a, c, d]);
        facecolor.push(colour, colour);
      }
    }
    return { ...meshTrace("bodies", points, triangles), facecolor, ...flatShading(0.7, 0.6) };
  }

  function labelsTrace(bodies) {
    const positions = bodies.map(({ pose, run }) => [pose[0], pose[1], pose[2] + LABEL_ELEVATION * triadLength(run)]);
    const namesAll = bodies.length <= MAX_LABELS;
    return {
      type: "scatter3d",
      mode: "text",
      name: "names",
      hoverinfo: "text",
      textposition: "top center",
      ...columns(positions),
      text: bodies.map(body => (namesAll || body.hasAlert ? body.label : "")),
      textfont: { size: 13, color: bodies.map(body => body.colour) },
    };
  }

  // Returns the paths up to each run's frame. There is one trace a colour, however many agents there are.
  function trailTraces(frames) {
    const pointsByColour = new Map();
    runs.forEach((run, index) => {
      const pastFrames = run.poses.slice(0, frames[index] + 1);
      run.colours.forEach((colour, body) => {
        if (!pointsByColour.has(colour)) pointsByColour.set(colour, []);
        pointsByColour.get(colour).push(...pastFrames.map(poses => poses[body]), null);
      });
    });
    return [...pointsByColour].map(([color, points]) => lineTrace("trail", points, { color, width: 3 }));
  }

  // Returns the whole path of each reference that moves, with one trace a colour.
  function referenceTraces() {
    const pointsByColour = new Map();
    for (const run of runs) {
      for (const agent of new Set(run.tracking.flat())) {
        const colour = run.colours[agent];
        const path = run.goalOf.map((set, frame) => (run.tracking[frame].includes(agent) ? run.goals[set][agent] : null));
        pointsByColour.set(colour, [...(pointsByColour.get(colour) ?? []), ...path, null]);
      }
    }
    return [...pointsByColour].map(([color, points]) => ({
      ...lineTrace("reference", points, { color, width: 7 }),
      opacity: 0.2,
    }));
  }

  function keepOutTrace(points, triangles) {
    return { ...meshTrace("keep-out", points, triangles), color: "#94a3b8", opacity: 0.35 };
  }

  function sphereTrace([x, y, z, radius]) {
    const points = [];
    const triangles = [];
    for (let ring = 0; ring <= SPHERE_RINGS; ring++) {
      const polarAngle = Math.PI * ring / SPHERE_RINGS;
      const ringRadius = radius * Math.sin(polarAngle);
      const height = z + radius * Math.cos(polarAngle);
      for (let sector = 0; sector < SPHERE_SECTORS; sector++) {
        const azimuth = 2 * Math.PI * sector / SPHERE_SECTORS;
        const here = points.length;
        const next = ring * SPHERE_SECTORS + (sector + 1) % SPHERE_SECTORS;
        points.push([x + ringRadius * Math.cos(azimuth), y + ringRadius * Math.sin(azimuth), height]);
        if (ring < SPHERE_RINGS) {
          triangles.push([here, here + SPHERE_SECTORS, next], [next, here + SPHERE_SECTORS, next + SPHERE_SECTORS]);
        }
      }
    }
    return keepOutTrace(points, triangles);
  }

  // Each three of the `corners` are a triangle.
  function solidTrace(corners) {
    const triangles = Array.from({ length: corners.length / 3 }, (_, n) => [3 * n, 3 * n + 1, 3 * n + 2]);
    return { ...keepOutTrace(corners, triangles), ...flatShading(0.55, 0.8) };
  }

  function corridorTrace(corners) {
    return { ...solidTrace(corners), name: "corridor", color: "#22c55e", opacity: 0.2 };
  }

  // Returns the shapes that are not empty, each once, since overlaid runs often share their scenery.
  function distinctShapes(shapes) {
    const byText = new Map(shapes.map(shape => [String(shape), shape]));
    return [...byText.values()].filter(shape => shape.length);
  }

  function sceneAxis(text, axis) {
    return {
      title: { text },
      range: [low[axis], high[axis]],
      gridcolor: colours.grid,
      zerolinecolor: "#cbd5e1",
      showspikes: false,
      showbackground: axis === 2,
      backgroundcolor: "#f8fafc",
      nticks: Math.max(3, Math.round(8 * spans[axis] / extent)),
    };
  }

  function sceneLayout() {
    const zoom = 2.1 * extent / Math.hypot(...spans); // so that the box's diagonal fills the view
    const [x, y, z] = spans.map(span => zoom * span / extent);
    return {
      margin: { l: 0, r: 0, t: 0, b: 0 },
      showlegend: false,
      uirevision: 1,
      font: { family: "system-ui, sans-serif", size: 11, color: colours.ink },
      scene: {
        xaxis: sceneAxis("x, radial, m", 0),
        yaxis: sceneAxis("y, along-track, m", 1),
        zaxis: sceneAxis("z, m", 2),
        dragmode: "turntable",
        aspectmode: "manual",
        aspectratio: { x, y, z },
        camera: { eye: { x: 0.6, y: -1.65, z: 1.15 }, center: { x: 0.05, y: -0.1, z: -0.24 } },
      },
    };
  }

  function alertColour(run, frame, body) {
    if (run.uncertified[frame].includes(body)) return colours.bad;
    if (run.fallback[frame].includes(body)) return colours.warning;
    return null;
  }

  // Returns each vehicle and object whose pose is known in a frame of a run.
  function bodiesAt(run, frame) {
    const bodies = run.poses[frame].map((pose, body) => {
      const alert = alertColour(run, frame, body);
      return { pose, run, hasAlert: alert !== null, label: run.labels[body], colour: alert ?? run.colours[body] };
    });
    return bodies.filter(body => body.pose);
  }

  const layout = sceneLayout();
  const scenery = [
    ...referenceTraces(),
    ...distinctShapes(runs.flatMap(run => run.keepOuts)).map(sphereTrace),
    ...distinctShapes(runs.map(run => run.keepOutCorners)).map(solidTrace),
    ...distinctShapes(runs.map(run => run.corridorCorners)).map(corridorTrace),
  ];

  return function draw(time) {
    const frames = runs.map(run => indexAt(run.times, time));
    const poses = runs.map((run, index) => run.poses[frames[index]]);
    const goals = runs.map((run, index) => run.goals[run.goalOf[frames[index]]]);
    const bodies = runs.flatMap((run, index) => bodiesAt(run, frames[index]));
    const traces = [
      cubesTrace(bodies),
      ...triadTraces("body", poses, 6, 1),
      ...triadTraces("goal", goals, 4, 0.35),
      labelsTrace(bodies),
      ...trailTraces(frames),
      ...scenery,
    ];

    // Plotly stores the camera before a turn of the wheel has moved it, so a redraw would undo the last zoom.
    layout.scene.camera = element._fullLayout?.scene?._scene?.getCamera?.() ?? layout.scene.camera;
    return Plotly.react(element, traces, layout, config);
  };
}
