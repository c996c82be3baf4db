// A scene in words: its numbers, a remark on what is happening, and the same scene in Python.
/* global Model */
/* exported Words */

const Words = {
  WEAK_ECHO: 14, // dB; Chapter 12 measures this threshold

  /** @type {(nats: number) => string} */
  bits: (nats) => (nats / Math.LN2).toFixed(1),

  /** @type {(degrees: number) => string} */
  angle: (degrees) => (degrees > 90 ? "over 90°" : `${degrees.toPrecision(2)}°`),

  /** @type {(ratio: number) => number} */
  decibels: (ratio) => Math.round(10 * Math.log10(ratio)),

  /** Such as 3.2 × 10⁻⁵.
   * @type {(delta: number) => string} */
  weight(delta) {
    const [digits, exponent] = delta.toExponential(1).split("e-");
    return `${digits} × 10⁻${"⁰¹²³⁴⁵⁶⁷⁸⁹"[Number(exponent)]}`;
  },

  /** The one thing most worth saying about the best design for a scene.
   * @type {(scene: Scene, design: Design) => string} */
  remark({ antennas, users, target }, { rates, echo, degrees }) {
    /** Whether two places share a main lobe. @type {(a: Place, b: Place) => boolean} */
    const together = (a, b) => {
      const [u, v] = [a, b].map((place) => Math.sin((place.degrees * Math.PI) / 180));
      return Math.min(Math.abs(u - v), 2 - Math.abs(u - v)) < 1 / antennas; // ±90° look alike
    };
    /** @param {number} k */
    const served = (k) => rates[k] > 0.03;
    if (Math.abs(target.degrees) > 80 && degrees > 1) {
      return "Near endfire, in line with the array, the echo hardly changes with the angle.";
    }
    for (const [k, user] of users.entries()) {
      const j = users.findIndex((other, i) => served(i) && together(user, other));
      if (!served(k) && j >= 0) {
        return `The array cannot tell user ${k + 1} from user ${j + 1}, so it serves only one.`;
      }
    }
    const twin = users.findIndex((user, k) => served(k) && together(user, target));
    const dropped = users.findIndex((_, k) => !served(k));
    if (Words.decibels(echo) < Words.WEAK_ECHO) {
      return `Below about ${Words.WEAK_ECHO} dB of echo, a real receiver misses the bound by far.`;
    }
    if (twin >= 0) return `User ${twin + 1} is in line with the target: one beam does both jobs.`;
    if (dropped >= 0)
      return `User ${dropped + 1} gets nothing: the power does more good elsewhere.`;
    return "Drag the target or a user, or select one and use the arrow keys.";
  },

  /** Where SGPI stands after these iterates, against the best design found.
   * @type {(designs: Design[], converged: boolean, best: Design) => string} */
  progress(designs, converged, best) {
    const [last, before] = [designs.at(-1), designs.at(-2)];
    if (!last) return "SGPI's start sends nothing at the target, so it has no slope. Move someone.";
    const gap = (100 * (best.objective - last.objective)) / Math.abs(best.objective);
    const size = Number(Math.abs(gap).toPrecision(2)).toLocaleString("en");
    const where =
      Math.abs(gap) < 0.01 ? "within 0.01% of" : `${size}% ${gap > 0 ? "below" : "above"}`;
    let event = `Iteration ${designs.length - 1}.`;
    if (!before) event = "The start: maximum-ratio beams.";
    else if (converged) event = `Converged at iteration ${designs.length - 1}.`;
    else if (last.objective === before.objective) event += " The safeguard refused the step.";
    return `${event} The objective is ${where} the best design's.`;
  },

  /** The isaclib lines for a scene: its default design, or else an iterate of SGPI.
   * @type {(scene: Scene, iteration: number | null) => string} */
  python({ antennas, dbm, delta, users, target }, iteration) {
    const weight = `delta=${delta.toExponential()}`;
    let design = `isac.solve(scenario, H, ${weight})`;
    if (iteration === 0)
      design = `isac.evaluate(scenario, H, isac.mrt(H, scenario.power), ${weight})`;
    else if (iteration !== null) {
      design = `isac.solve(  # warns if SGPI has not converged by then
    scenario, H, ${weight}, method="sgpi", init=isac.mrt, max_iterations=${iteration}
)`;
    }
    return `import numpy as np

import isaclib as isac

degrees = np.array([${users.map((user) => user.degrees).join(", ")}])  # the users
metres = np.array([${users.map((user) => user.metres).join(", ")}])
target = isac.Target(np.radians(${target.degrees}), \
reflection=${Model.REFLECTION} * (${Model.REFERENCE} / ${target.metres}) ** 2)
scenario = isac.Scenario(
    isac.ula(${antennas}), isac.ula(${Model.RECEIVERS}), [target], \
power=10 ** (${dbm} / 10), snapshots=${Model.SNAPSHOTS}
)
H = scenario.tx.steering(np.radians(degrees)) * ${Model.REFERENCE} / metres
design = ${design}
print("rates in bit/s/Hz:", design.rates / np.log(2))
print("root CRB in degrees:", isac.root_crb_degrees(scenario, design.crb)[0])
`;
  },
};
