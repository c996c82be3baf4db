// From a scene to its problem: maximise δ Σ log(1 + SINRₖ) - tr F⁻¹ over beams of power P.
// As in isaclib.solvers.problem, W = √P U X with ‖X‖ = 1. The columns of U span the target's
// steering vector, its derivative and the channels, in that order.
/* global Algebra */
/* exported Model */

/** @typedef {{degrees: number, metres: number}} Place An azimuth and a distance. */
/**
 * @typedef {object} Scene
 * @property {number} antennas transmit antennas, at least 3
 * @property {number} dbm the power P
 * @property {number} delta the weight δ
 * @property {Place[]} users
 * @property {Place} target
 */
/**
 * @typedef {object} Problem
 * @property {Matrix} U the basis
 * @property {Matrix} H the channels in it, times √P
 * @property {number} power P in milliwatts
 * @property {number} delta
 * @property {number} gain the Fisher information of Re α with all the power on the target
 * @property {number} alpha2 |α|²
 * @property {number} txSpread ‖ȧ‖²/‖a‖² of the transmit array
 * @property {number} rxSpread and of the receive array
 */
/**
 * @typedef {object} Point The objective at X, with the terms that a step from there is built of.
 * @property {Matrix} X
 * @property {Matrix} Z HᴴX
 * @property {number[]} xi each user's SINR
 * @property {number[]} d each user's interference plus noise
 * @property {number[]} beta ξ / (signal + interference + noise)
 * @property {number} sumRate
 * @property {number} lit the power on the target, as a share of the most that is possible
 * @property {number} angle the CRB of the azimuth
 * @property {number} trace tr F⁻¹
 * @property {Matrix} Q 2 × 2: the slope of -tr F⁻¹ in XXᴴ
 * @property {number} objective
 * @property {number} scale δ·sum rate + tr F⁻¹; the objective itself can cancel to zero
 */
/**
 * @typedef {object} Design
 * @property {Matrix} W
 * @property {number[]} rates in nats
 * @property {number} sumRate
 * @property {number} degrees the root CRB of the azimuth
 * @property {number} echo the echo's SNR, linear
 * @property {number} trace
 * @property {number} delta
 * @property {number} objective
 */

