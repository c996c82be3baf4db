// The live scene: its controls, and the redraw that follows each change. It takes the place of
// every element of class live-scene. With live-scene-steps too, a reader can step through SGPI.
/* global Drawing, Model, Sgpi, Solver, Tradeoff, Words */

class LiveScene {
  static MOST_USERS = 8;

  /** @returns {Scene} */
  static opening() {
    const users = [
      [-52, 72],
      [-24, 86],
      [28, 58],
      [54, 80],
    ];
    return {
      antennas: 16,
      dbm: 10,
      delta: 4e-5,
      users: users.map(([degrees, metres]) => ({ degrees, metres })),
      target: { degrees: 4, metres: 70 },
    };
  }

  /** @param {boolean} steps */
  static markup(steps) {
    /** @type {(name: string, label: string, range: number[], step?: number) => string} */
    const slider = (name, label, [min, max], step = 1) => `
      <label><span>${label}</span><span class="value" data-value="${name}"></span>
      <input type="range" name="${name}" aria-label="${label}" min="${min}" max="${max}"
        step="${step}" value="${min}" autocomplete="off"></label>`;
    /** @type {(name: string, text: string, label?: string) => string} */
    const button = (name, text, label = text) =>
      `<button type="button" name="${name}" aria-label="${label}">${text}</button>`;
    return `
      <div class="stage">
        <div class="readout rate">Sum rate<b></b><span>bit/s/Hz</span></div>
        <div class="readout bound">Root CRB of the angle<b></b><span></span></div>
        <div class="map">
          <svg role="img" aria-label="A map of the beams that the array sends">
            <g class="ground"></g><g class="beams"></g>
          </svg>
        </div>
      </div>
      <p class="remark" role="status"></p>
      <div class="panels">
        <div class="sliders">
          ${slider("delta", "Weight δ on the rate", Tradeoff.RANGE, 0.1)}
          ${slider("dbm", "Power", [0, 30])}
          ${slider("antennas", "Antennas", [4, 32])}
        </div>
        <div>Rates (bit/s/Hz)<div class="bars"></div></div>
        <div>Root CRB as δ varies
          <svg class="tradeoff" role="img" aria-label="The root CRB against the sum rate"></svg>
        </div>
      </div>
      <div class="actions stepper" ${steps ? "" : "hidden"}>
        <label class="switch"><input type="checkbox" name="sgpi" autocomplete="off">
          Step through SGPI</label>
        ${button("back", "‹", "Previous iteration")}${button("forward", "›", "Next iteration")}
        ${slider("iteration", "Iteration", [0, 100])}
      </div>
      <div class="actions">
        ${button("add", "Add a user")}${button("remove", "Remove a user")}
        ${button("reset", "Reset")}${button("copy", "Copy as Python")}
      </div>
      <pre class="python" tabindex="0" hidden></pre>`;
  }

  /** @param {Element} standIn the sentence that is read where the scene cannot run */
  constructor(standIn) {
    this.root = document.createElement("div");
    this.root.className = "isac-scene";
    this.root.setAttribute("role", "group");
    this.root.setAttribute("aria-label", "Live scene");
    this.root.innerHTML = LiveScene.markup(standIn.classList.contains("live-scene-steps"));
    standIn.after(this.root);

    this.scene = LiveScene.opening();
    /** @type {HTMLElement[]} The target's marker, then the users'. */
    this.markers = [];
    this.frame = Drawing.frame(0, 0);
    this.tradeoff = new Tradeoff(
      () => this.root.matches(":active"),
      () => this.request(),
    );
    this.ground = "";
    this.pending = false;
    this.listen();
    this.load(this.scene);
    new ResizeObserver(() => this.request()).observe(this.part(".map"));
  }

  /** @param {string} selector */
  part(selector) {
    return /** @type {HTMLElement} */ (this.root.querySelector(selector));
  }

  /** @param {string} name */
  control(name) {
    return /** @type {HTMLInputElement} */ (this.part(`[name=${name}]`));
  }

  /** The iteration of SGPI on show, or null for the best design. */
  get iteration() {
    return this.control("sgpi").checked ? this.control("iteration").valueAsNumber : null;
  }

  /** Show a scene, with the sliders and markers that it needs. @param {Scene} scene */
  load(scene) {
    this.scene = scene;
    this.control("delta").valueAsNumber = Math.log10(scene.delta);
    this.control("dbm").valueAsNumber = scene.dbm;
    this.control("antennas").valueAsNumber = scene.antennas;
    this.control("add").ariaDisabled = `${scene.users.length === LiveScene.MOST_USERS}`;
    this.control("remove").ariaDisabled = `${scene.users.length === 1}`;
    for (const marker of this.markers) marker.remove();
    this.markers = [scene.target, ...scene.users].map((place, n) => this.marker(place, n));
    this.part(".map").append(...this.markers);
    this.redraw();
  }

