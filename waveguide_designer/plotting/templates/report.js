"use strict";

const FAINTEST = 1e-4;

function showFacet(viewer) {
  const data = JSON.parse(viewer.querySelector("script").textContent);
  const [canvas, launch, slider, log, caption] =
    ["canvas", "select", "[type=range]", "[type=checkbox]", "output"].map(s => viewer.querySelector(s));
  const positions = data.positions_in_100_nm.map(frame => frame.map(([x, y]) => [x / 10, y / 10]));
  const places = positions.flat();
  const [[left, right], [bottom, top]] = [0, 1].map(axis => [
    places.reduce((low, place) => Math.min(low, place[axis]), Infinity) - 25,
    places.reduce((high, place) => Math.max(high, place[axis]), -Infinity) + 25,
  ]);
  const scale = Math.min(canvas.width / (right - left), canvas.height / (top - bottom));
  canvas.width = scale * (right - left);
  canvas.height = scale * (top - bottom);
  const context = canvas.getContext("2d");
  const radius = Math.max(Math.min(9, 0.45 * data.spacing_um) * scale, 2);

  function draw() {
    const frame = Number(slider.value);
    const values = data.intensity_in_ppm[launch.selectedIndex][frame].map(ppm => ppm / 1e6);
    const peak = Math.max(...values, 1e-12);
    context.clearRect(0, 0, canvas.width, canvas.height);
    context.globalCompositeOperation = "lighter";
    // Straight waveguides have one set of positions for all frames.
    (positions[frame] ?? positions[0]).forEach(([x, y], site) => {
      const share = values[site] / peak;
      const level = log.checked ? 1 - Math.log(Math.max(share, FAINTEST)) / Math.log(FAINTEST) : share;
      const centre = [scale * (x - left), scale * (top - y)];
      const glow = context.createRadialGradient(...centre, 0, ...centre, radius);
      glow.addColorStop(0, `rgba(255, 245, 190, ${level})`);
      glow.addColorStop(0.45, `rgba(255, 130, 20, ${0.85 * level})`);
      glow.addColorStop(1, "rgba(160, 20, 60, 0)");
      context.fillStyle = glow;
      context.beginPath();
      context.arc(...centre, radius, 0, 2 * Math.PI);
      context.fill();
      const launched = data.lit[launch.selectedIndex].includes(site);
      context.strokeStyle = launched ? "#4db8ff" : "#2c2c2c";
      context.lineWidth = launched ? 2 : 1;
      context.stroke();
    });
    const periods = data.periods ? ` (${data.periods[frame]} periods)` : "";
    caption.textContent = `z = ${data.z_mm[frame]} mm${periods}. ` +
      `Brightest: ${data.sites[values.indexOf(peak)]} with ${(100 * peak).toFixed(1)} % of the launched power.`;
  }

  slider.max = data.z_mm.length - 1;
  slider.value = slider.max;
  viewer.addEventListener("input", draw);
  draw();
}

function showPaths() {
  // One line for each colour, broken between waveguides. The data count steps of 10 nm.
  const lines = {};
  for (const [color, path] of JSON.parse(document.getElementById("path-data").textContent)) {
    lines[color] ??= [[], [], []];
    [1e5, 100, 100].forEach((steps, axis) => lines[color][axis].push(...path[axis].map(n => n / steps), null));
  }
  // The plot's axes (x, y, z) show the chip's (z, x, y), which keeps the frame right-handed.
  const traces = Object.entries(lines).map(([color, [x, y, z]]) => (
    { type: "scatter3d", mode: "lines", x, y, z, line: { color, width: 1.5 }, hoverinfo: "skip" }
  ));
  const axis = text => ({ title: { text } });
  const scene = {
    xaxis: axis("z (mm)"),
    yaxis: axis("x (µm)"),
    zaxis: axis("y (µm)"),
    aspectratio: { x: 3, y: 1.1, z: 0.7 },
    camera: { eye: { x: 1.9, y: -2.1, z: 1 }, center: { x: 0.25, y: 0, z: -0.25 } },
  };
  const layout = { scene, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 } };
  const buttons = [["orbitRotation", "tableRotation", "pan3d", "zoom3d", "resetCameraLastSave3d", "toImage"]];
  Plotly.newPlot("paths", traces, layout, { displaylogo: false, responsive: true, modeBarButtons: buttons });
}

document.querySelectorAll(".viewer").forEach(showFacet);
showPaths();
