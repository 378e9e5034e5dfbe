// Draws every panel of an atrium from one viewpoint, which the mouse turns. It paints the pixels
// itself, since remote desktops and many clinics' browsers have no WebGL. viewer.py calls it.
function showAtrium(root, data) {
  const SIZE = 500;
  const MARK_RADIUS = 7; // pixels within which the mouse reads a marker
  const GRAY = [205, 205, 205];
  const decode = (text, Type) =>
    new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
  const points = decode(data.points, Float32Array); // within the unit ball
  const normals = decode(data.normals, Float32Array);
  const triangles = decode(data.triangles, Uint32Array);
  const nodes = points.length / 3;
  let axes, zoom;

  // What each pixel shows: a triangle, the weights of its first two corners, and its light.
  const shown = new Int32Array(SIZE * SIZE);
  const [depth, first, second, light] = [0, 0, 0, 0].map(() => new Float32Array(SIZE * SIZE));

  function project(x, y, z) {
    const [right, up, near] = axes.map((axis) => axis[0] * x + axis[1] * y + axis[2] * z);
    const scale = (zoom * SIZE) / 2;
    return [SIZE / 2 + scale * right, SIZE / 2 - scale * up, scale * near];
  }

  function rasterize() {
    shown.fill(-1);
    depth.fill(-Infinity);
    const screen = []; // for each node: x, y, depth, and how squarely it faces the eye
    for (let i = 0; i < points.length; i += 3) {
      const facing = axes[2].reduce((sum, value, k) => sum + value * normals[i + k], 0);
      screen.push([...project(...points.subarray(i, i + 3)), Math.abs(facing)]);
    }
    for (let t = 0; t < triangles.length; t += 3) {
      const [a, b, c] = [screen[triangles[t]], screen[triangles[t + 1]], screen[triangles[t + 2]]];
      const [ux, uy, uz] = [a[0] - c[0], a[1] - c[1], a[2] - c[2]];
      const [vx, vy, vz] = [b[0] - c[0], b[1] - c[1], b[2] - c[2]];
      const area = ux * vy - uy * vx;
      if (!area) continue;
      const range = (k) => [
        Math.max(0, Math.ceil(Math.min(a[k], b[k], c[k]))),
        Math.min(SIZE - 1, Math.max(a[k], b[k], c[k])),
      ];
      const [[left, right], [top, bottom]] = [range(0), range(1)];
      for (let y = top; y <= bottom; y++) {
        for (let x = left; x <= right; x++) {
          const p = ((x - c[0]) * vy - (y - c[1]) * vx) / area;
          const q = ((y - c[1]) * ux - (x - c[0]) * uy) / area;
          const z = c[2] + p * uz + q * vz;
          const pixel = y * SIZE + x;
          if (Math.min(p, q, 1 - p - q) < -1e-6 || z <= depth[pixel]) continue;
          shown[pixel] = t;
          depth[pixel] = z;
          first[pixel] = p;
          second[pixel] = q;
          const facing = c[3] + p * (a[3] - c[3]) + q * (b[3] - c[3]);
          light[pixel] = (data.ambient + (1 - data.ambient) * facing) * (area < 0 ? 1 : data.inside);
        }
      }
    }
  }

  function valueAt(panel, pixel) {
    if (!panel.values || shown[pixel] < 0) return NaN;
    const t = shown[pixel], start = panel.frame * nodes, values = panel.values;
    const a = values[start + triangles[t]];
    const b = values[start + triangles[t + 1]];
    const c = values[start + triangles[t + 2]];
    if (Math.min(a, b, c) === data.missing) return NaN;
    return (c + first[pixel] * (a - c) + second[pixel] * (b - c)) * panel.step;
  }

  function color(panel, value) {
    if (Number.isNaN(value)) return GRAY;
    const count = panel.colors.length;
    const band = Math.floor((count * (value - panel.low)) / (panel.high - panel.low));
    return panel.colors[Math.max(0, Math.min(count - 1, band))];
  }

  function paint(panel) {
    const { context, image } = panel;
    image.data.fill(0);
    for (let pixel = 0; pixel < shown.length; pixel++) {
      if (shown[pixel] < 0) continue;
      const rgb = color(panel, valueAt(panel, pixel));
      for (let k = 0; k < 3; k++) image.data[4 * pixel + k] = rgb[k] * light[pixel];
      image.data[4 * pixel + 3] = 255;
    }
    context.putImageData(image, 0, 0);
    panel.drawn = []; // the markers in sight that have a value
    for (const { marker, positions, values } of panel.marks) {
      positions.forEach((position, i) => {
        const [x, y, z] = project(...position);
        if (depth[Math.round(y) * SIZE + Math.round(x)] > z + 0.02 * zoom * SIZE) return; // hidden
        context.setTransform(1, 0, 0, 1, x, y);
        if (values) panel.drawn.push({ x, y, value: values[i] });
        const path = new Path2D(data.markers[marker]);
        context.fillStyle = values ? `rgb(${color(panel, values[i])})` : "white";
        context.fill(path);
        context.stroke(path);
      });
    }
  }

  let waiting = false;
  function redraw() {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      rasterize();
      data.panels.forEach(paint);
    });
  }

  // Turn about the screen's vertical and horizontal, by angles in radians.
  function turn(...angles) {
    angles.forEach((angle, k) => {
      const [cos, sin, side, near] = [Math.cos(angle), Math.sin(angle), axes[k], axes[2]];
      axes[k] = side.map((value, i) => cos * value + sin * near[i]);
      axes[2] = near.map((value, i) => cos * value - sin * side[i]);
    });
    redraw();
  }

  function reset() {
    axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
    zoom = 1;
    redraw();
  }

  function addPlayer(panel, figure) {
    const [button, slider, clock] = figure.querySelector(".player").children;
    let timer = null;
    const show = (frame) => {
      slider.value = panel.frame = frame;
      clock.textContent = `${Math.round(panel.times[frame])} ms`;
      paint(panel);
    };
    button.onclick = () => {
      const next = () => show((panel.frame + 1) % panel.times.length);
      timer = timer ? clearInterval(timer) : setInterval(next, 60);
      button.textContent = timer ? "Pause" : "Play";
    };
    slider.oninput = () => show(slider.valueAsNumber);
    show(slider.valueAsNumber);
  }

  reset();
  root.querySelectorAll("figure").forEach((figure, index) => {
    const panel = data.panels[index];
    const [canvas, reading] = [figure.querySelector("canvas"), figure.querySelector("output")];
    canvas.width = canvas.height = SIZE;
    panel.context = canvas.getContext("2d");
    panel.image = panel.context.createImageData(SIZE, SIZE);
    panel.values &&= decode(panel.values, Int16Array);
    panel.frame = 0;
    if (panel.times) addPlayer(panel, figure);
    let last;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      last = event;
    };
    canvas.onpointermove = (event) => {
      if (canvas.hasPointerCapture(event.pointerId)) {
        turn((event.clientX - last.clientX) / 100, (last.clientY - event.clientY) / 100);
        last = event;
      }
      const scale = SIZE / canvas.clientWidth;
      const [x, y] = [event.offsetX * scale, event.offsetY * scale];
      const mark = panel.drawn?.findLast((each) => Math.hypot(each.x - x, each.y - y) < MARK_RADIUS);
      const value = mark ? mark.value : valueAt(panel, Math.floor(y) * SIZE + Math.floor(x));
      const digits = Math.abs(value) < 10 ? 2 : 1;
      reading.textContent = Number.isNaN(value) ? "" : value.toFixed(digits);
    };
    canvas.onpointerleave = () => (reading.textContent = "");
  });
  const [over, closer, farther, back] = root.querySelectorAll("nav button");
  over.onclick = () => turn(Math.PI, 0);
  closer.onclick = () => redraw((zoom *= 1.25));
  farther.onclick = () => redraw((zoom /= 1.25));
  back.onclick = reset;
}