  listen() {
    /** @type {(name: string, action: (value: number) => void) => void} */
    const on = (name, action) => {
      const control = this.control(name);
      control.addEventListener(control.type === "button" ? "click" : "input", () => {
        action(control.valueAsNumber);
        this.request();
      });
    };
    /** The first use of the stepper starts it. @param {number} by */
    const step = (by) => {
      if (this.control("sgpi").checked) this.control("iteration").valueAsNumber += by;
      this.control("sgpi").checked = true;
    };
    on("delta", (value) => (this.scene.delta = Number((10 ** value).toPrecision(2))));
    on("dbm", (value) => (this.scene.dbm = value));
    on("antennas", (value) => (this.scene.antennas = value));
    on("sgpi", () => (this.control("iteration").valueAsNumber = 0));
    on("iteration", () => step(0));
    on("back", () => step(-1));
    on("forward", () => step(1));
    on("add", () => this.addUser());
    on("remove", () => this.removeUser(this.scene.users.length));
    on("copy", () => this.copy());
    on("reset", () => {
      this.control("sgpi").checked = false;
      this.control("iteration").valueAsNumber = 0;
      this.part(".python").hidden = true;
      this.load(LiveScene.opening());
    });
  }

  /** A handle that moves `place`: the target for number 0, or else the user of that number.
   * @type {(place: Place, number: number) => HTMLElement} */
  marker(place, number) {
    const marker = document.createElement("div");
    marker.className = `marker ${number ? `user-${number - 1}` : "target"}`;
    marker.innerHTML = number ? `<b>${number}</b>` : "<b>★</b><span>target</span>";
    marker.tabIndex = 0;
    const label = number ? `User ${number}` : "Target";
    const aria = { role: "slider", "aria-label": label, "aria-valuemin": -90, "aria-valuemax": 90 };
    for (const [name, value] of Object.entries(aria)) marker.setAttribute(name, `${value}`);

    /** @param {Place} to */
    const move = ({ degrees, metres }) => {
      place.degrees = Math.round(10 * Math.min(Math.max(degrees, -90), 90)) / 10;
      place.metres =
        Math.round(10 * Math.min(Math.max(metres, Drawing.NEAREST), Drawing.FARTHEST)) / 10;
      this.request();
    };
    let grip = [0, 0]; // from the pointer to the marker's centre, so that a touch makes no jump
    marker.addEventListener("pointerdown", (event) => {
      const { x, y, width, height } = marker.getBoundingClientRect();
      grip = [x + width / 2 - event.clientX, y + height / 2 - event.clientY];
      marker.setPointerCapture(event.pointerId);
    });
    marker.addEventListener("pointermove", (event) => {
      if (!marker.hasPointerCapture(event.pointerId)) return;
      const { x, y } = this.part(".map").getBoundingClientRect();
      move(Drawing.place(this.frame, event.clientX + grip[0] - x, event.clientY + grip[1] - y));
    });
    marker.addEventListener("keydown", (event) => {
      if (event.altKey || event.ctrlKey || event.metaKey) return;
      const { degrees, metres } = place;
      const stride = event.shiftKey ? 5 : 1;
      const to = {
        ArrowLeft: { degrees: degrees - stride, metres },
        ArrowRight: { degrees: degrees + stride, metres },
        ArrowUp: { degrees, metres: metres + stride },
        ArrowDown: { degrees, metres: metres - stride },
        Home: { degrees: -90, metres },
        End: { degrees: 90, metres },
      }[event.key];
      if (to) move(to);
      else if (number && ["Delete", "Backspace"].includes(event.key)) {
        this.removeUser(number);
        this.markers[Math.min(number, this.scene.users.length)].focus();
      } else return;
      event.preventDefault();
      event.stopPropagation(); // or the theme takes an arrow key to turn the page
    });
    return marker;
  }

  /** Put a user in the direction that is farthest from everyone. */
  addUser() {
    const { users, target } = this.scene;
    if (users.length === LiveScene.MOST_USERS) return;
    /** @param {number} degrees */
    const room = (degrees) =>
      Math.min(...[target, ...users].map((p) => Math.abs(p.degrees - degrees)));
    const directions = Array.from({ length: 61 }, (_, i) => 2 * i - 60);
    users.push({ degrees: directions.reduce((a, b) => (room(b) > room(a) ? b : a)), metres: 65 });
    this.load(this.scene);
  }

