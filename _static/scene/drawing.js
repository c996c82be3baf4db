// The scene's pictures, as SVG and HTML text. Lengths are pixels, and colours come from scene.css.
/* global Algebra, Model, Words */
/* exported Drawing */

/** @typedef {{x: number, y: number, radius: number}} Frame The map's centre and size. */

const Drawing = {
  NEAREST: 15, // metres
  FARTHEST: 100,
  /** The directions that are drawn, closer together near broadside, where lobes are thin. */
  ANGLES: Array.from({ length: 361 }, (_, i) => 60 * (i / 180 - 1) + 30 * (i / 180 - 1) ** 3),
  /** @type {Matrix} Their steering vectors, kept until the number of antennas changes. */
  steering: [],

  /** @type {(width: number, height: number) => Frame} */
  frame(width, height) {
    return { x: width / 2, y: height - 34, radius: Math.min(width / 2 - 16, height - 54) };
  },

  /** @type {(frame: Frame, place: Place) => [number, number]} */
  pixel({ x, y, radius }, { degrees, metres }) {
    const [angle, r] = [(degrees * Math.PI) / 180, (radius * metres) / Drawing.FARTHEST];
    return [x + r * Math.sin(angle), y - r * Math.cos(angle)];
  },

  /** The inverse of `pixel`. What lies behind the array goes to endfire.
   * @type {(frame: Frame, left: number, top: number) => Place} */
  place({ x, y, radius }, left, top) {
    const [across, ahead] = [left - x, Math.max(y - top, 0)];
    return {
      degrees: (Math.atan2(across, ahead) * 180) / Math.PI,
      metres: (Math.hypot(across, ahead) * Drawing.FARTHEST) / radius,
    };
  },

  /** @type {(points: number[][], kind: string) => string} */
  line(points, kind) {
    // Whole numbers are much quicker to write and to parse.
    const list = points.map((p) => `${Math.round(10 * p[0])},${Math.round(10 * p[1])}`);
    return `<polyline class="${kind}" transform="scale(0.1)" points="${list.join(" ")}"/>`;
  },

  /** @type {(at: number[], text: string, anchor?: string) => string} */
  label: ([x, y], text, anchor = "middle") =>
    `<text x="${x}" y="${y}" text-anchor="${anchor}">${text}</text>`,

  /** The half disc with its rings and spokes, and the array.
   * @type {(frame: Frame, antennas: number) => string} */
  ground(frame, antennas) {
    const { x, y, radius } = frame;
    const parts = [100, 75, 50, 25].map((metres) => {
      const r = (radius * metres) / Drawing.FARTHEST;
      const kind = metres === Drawing.FARTHEST ? "field" : "rule";
      const ring = `<path class="${kind}" d="M${x - r},${y} a${r},${r} 0 0 1 ${2 * r},0"/>`;
      if (metres % 50) return ring;
      return ring + Drawing.label([x + r, y + 15], `${metres} m`, metres > 50 ? "end" : "middle");
    });
    for (const degrees of [-60, -30, 0, 30, 60]) {
      const rim = Drawing.pixel(frame, { degrees, metres: Drawing.FARTHEST });
      const outside = { x, y: y + 4, radius: radius + (degrees ? 15 : 9) };
      const at = Drawing.pixel(outside, { degrees, metres: Drawing.FARTHEST });
      parts.push(
        Drawing.line([[x, y], rim], "rule"),
        Drawing.label(at, `${degrees}°`.replace("-", "−")),
      );
    }
    const pitch = Math.min(6, radius / 48);
    for (let n = 0; n < antennas; n++) {
      const left = x + pitch * (n - (antennas - 1) / 2);
      parts.push(
        Drawing.line(
          [
            [left, y + 2],
            [left, y + 11],
          ],
          "antenna",
        ),
      );
    }
    return parts.join("") + Drawing.label([x, y + 26], `${antennas} transmit antennas`);
  },

  /** A ray to everyone, and the amplitude that each stream, and all together, send each way.
   * @type {(frame: Frame, scene: Scene, W: Matrix) => string} */
  beams(frame, { antennas, users, target }, W) {
    const rays = [...users, target].map((place, k) => {
      const kind = k < users.length ? `user-${k}` : "target";
      return Drawing.line([[frame.x, frame.y], Drawing.pixel(frame, place)], `ray ${kind}`);
    });
    if (!W.length) return rays.join("");

    if (Drawing.steering[0]?.length !== 2 * antennas) {
      Drawing.steering = Drawing.ANGLES.map((degrees) => Model.steering(antennas, degrees));
    }
    const lobes = W.map((w) =>
      Drawing.steering.map((a) => {
        const z = Algebra.dot(a, w);
        return z[0] * z[0] + z[1] * z[1];
      }),
    );
    const total = Drawing.ANGLES.map((_, i) => lobes.reduce((sum, lobe) => sum + lobe[i], 0));
    const metres = (0.97 * Drawing.FARTHEST) / Math.sqrt(Math.max(...total));
    /** @type {(powers: number[], kind: string) => string} */
    const outline = (powers, kind) => {
      const edge = Drawing.ANGLES.map((degrees, i) =>
        Drawing.pixel(frame, { degrees, metres: metres * Math.sqrt(powers[i]) }),
      );
      return Drawing.line([[frame.x, frame.y], ...edge, [frame.x, frame.y]], kind);
    };
    const streams = lobes.map((lobe, k) => outline(lobe, `lobe user-${k}`));
    return [outline(total, "total"), ...rays, ...streams].join("");
  },

  /** A bar for each user's rate.
   * @type {(rates: number[]) => string} */
  bars(rates) {
    const top = 3 * Math.max(Math.ceil(Math.max(...rates) / Math.LN2 / 3), 2); // bit/s/Hz
    const columns = rates.map((rate, k) => {
      const bar = `<i style="height: ${(rate / Math.LN2 / top) * 72}%"></i>`;
      const name = `User ${k + 1}: ${Words.bits(rate)} bit/s/Hz`;
      return `<div class="user-${k}" role="img" aria-label="${name}">\
<span>${Words.bits(rate)}</span>${bar}<b>${k + 1}</b></div>`;
    });
    return columns.join("");
  },

  /** The trade-off curve, and a path that ends at the design on show.
   * @type {(width: number, height: number, curve: Design[], path: Design[]) => string} */
  tradeoff(width, height, curve, path) {
    const [left, right, top, bottom] = [42, width - 10, 8, height - 31];
    const all = [...curve, ...path];
    const most = Math.max(...all.map((design) => design.sumRate / Math.LN2), 1);
    const step = [0.5, 1, 2, 5, 10, 20].find((size) => 5 * size >= most) ?? 50;
    const end = step * Math.ceil(most / step);
    /** @param {Design} design */
    const level = (design) => Math.log10(Math.min(design.degrees, 100));
    const low = Math.min(Math.floor(2 * Math.min(...all.map(level))) / 2, 1);
    const high = Math.max(Math.ceil(2 * Math.max(...all.map(level))) / 2, low + 1);
    /** @param {number} bits */
    const across = (bits) => left + ((right - left) * bits) / end;
    /** @param {number} decades */
    const up = (decades) => bottom + ((top - bottom) * (decades - low)) / (high - low);
    /** @param {Design} design */
    const pixel = (design) => [across(design.sumRate / Math.LN2), up(level(design))];

    const parts = [Drawing.label([(left + right) / 2, height - 3], "sum rate (bit/s/Hz)")];
    for (let bits = 0; bits <= end; bits += step) {
      parts.push(
        Drawing.line(
          [
            [across(bits), top],
            [across(bits), bottom],
          ],
          "rule",
        ),
      );
      parts.push(Drawing.label([across(bits), bottom + 14], `${bits}`));
    }
    for (let decade = Math.ceil(low); decade <= high; decade++) {
      parts.push(
        Drawing.line(
          [
            [left, up(decade)],
            [right, up(decade)],
          ],
          "rule",
        ),
      );
      parts.push(Drawing.label([left - 4, up(decade) + 4], `${Number(`1e${decade}`)}°`, "end"));
    }
    const [x, y] = pixel(path[path.length - 1]);
    parts.push(Drawing.line(curve.map(pixel), "curve"), Drawing.line(path.map(pixel), "iterates"));
    return `${parts.join("")}<circle class="here" cx="${x}" cy="${y}" r="5.5"/>`;
  },
};
