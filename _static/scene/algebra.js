// Complex vectors and small Hermitian matrices.
/* exported Algebra */

/** @typedef {number[]} Vector Complex entries, stored as re₀, im₀, re₁, im₁, ... */
/** @typedef {Vector[]} Matrix A list of columns. */

const Algebra = {
  /** @type {(size: number) => Vector} */
  zeros(size) {
    const x = [];
    for (let i = 0; i < size; i++) x.push(0, 0);
    return x;
  },

  /** aᴴb, as its real and imaginary parts.
   * @type {(a: Vector, b: Vector) => [number, number]} */
  dot(a, b) {
    let re = 0;
    let im = 0;
    for (let i = 0; i < a.length; i += 2) {
      re += a[i] * b[i] + a[i + 1] * b[i + 1];
      im += a[i] * b[i + 1] - a[i + 1] * b[i];
    }
    return [re, im];
  },

  /** Add (re + j·im) x to y in place, and return y.
   * @type {(y: Vector, x: Vector, re: number, im: number) => Vector} */
  add(y, x, re, im) {
    for (let i = 0; i < x.length; i += 2) {
      y[i] += re * x[i] - im * x[i + 1];
      y[i + 1] += re * x[i + 1] + im * x[i];
    }
    return y;
  },

  /** @type {(A: Matrix, x: Vector) => Vector} */
  times(A, x) {
    const y = Algebra.zeros(A[0].length / 2);
    for (let k = 0; k < A.length; k++) Algebra.add(y, A[k], x[2 * k], x[2 * k + 1]);
    return y;
  },

  /** Aᴴx.
   * @type {(A: Matrix, x: Vector) => Vector} */
  adjointTimes(A, x) {
    const y = [];
    for (const column of A) {
      const z = Algebra.dot(column, x);
      y.push(z[0], z[1]);
    }
    return y;
  },

  /** Re tr(AᴴB).
   * @type {(A: Matrix, B: Matrix) => number} */
  inner(A, B) {
    let sum = 0;
    for (let k = 0; k < A.length; k++) {
      for (let i = 0; i < A[k].length; i++) sum += A[k][i] * B[k][i];
    }
    return sum;
  },

  /** Add cX to Y in place, and return Y.
   * @type {(Y: Matrix, X: Matrix, c: number) => Matrix} */
  addMatrix(Y, X, c) {
    for (let k = 0; k < X.length; k++) Algebra.add(Y[k], X[k], c, 0);
    return Y;
  },

  /** A + cB.
   * @type {(A: Matrix, B: Matrix, c: number) => Matrix} */
  plus(A, B, c) {
    return A.map((column, k) => Algebra.add(column.slice(), B[k], c, 0));
  },

  /** The multiple of x that has a given norm.
   * @type {(x: Vector, norm: number) => Vector} */
  resize(x, norm) {
    const factor = norm / Math.sqrt(Algebra.dot(x, x)[0]);
    return Algebra.add(Algebra.zeros(x.length / 2), x, factor, 0);
  },

  /** The paper's Π: scale X to unit norm, in place.
   * @type {(X: Matrix) => Matrix} */
  project(X) {
    const factor = 1 / Math.sqrt(Algebra.inner(X, X));
    for (const x of X) for (let i = 0; i < x.length; i++) x[i] *= factor;
    return X;
  },

  /** Gram-Schmidt. A column that adds no direction becomes zero, so the shape is kept.
   * @type {(A: Matrix) => Matrix} */
  orthonormal(A) {
    /** @type {Matrix} */
    const U = [];
    for (const column of A) {
      const x = Algebra.resize(column, 1);
      for (const u of [...U, ...U]) {
        // the second pass removes the first one's rounding
        const [re, im] = Algebra.dot(u, x);
        Algebra.add(x, u, -re, -im);
      }
      U.push(Algebra.dot(x, x)[0] > 1e-26 ? Algebra.resize(x, 1) : x.fill(0));
    }
    return U;
  },

  /** The lower triangle L with LLᴴ = A + shift·I, or null unless that is positive definite.
   * @type {(A: Matrix, shift: number) => Matrix | null} */
  cholesky(A, shift) {
    /** @type {Matrix} */
    const L = [];
    for (let k = 0; k < A.length; k++) {
      const x = A[k].slice();
      x[2 * k] += shift;
      for (const l of L) Algebra.add(x, l, -l[2 * k], l[2 * k + 1]);
      if (!(x[2 * k] > 0)) return null;
      const factor = 1 / Math.sqrt(x[2 * k]);
      for (let i = 0; i < x.length; i++) x[i] *= i < 2 * k ? 0 : factor;
      x[2 * k + 1] = 0;
      L.push(x);
    }
    return L;
  },

  /** Solve LLᴴx = b.
   * @type {(L: Matrix, b: Vector) => Vector} */
  solve(L, b) {
    const [rest, x] = [b.slice(), b.slice()];
    for (let k = 0; k < L.length; k++) {
      x[2 * k] = rest[2 * k] / L[k][2 * k];
      x[2 * k + 1] = rest[2 * k + 1] / L[k][2 * k];
      Algebra.add(rest, L[k], -x[2 * k], -x[2 * k + 1]);
    }
    for (let k = L.length - 1; k >= 0; k--) {
      const [re, im] = [x[2 * k], x[2 * k + 1]];
      x[2 * k] = x[2 * k + 1] = 0;
      const known = Algebra.dot(L[k], x);
      x[2 * k] = (re - known[0]) / L[k][2 * k];
      x[2 * k + 1] = (im - known[1]) / L[k][2 * k];
    }
    return x;
  },

  /** The least λ that makes A + λI semidefinite, by bisection.
   * @type {(A: Matrix) => number} */
  leastShift(A) {
    let high = Math.sqrt(Algebra.inner(A, A));
    let low = -high;
    for (let halving = 0; halving < 54; halving++) {
      const middle = (low + high) / 2;
      if (Algebra.cholesky(A, middle)) high = middle;
      else low = middle;
    }
    return high;
  },
};
