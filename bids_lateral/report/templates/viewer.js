"use strict";

// The slice viewer. Its data come from participant/viewer.py. Positions are in mm, in a frame
// whose x axis runs from the participant's left to their right.
(async function () {
  const figure = document.querySelector(".viewer");
  const part = (name) => figure.querySelector(`.${name}`);
  const { maps, arrays, palette } = JSON.parse(part("data").textContent);
  const PIXELS_PER_MM = 2;
  // An LI from fewer locations than this is shown in grey.
  const FEW = 10;
  // For the axial, coronal and sagittal view: the frame's horizontal, vertical and depth axis.
  const views = [[0, 1, 2], [0, 2, 1], [1, 2, 0]].map((axes, number) => {
    const element = figure.querySelectorAll(".view")[number];
    return { axes, canvas: element.querySelector("canvas"), slider: element.querySelector("input") };
  });
  const buffers = await Promise.all(arrays.map(inflate));
  // The map on display, and the position of the crosshair in its frame.
  let map, place;

  // Decode a base64 string of deflated bytes.
  function inflate(text) {
    const binary = atob(text), bytes = new Uint8Array(binary.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Response(stream).arrayBuffer();
  }

  const transform = (matrix, [x, y, z]) => matrix.map((row) => row[0] * x + row[1] * y + row[2] * z + row[3]);
  const typeset = (text) => String(text).replace("-", "−");
  const rounded = (value) => Number(value.toPrecision(7));

  // Return a function that samples a volume at voxel indices, trilinearly if `smooth`.
  function sampler(volume, smooth) {
    const data = new Uint8Array(buffers[volume.array]), [nx, ny, nz] = volume.shape;
    const at = (i, j, k) => (i < 0 || j < 0 || k < 0 || i >= nx || j >= ny || k >= nz ? 0 : data[(i * ny + j) * nz + k]);
    if (!smooth) return (x, y, z) => at(Math.round(x), Math.round(y), Math.round(z));
    return (x, y, z) => {
      if (x <= -1 || y <= -1 || z <= -1 || x >= nx || y >= ny || z >= nz) return 0;
      const i = Math.floor(x), j = Math.floor(y), k = Math.floor(z), u = x - i, v = y - j, w = z - k;
      const line = (a, b) => at(a, b, k) * (1 - w) + at(a, b, k + 1) * w;
      return (line(i, j) * (1 - v) + line(i, j + 1) * v) * (1 - u) + (line(i + 1, j) * (1 - v) + line(i + 1, j + 1) * v) * u;
    };
  }

  // Sample a volume at each pixel of a view's current slice.
  function sampleSlice(volume, { axes: [across, up], canvas: { width, height } }, smooth) {
    const read = sampler(volume, smooth), pixels = new Uint8Array(width * height), start = [...place];
    const [dx, dy, dz] = volume.matrix.map((row) => row[across] / PIXELS_PER_MM);
    start[across] = 0.5 / PIXELS_PER_MM;
    for (let row = 0; row < height; row++) {
      start[up] = (height - row - 0.5) / PIXELS_PER_MM;
      const [x, y, z] = transform(volume.matrix, start);
      for (let n = 0; n < width; n++) pixels[row * width + n] = read(x + n * dx, y + n * dy, z + n * dz);
    }
    return pixels;
  }

  // Name the side on which at least 90% of a sagittal slice's brain lies.
  function sideOf(view) {
    const tally = [0, 0, 0];
    sampleSlice(map.sides, view, false).forEach((side, i) => (tally[side] += view.grey[i] > 25));
    return tally[1] > 9 * tally[2] ? "L" : tally[2] > 9 * tally[1] ? "R" : "neither side";
  }

  // Draw one view: the anatomy, the thresholded map, the outlines and the crosshair.
  function paint(view) {
    const { canvas, axes: [across, up, through] } = view, { width, height } = canvas;
    // The slices are sampled again only if the view has moved to another depth.
    if (view.depth !== place[through]) {
      view.depth = place[through];
      view.grey = sampleSlice(map.anatomy, view, true);
      view.levels = sampleSlice(map.levels, view, false);
      view.outlines = map.outlines.map((outline) => sampleSlice(outline, view, true));
      if (through === 0) part("side").textContent = `Sagittal slice: ${sideOf(view)}`;
    }
    const context = canvas.getContext("2d"), image = context.createImageData(width, height), rgba = image.data;
    const first = Math.round(map.threshold / map.step) + 1, range = (scaleEnd() - map.threshold) / map.step;
    const set = (i, red, green, blue) => { rgba[4 * i] = red; rgba[4 * i + 1] = green; rgba[4 * i + 2] = blue; rgba[4 * i + 3] = 255; };
    view.levels.forEach((level, i) => {
      const grey = 0.9 * view.grey[i];
      if (level < first) set(i, grey, grey, grey);
      else set(i, ...palette[Math.round(Math.min((level - first) / range, 1) * (palette.length - 1))]);
    });
    map.outlines.forEach((outline, number) => {
      if (!outline.isLesion && !part("regions").checked) return;
      const mask = view.outlines[number], colour = [1, 3, 5].map((at) => parseInt(outline.colour.slice(at, at + 2), 16));
      // A pixel is on the outline if it is inside the mask and a nearby pixel is outside.
      const reach = outline.isBold ? 3 : 2;
      for (let i = reach * width; i < mask.length - reach * width; i++) {
        if (mask[i] > 127 && Math.min(mask[i - reach], mask[i + reach], mask[i - reach * width], mask[i + reach * width]) <= 127) set(i, ...colour);
      }
    });
    context.putImageData(image, 0, 0);
    const x = Math.round(place[across] * PIXELS_PER_MM), y = Math.round(height - place[up] * PIXELS_PER_MM);
    context.fillStyle = "#56b4e9";
    for (const offset of [-26, 12]) {
      context.fillRect(x + offset, y - 1, 14, 2);
      context.fillRect(x - 1, y + offset, 2, 14);
    }
  }

  const scaleEnd = () => Math.max(map.limit, 1.25 * map.threshold);

  // Redraw every view, and report the position and the value at the crosshair.
  function refresh() {
    for (const view of views) {
      view.slider.value = place[view.axes[2]];
      paint(view);
    }
    const here = (volume) => sampler(volume, false)(...transform(volume.matrix, place)), level = here(map.levels);
    const xyz = transform(map.toWorld, place).map((mm) => typeset(Math.round(mm) + 0)).join(", ");
    const value = level ? `${map.unit} ≈ ${rounded((level - 1) * map.step)}` : "no positive value";
    part("place").textContent = `${xyz} mm in ${map.space} · ${["neither", "left", "right"][here(map.sides)]} side · ${value}`;
  }

  // Move to the nearest stored threshold, and fill in the table. Each region's counts are stored
  // as differences from one threshold to the next.
  function setThreshold(wanted) {
    const stops = new Float64Array(buffers[map.stops]), changes = new Int32Array(buffers[map.counts]);
    const nearest = stops.reduce((best, stop, i) => (Math.abs(stop - wanted) < Math.abs(stops[best] - wanted) ? i : best), 0);
    const count = (line) => changes.subarray(line * stops.length, line * stops.length + nearest + 1).reduce((a, b) => a + b);
    map.threshold = stops[nearest];
    part("typed").value = part("dragged").value = part("low").textContent = rounded(map.threshold);
    part("high").textContent = Number(scaleEnd().toPrecision(3));
    Array.from(part("counts").tBodies[0].rows).forEach((row, number) => {
      const left = count(2 * number), right = count(2 * number + 1), li = (left - right) / (left + right);
      const size = Math.abs(li).toFixed(2), sign = size === "0.00" ? "" : li > 0 ? "+" : "−";
      [left, right, left + right ? sign + size : "–"].forEach((text, i) => (row.cells[i + 1].textContent = text));
      row.className = left + right < FEW ? "few" : "";
    });
  }

  function element(tag, text, className = "") {
    return Object.assign(document.createElement(tag), { textContent: text, className });
  }

  // Show the selected map. Within one space, the crosshair keeps its world position.
  function showMap() {
    const earlier = map;
    map = maps[part("choice").selectedIndex];
    if (earlier?.space !== map.space) {
      place = [...map.focus];
    } else {
      // A frame is rigid, so the inverse of its rotation is the transpose.
      const offset = transform(earlier.toWorld, place).map((mm, i) => mm - map.toWorld[i][3]);
      place = [0, 1, 2].map((axis) => map.toWorld.reduce((sum, row, i) => sum + row[axis] * offset[i], 0));
    }
    for (const view of views) {
      const [width, height, depth] = view.axes.map((axis) => map.size[axis]);
      Object.assign(view.canvas, { width: Math.round(width * PIXELS_PER_MM), height: Math.round(height * PIXELS_PER_MM) });
      view.canvas.closest(".view").style.flex = `${width} 1 0`;
      view.slider.max = Math.floor(depth);
      view.depth = null;
    }
    Object.assign(part("dragged"), { step: map.step, max: map.top });
    part("regions").disabled = map.outlines.every((outline) => outline.isLesion);
    part("unit").textContent = map.unit;
    part("notes").textContent = map.notes;
    part("counted").textContent = map.counted;
    part("legend").replaceChildren(...map.outlines.map((outline) => {
      const key = element("span", outline.name);
      key.style.borderColor = outline.colour;
      return key;
    }));
    part("counts").tBodies[0].replaceChildren(...map.regions.map(({ roi, name }) => {
      const row = document.createElement("tr");
      row.dataset.roi = roi;
      row.append(element("th", name), ...[1, 2, 3].map(() => element("td", "", "number")));
      return row;
    }));
    setThreshold(map.threshold);
    refresh();
  }

  for (const view of views) {
    const [across, up, through] = view.axes;
    view.slider.addEventListener("input", () => { place[through] = view.slider.valueAsNumber; refresh(); });
    const point = (event) => {
      if (event.buttons !== 1) return;
      const box = view.canvas.getBoundingClientRect();
      place[across] = ((event.clientX - box.left) / box.width) * view.canvas.width / PIXELS_PER_MM;
      place[up] = ((box.bottom - event.clientY) / box.height) * view.canvas.height / PIXELS_PER_MM;
      refresh();
    };
    for (const type of ["pointerdown", "pointermove"]) view.canvas.addEventListener(type, point);
  }
  for (const [name, type] of [["dragged", "input"], ["typed", "change"]]) {
    part(name).addEventListener(type, ({ target }) => {
      setThreshold(Number.isNaN(target.valueAsNumber) ? map.threshold : target.valueAsNumber);
      refresh();
    });
  }
  part("choice").addEventListener("change", showMap);
  part("regions").addEventListener("change", refresh);
  part("bar").style.background = `linear-gradient(to right, ${palette.map((colour) => `rgb(${colour})`)})`;
  showMap();
  figure.classList.add("ready");
})();
