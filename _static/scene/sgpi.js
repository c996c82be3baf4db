// SCA-SGPI from maximum-ratio beams, step for step as in isaclib.solvers.sgpi.
/* global Algebra, Model */
/* exported Sgpi */

const Sgpi = {
  INNER_STEPS: 20,
  TOLERANCE: 1e-9,

  /** One outer step: the beams that it proposes, and how far they raise the surrogate.
   * @type {(problem: Problem, point: Point, extra: number) => {X: Matrix, rise: number}} */
  propose({ H, delta }, { X, Z, d, beta, Q }, extra) {
    const M = Model.quadratic(
      H,
      beta.map((b) => -delta * b),
      Q,
    );
    const linear = H.map((h, k) => {
      // δHΣ₁
      const [re, im] = Z[k].slice(2 * k).map((z) => (delta * z) / d[k]);
      return Algebra.add(Algebra.zeros(M.length), h, re, im);
    });
    /** @param {Matrix} Y */
    const timesM = (Y) => Y.map((y) => Algebra.times(M, y));
    /** @param {Matrix} Y */
    const surrogate = (Y) => Algebra.inner(Y, Algebra.addMatrix(timesM(Y), linear, 2));

    const shift = (Algebra.leastShift(M) + extra) * (1 + 1e-12);
    const before = surrogate(X);
    for (let step = 0; step < Sgpi.INNER_STEPS; step++) {
      X = Algebra.project(Algebra.addMatrix(Algebra.addMatrix(timesM(X), X, shift), linear, 1));
    }
    return { X, rise: surrogate(X) - before };
  },

  /** The start and up to `iterations` iterates. None if the start misses the target altogether.
   * @type {(scene: Scene, iterations: number) => {designs: Design[], converged: boolean}} */
  run(scene, iterations) {
    const problem = Model.reduce(scene);
    let point = Model.at(problem, Algebra.project(problem.H.map((h) => Algebra.resize(h, 1))));
    if (point.lit < 1e-12) return { designs: [], converged: false };

    const designs = [Model.design(problem, point)];
    let [extra, converged] = [0, false];
    while (designs.length <= iterations && !converged) {
      const { X, rise } = Sgpi.propose(problem, point, extra);
      const next = Model.at(problem, X);
      const change = next.objective - point.objective;
      converged = Math.max(Math.abs(change), rise) <= Sgpi.TOLERANCE * point.scale;
      if (change >= 0) {
        extra = Math.min(extra / 2, 1e3 * Math.sqrt(Algebra.inner(next.Q, next.Q)));
        point = next;
      } else {
        // the safeguard: refuse the step, and shorten the next one by a larger shift
        extra = Math.max(4 * extra, point.scale);
      }
      designs.push(Model.design(problem, point));
    }
    return { designs, converged };
  },
};