const Model = {
  // The paper's setting, whose noise powers are 1 mW. Its gains hold at a distance of REFERENCE.
  RECEIVERS: 20,
  SNAPSHOTS: 30,
  REFLECTION: 0.1,
  REFERENCE: 50,

  /** The response of a centred half-wavelength line array, with entries of modulus `gain`.
   * @type {(antennas: number, degrees: number, gain?: number) => Vector} */
  steering(antennas, degrees, gain = 1) {
    const a = [];
    for (let n = 0; n < antennas; n++) {
      const phase = Math.PI * (n - (antennas - 1) / 2) * Math.sin((degrees * Math.PI) / 180);
      a.push(gain * Math.cos(phase), gain * Math.sin(phase));
    }
    return a;
  },

  /** At endfire the echo does not change with the angle, so F is singular for every W.
   * @type {(scene: Scene) => boolean} */
  atEndfire: (scene) => Math.abs(scene.target.degrees) >= 90,

  /** @type {(scene: Scene) => Problem} */
  reduce({ antennas, dbm, delta, users, target }) {
    const power = 10 ** (dbm / 10);
    const channels = users.map(({ degrees, metres }) =>
      Model.steering(antennas, degrees, (Math.sqrt(power) * Model.REFERENCE) / metres),
    );
    const a = Model.steering(antennas, target.degrees);
    const derivative = a.map((value, i) => value * (Math.floor(i / 2) - (antennas - 1) / 2));
    const U = Algebra.orthonormal([a, derivative, ...channels]);
    /** @param {number} n antennas */
    const spread = (n) =>
      ((Math.PI * Math.cos((target.degrees * Math.PI) / 180)) ** 2 * (n * n - 1)) / 12;
    return {
      U,
      power,
      delta,
      H: channels.map((h) => Algebra.adjointTimes(U, h)),
      gain: 2 * Model.SNAPSHOTS * power * antennas * Model.RECEIVERS,
      alpha2: (Model.REFLECTION * (Model.REFERENCE / target.metres) ** 2) ** 2,
      txSpread: spread(antennas),
      rxSpread: spread(Model.RECEIVERS),
    };
  },

  /**
   * The bounds and their slope Q. They depend on the leading 2 × 2 block of XXᴴ,
   * [[p, c], [c*, q]], and a Schur complement inverts the 3 × 3 Fisher matrix in closed form.
   * @param {Problem} problem
   * @param {Matrix} X
   */
  sense({ gain, alpha2, txSpread, rxSpread }, X) {
    let [p, q, re, im] = [0, 0, 0, 0];
    for (const x of X) {
      p += x[0] * x[0] + x[1] * x[1];
      q += x[2] * x[2] + x[3] * x[3];
      re += x[0] * x[2] + x[1] * x[3];
      im += x[1] * x[2] - x[0] * x[3];
    }
    const tilt = (re * re + im * im) / (p * p);
    const angle = 1 / (gain * alpha2 * (rxSpread * p + txSpread * Math.max(q - tilt * p, 0)));
    const leak = alpha2 * txSpread * tilt; // how much of the angle's variance passes into α's
    const trace = (1 + leak) * angle + 2 / (gain * p);

    const price = (1 + leak) * gain * alpha2 * angle * angle;
    const byP = (2 * leak * angle + 2 / (gain * p)) / p + price * (rxSpread + txSpread * tilt);
    const byC = (-txSpread * ((alpha2 * angle) / p + price)) / p;
    const Q = [
      [byP, 0, byC * re, -byC * im],
      [byC * re, byC * im, price * txSpread, 0],
    ];
    return { lit: p, angle, trace, Q };
  },

  /** @type {(problem: Problem, X: Matrix) => Point} */
  at(problem, X) {
    const Z = X.map((x) => Algebra.adjointTimes(problem.H, x));
    const [xi, d, beta] = /** @type {number[][]} */ ([[], [], []]);
    let sumRate = 0;
    for (let k = 0; k < X.length; k++) {
      let [signal, rest] = [0, 1];
      for (let j = 0; j < X.length; j++) {
        const heard = Z[j][2 * k] * Z[j][2 * k] + Z[j][2 * k + 1] * Z[j][2 * k + 1];
        if (j === k) signal = heard;
        else rest += heard;
      }
      xi.push(signal / rest);
      d.push(rest);
      beta.push(xi[k] / (signal + rest));
      sumRate += Math.log1p(xi[k]);
    }
    const { lit, angle, trace, Q } = Model.sense(problem, X);
    const objective = problem.delta * sumRate - trace;
    const scale = problem.delta * sumRate + trace;
    return { X, Z, xi, d, beta, sumRate, lit, angle, trace, Q, objective, scale };
  },

  /** ∂f/∂X* = δH(Σ₁ - Σ₂HᴴX) + QX.
   * @type {(problem: Problem, point: Point) => Matrix} */
  gradient({ H, delta }, { X, Z, xi, d, beta, Q }) {
    return X.map((x, j) => {
      const g = Algebra.zeros(x.length / 2);
      for (let k = 0; k < H.length; k++) {
        const weight = k === j ? delta / (d[k] * (1 + xi[k])) : -delta * beta[k];
        Algebra.add(g, H[k], weight * Z[j][2 * k], weight * Z[j][2 * k + 1]);
      }
      return Algebra.add(Algebra.add(g, Q[0], x[0], x[1]), Q[1], x[2], x[3]);
    });
  },

  /** Σ weightsₖ hₖhₖᴴ + share·Q.
   * @type {(H: Matrix, weights: number[], Q?: Matrix, share?: number) => Matrix} */
  quadratic(H, weights, Q = [], share = 1) {
    const M = [];
    for (let i = 0; i < H[0].length; i += 2) {
      const column = Algebra.zeros(H[0].length / 2);
      for (let k = 0; k < H.length; k++) {
        Algebra.add(column, H[k], weights[k] * H[k][i], -weights[k] * H[k][i + 1]);
      }
      M.push(column);
    }
    return Algebra.addMatrix(M, Q, share);
  },

  /** @type {(problem: Problem, point: Point) => Design} */
  design({ U, power, delta, gain, alpha2 }, { X, xi, sumRate, lit, angle, trace, objective }) {
    return {
      W: X.map((x) => Algebra.times(U, x).map((value) => value * Math.sqrt(power))),
      rates: xi.map(Math.log1p),
      degrees: (Math.sqrt(angle) * 180) / Math.PI,
      echo: (gain * alpha2 * lit) / 2,
      delta,
      sumRate,
      trace,
      objective,
    };
  },

  /** Rate any beams W, which have one column for each user.
   * @type {(scene: Scene, W: Matrix) => Design} */
  evaluate(scene, W) {
    const problem = Model.reduce(scene);
    const X = W.map((w) => Algebra.adjointTimes(problem.U, w).map((x) => x / problem.power ** 0.5));
    return { ...Model.design(problem, Model.at(problem, X)), W };
  },
};