  /** @param {number} number counted from 1 */
  removeUser(number) {
    if (this.scene.users.length === 1) return;
    this.scene.users.splice(number - 1, 1);
    this.load(this.scene);
  }

  /** Copy the Python lines, and show them, since a browser may refuse the clipboard. */
  async copy() {
    if (this.control("copy").ariaDisabled === "true") return;
    const [code, button] = [this.part(".python"), this.control("copy")];
    code.hidden = false;
    this.redraw();
    try {
      await navigator.clipboard.writeText(code.textContent ?? "");
      button.textContent = "Copied";
    } catch {
      getSelection()?.selectAllChildren(code);
      button.textContent = "Copy the lines below";
    }
    setTimeout(() => (button.textContent = "Copy as Python"), 2500);
  }

  /** Redraw before the next frame, once however many events come first. */
  request() {
    if (this.pending) return;
    this.pending = true;
    requestAnimationFrame(() => {
      this.pending = false;
      this.redraw();
    });
  }

  /** The designs that lead to the one on show, the curve and a remark. No design may exist.
   * @returns {{path: Design[], curve: Design[], remark: string}} */
  solve() {
    const { scene, iteration } = this;
    if (Model.atEndfire(scene)) {
      const remark =
        "At endfire the echo does not change with the angle, so no beam can measure it.";
      return { path: [], curve: [], remark: `${remark} Move the target off the array's line.` };
    }
    const best = Solver.solve(scene);
    this.tradeoff.follow(scene);
    const curve = this.tradeoff.through(best);
    if (iteration === null) return { path: [best], curve, remark: Words.remark(scene, best) };
    const { designs, converged } = Sgpi.run(scene, iteration);
    return { path: designs, curve, remark: Words.progress(designs, converged, best) };
  }

  redraw() {
    const { scene } = this;
    const [map, chart] = [".map", ".tradeoff"].map((name) =>
      this.part(name).getBoundingClientRect(),
    );
    if (!map.width) return; // hidden, as in print
    const { path, curve, remark } = this.solve();
    const design = path.at(-1);
    /** @type {(selector: string, text: string) => void} */
    const write = (selector, text) => {
      if (this.part(selector).textContent !== text) this.part(selector).textContent = text;
    };

    this.frame = Drawing.frame(map.width, map.height);
    const ground = Drawing.ground(this.frame, scene.antennas);
    if (ground !== this.ground) this.part(".ground").innerHTML = this.ground = ground;
    this.part(".beams").innerHTML = Drawing.beams(this.frame, scene, design?.W ?? []);
    this.part(".bars").innerHTML = design ? Drawing.bars(design.rates) : "";
    this.part(".tradeoff").innerHTML = design
      ? Drawing.tradeoff(chart.width, chart.height, curve, path)
      : "";
    [scene.target, ...scene.users].forEach((place, n) => {
      const [x, y] = Drawing.pixel(this.frame, place);
      this.markers[n].style.translate = `${x}px ${y}px`;
      this.markers[n].setAttribute("aria-valuenow", `${place.degrees}`);
      this.markers[n].setAttribute("aria-valuetext", `${place.degrees}°, ${place.metres} m`);
    });

    write(".rate b", design ? Words.bits(design.sumRate) : "–");
    write(".bound b", design ? Words.angle(design.degrees) : "–");
    write(
      ".bound span",
      design ? `echo at ${Words.decibels(design.echo)} dB`.replace("-", "−") : "no bound",
    );
    write(".remark", remark);
    write(".python", design ? Words.python(scene, this.iteration) : `# ${remark}`);
    const values = {
      delta: Words.weight(scene.delta),
      dbm: `${scene.dbm} dBm`,
      antennas: `${scene.antennas}`,
      iteration: `${this.iteration ?? "off"}`,
    };
    for (const [name, text] of Object.entries(values)) {
      write(`[data-value=${name}]`, text);
      this.control(name).setAttribute("aria-valuetext", text);
    }
    this.control("copy").ariaDisabled = `${!design}`;
    this.root.classList.toggle("stepping", this.iteration !== null);
  }
}

/** @type {LiveScene[]} The scenes on this page. */
const liveScenes = [];
document.addEventListener("DOMContentLoaded", () => {
  for (const standIn of document.querySelectorAll(".live-scene"))
    liveScenes.push(new LiveScene(standIn));
});
