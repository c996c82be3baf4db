// The trade-off curve of a scene: sketched at once, and improved while the reader is idle.
/* global Solver */
/* exported Tradeoff */

class Tradeoff {
  /** log₁₀ δ at the ends of the curve, and of the slider. */
  static RANGE = [-8, -2];
  static POINTS = 19;

  /**
   * @param {() => boolean} busy whether the reader is in the middle of a drag
   * @param {() => void} improved called when the whole curve has been searched
   */
  constructor(busy, improved) {
    this.busy = busy;
    this.improved = improved;
    /** @type {Design[]} */
    this.designs = [];
    this.searched = false;
    this.key = "";
    this.timer = 0;
  }

  /** Start afresh, unless only δ has changed. @param {Scene} scene */
  follow(scene) {
    const key = JSON.stringify({ ...scene, delta: 0 });
    if (key === this.key) return;
    this.key = key;
    const [low, high] = Tradeoff.RANGE;
    const scenes = Array.from({ length: Tradeoff.POINTS }, (_, i) => ({
      ...JSON.parse(key),
      delta: 10 ** (low + ((high - low) * i) / (Tradeoff.POINTS - 1)),
    }));
    this.designs = scenes.filter((_, i) => i % 2 === 0).map((each) => Solver.solve(each, false));
    this.searched = false;

    const improve = () => {
      // One weight at a time, so that input can get in between.
      if (!this.busy()) this.designs.push(Solver.solve(scenes.pop()));
      this.searched = !scenes.length;
      if (this.searched) this.improved();
      else this.timer = setTimeout(improve, this.busy() ? 150 : 0);
    };
    clearTimeout(this.timer);
    this.timer = setTimeout(improve, 150);
  }

  /** The design on show and the best one for each weight, in order of sum rate.
   * @param {Design} shown */
  through(shown) {
    const pool = [shown, ...this.designs];
    const best = this.designs.map(({ delta }) =>
      pool.reduce((a, b) => (delta * (b.sumRate - a.sumRate) > b.trace - a.trace ? b : a)),
    );
    return [...new Set([shown, ...best])].sort((a, b) => a.sumRate - b.sumRate);
  }
}
