// Line charts on a canvas.

/** @typedef {{ points: number[][], colour: string, width: number, dashed?: boolean }} Curve */

const MARGIN = { left: 70, right: 12, top: 8, bottom: 34 };

/** @param {number | null} value */
export function figure(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  return size >= 1e7 || (size > 0 && size < 1e-3) ? value.toExponential(1) : Number(value.toPrecision(4)).toLocaleString("en");
}

/**
 * Round values between two ends.
 * @param {number} low
 * @param {number} high
 */
function ticks(low, high) {
  const rough = (high - low) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) || 10);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step + 0);
}

/**
 * @param {Curve[]} curves
 * @param {number} axis
 */
function extent(curves, axis) {
  let [low, high] = [Infinity, -Infinity];
  for (const point of curves.flatMap((curve) => curve.points).filter((point) => Math.abs(point[axis]) < 1e100)) {
    [low, high] = [Math.min(low, point[axis]), Math.max(high, point[axis])];
  }
  if (low > high) return [0, 1];
  const margin = Math.max(axis * 0.05 * (high - low), high - low < 1e-6 * Math.abs(high) || high === low ? 0.01 * Math.abs(high) || 1 : 0);
  return [low - margin, high + margin];
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {string} xLabel
 * @param {Curve[]} curves
 */
export function draw(canvas, xLabel, curves) {
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  if (!pen) return;
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [[x0, x1], [y0, y1]] = [extent(curves, 0), extent(curves, 1)];
  const x = (/** @type {number} */ value) => MARGIN.left + ((value - x0) / (x1 - x0)) * (width - MARGIN.left - MARGIN.right);
  const y = (/** @type {number} */ value) => MARGIN.top + ((y1 - value) / (y1 - y0)) * (height - MARGIN.top - MARGIN.bottom);
  const stroke = (/** @type {Curve} */ curve) => {
    Object.assign(pen, { strokeStyle: curve.colour, lineWidth: curve.width });
    pen.setLineDash(curve.dashed ? [5, 4] : []);
    pen.beginPath();
    curve.points.forEach((point) => pen.lineTo(x(point[0]), y(point[1])));
    pen.stroke();
  };

  Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#465160", textAlign: "right", textBaseline: "middle" });
  for (const value of ticks(y0, y1)) {
    stroke({ points: [[x0, value], [x1, value]], colour: "#e6e9ee", width: 1 });
    pen.fillText(figure(value), MARGIN.left - 6, y(value));
  }
  pen.textAlign = "center";
  ticks(x0, x1).forEach((value) => pen.fillText(figure(value), x(value), height - 24));
  pen.fillText(xLabel, x((x0 + x1) / 2), height - 8);
  curves.forEach(stroke);
}
