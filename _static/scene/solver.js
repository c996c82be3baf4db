// The design that the scene shows: quasi-Newton ascent as in isaclib.solvers.pqn, from starts that
// differ in who is served and in whose beam lights the target. Every loop has a fixed bound, and
// the result depends on the scene alone, not on the drag that led to it.
/* global Algebra, Model */
/* exported Solver */

/** @typedef {{served: boolean[], carrier: number}} Plan A carrier of -1 means every beam. */
/** @typedef {{s: Matrix, y: Matrix, bend: number}} Pair A step, the slope's fall, and s·y. */

const Solver = {
  MEMORY: 6, // pairs that L-BFGS remembers
  REFRESH: 5, // steps that share one model of the curvature
  ROUNDS: 3, // of the search among plans

  /** The gradient along the sphere, and μ, the gradient across it.
   * @type {(problem: Problem, point: Point) => {slope: Matrix, mu: number}} */
  slope(problem, point) {
    const gradient = Model.gradient(problem, point);
    const mu = Algebra.inner(point.X, gradient);
    return { slope: Algebra.addMatrix(gradient, point.X, -mu), mu };
  },

  /** For each beam j, the Cholesky factor of μI - Q + δ Σ βₖhₖhₖᴴ, with its own user's β lowered.
   * @type {(problem: Problem, point: Point, mu: number) => Matrix[]} */
  curvature({ H, delta }, { xi, beta, Q }, mu) {
    const share = Math.min((0.85 * mu) / Math.sqrt(Algebra.inner(Q, Q)), 1); // stay definite
    const common = Model.quadratic(
      H,
      beta.map((b) => delta * b),
      Q,
      -share,
    );
    return H.map((h, j) => {
      const kept = xi[j] > 1 ? (xi[j] - 1) / (xi[j] * (xi[j] + 1)) : 0;
      const own = Model.quadratic([h], [delta * beta[j] * (kept - 1)]);
      return /** @type {Matrix} */ (Algebra.cholesky(Algebra.addMatrix(own, common, 1), mu));
    });
  },

  /** The two-loop recursion of L-BFGS, with the model of the curvature in the middle.
   * @type {(factors: Matrix[], slope: Matrix, memory: Pair[]) => Matrix} */
  direction(factors, slope, memory) {
    const rest = slope.map((g) => g.slice());
    const weights = memory.map(() => 0);
    for (let m = memory.length - 1; m >= 0; m--) {
      weights[m] = Algebra.inner(memory[m].s, rest) / memory[m].bend;
      Algebra.addMatrix(rest, memory[m].y, -weights[m]);
    }
    const step = rest.map((g, j) => Algebra.solve(factors[j], g));
    memory.forEach(({ s, y, bend }, m) => {
      Algebra.addMatrix(step, s, weights[m] - Algebra.inner(y, step) / bend);
    });
    return step;
  },

  /** Climb from X until the predicted relative gain is below `tolerance`, or for `steps` steps.
   * @type {(problem: Problem, X: Matrix, tolerance: number, steps: number) => Point} */
  climb(problem, X, tolerance, steps) {
    let point = Model.at(problem, X);
    let { slope, mu } = Solver.slope(problem, point);
    let [factors, memory] = /** @type {[Matrix[], Pair[]]} */ ([[], []]);
    let length = 1;
    for (let iteration = 0; iteration < steps; iteration++) {
      if (iteration % Solver.REFRESH === 0) factors = Solver.curvature(problem, point, mu);
      const step = Solver.direction(factors, slope, memory);
      const gain = Algebra.inner(slope, step);
      if (!(gain > tolerance * (problem.delta * point.sumRate + 1e-3 * point.scale))) break;

      const taken = length * Math.min(1 / Math.sqrt(Algebra.inner(step, step)), 1);
      const next = Model.at(problem, Algebra.project(Algebra.plus(point.X, step, taken)));
      if (!(next.objective > point.objective + 1e-4 * taken * gain)) {
        if (length < 0.1) memory = [];
        length /= 4;
        continue;
      }
      const there = Solver.slope(problem, next);
      const [s, y] = [Algebra.plus(next.X, point.X, -1), Algebra.plus(slope, there.slope, -1)];
      const bend = Algebra.inner(s, y);
      if (bend > 0) memory = [...memory.slice(1 - Solver.MEMORY), { s, y, bend }];
      length = Math.min(4 * length, bend > 0 ? 1 : 1e6); // long steps lead out of a saddle
      [point, slope, mu] = [next, there.slope, there.mu];
    }
    return point;
  },

  /** Regularised zero forcing for the users served, and power for the target on the carrier.
   * @type {(problem: Problem, plan: Plan) => Matrix} */
  start(problem, { served, carrier }) {
    const { H, delta } = problem;
    const count = served.filter(Boolean).length;
    const target = Algebra.zeros(H[0].length / 2).fill(1, 0, 1);
    // If the target takes a share p of the power, f is roughly δK log(1 - p) - c/p.
    const c = Model.sense(problem, [target]).trace;
    const share = Math.min(2 / (1 + Math.sqrt(1 + (4 * delta * count) / c)), 0.98);
    const each = (1 - share) / count;
    /** (I + Σ powerₖ hₖhₖᴴ)⁻¹x, of a given norm.
     * @type {(powers: number[], x: Vector, norm: number) => Vector} */
    const spare = (powers, x, norm) => {
      const L = /** @type {Matrix} */ (Algebra.cholesky(Model.quadratic(H, powers), 1));
      return Algebra.resize(Algebra.solve(L, x), norm);
    };
    const powers = served.map((on) => (on ? each : 0));
    const X = H.map((h, k) => {
      const x = spare(powers, h, Math.sqrt(each) * (served[k] ? 1 + 0.01 * k : 0.01));
      if (carrier >= 0 && carrier !== k) return x;
      const others = powers.map((power, j) => (j === k ? 0 : power));
      const light = spare(others, target, Math.sqrt(carrier < 0 ? share / H.length : share));
      const phase = Math.atan2(x[1], x[0]) + 0.1; // in step with x, but off any symmetry
      return Algebra.add(x, light, Math.cos(phase), Math.sin(phase));
    });
    return Algebra.project(X);
  },

  /** The plans one change away from a point: another carrier, or a user on, off or exchanged.
   * @type {(problem: Problem, point: Point) => Plan[]} */
  neighbours({ H }, { X, xi }) {
    /** @param {number[]} values */
    const argmax = (values) => values.indexOf(Math.max(...values));
    const served = xi.map((sinr) => sinr >= 1e-3 * Math.max(...xi));
    const carrier = argmax(X.map((x) => Math.hypot(x[0], x[1])));
    /** @param {number[]} users */
    const toggle = (...users) => served.map((on, k) => on !== users.includes(k));
    const plans = H.flatMap((h, k) => {
      const moves = [
        { served, carrier: k },
        { served: toggle(k), carrier: served[k] ? -1 : k },
      ];
      if (served[k]) return moves;
      const overlap = H.map((g) => Math.hypot(...Algebra.dot(Algebra.resize(g, 1), h)));
      const rival = argmax(overlap.map((value, j) => (served[j] ? value : -1)));
      return [...moves, { served: toggle(k, rival), carrier: carrier === rival ? k : carrier }];
    });
    return plans.filter((plan) => plan.served.includes(true));
  },

  /** The best design found. With `search` false, the end of one short climb.
   * @type {(scene: Scene, search?: boolean) => Design} */
  solve(scene, search = true) {
    const problem = Model.reduce(scene);
    /** @param {Plan} plan */
    const attempt = (plan) => Solver.climb(problem, Solver.start(problem, plan), 1e-4, 30);
    let best = attempt({ served: scene.users.map(() => true), carrier: -1 });
    if (!search) return Model.design(problem, best);

    const tried = new Set();
    for (let round = 0; round < Solver.ROUNDS; round++) {
      const before = best;
      for (const plan of Solver.neighbours(problem, best)) {
        const name = JSON.stringify(plan);
        if (tried.has(name)) continue;
        tried.add(name);
        const point = attempt(plan);
        if (point.objective > best.objective) best = point;
      }
      if (best.objective - before.objective < 1e-3 * problem.delta * best.sumRate) break;
    }
    return Model.design(problem, Solver.climb(problem, best.X, 1e-9, 300));
  },
};
