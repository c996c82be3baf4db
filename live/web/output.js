// What one run of a cell shows. All of it is text, or pixels.

/** @import {ErrorEvent, FigureEvent, TextEvent} from "./protocol.js" */
/** @typedef {(explorer: number, steps: number[]) => Promise<string | null>} Draw */
import { element } from "./dom.js";

export class Output {
  element = element("div", "live-output");

  /**
   * @param {string} stored the book's source of the cell
   * @param {Draw} draw gives an explorer's picture at other steps of its sliders
   */
  constructor(stored, draw) {
    this.stored = stored;
    this.draw = draw;
  }

  /** @param {TextEvent | FigureEvent | ErrorEvent} event */
  add(event) {
    if (event.type === "text") this.#text(event);
    else this.element.append(event.type === "error" ? error(event) : this.#figure(event));
  }

  /** @param {TextEvent} event */
  #text({ stream, text }) {
    const last = this.element.lastElementChild;
    const className = `live-${stream}`;
    if (stream === "stdout" && text.startsWith("Correct"))
      this.element.append(element("pre", "live-correct", text));
    else if (last?.className === className && stream !== "note") last.append(text);
    else this.element.append(element("pre", className, text));
  }

  /** @param {FigureEvent} event */
  #figure({ png, alt, caption, sliders, explorer }) {
    const picture = element("img", "");
    const show = (/** @type {string} */ data) => (picture.src = `data:image/png;base64,${data}`);
    picture.alt = alt;
    show(png);
    const body = element("div", sliders ? "isac-explorer" : "");
    const steps = (sliders ?? []).map((slider) => slider.start);
    let [drawing, shown] = [false, steps.join()];
    const redraw = async () => {
      if (drawing) return;
      drawing = true;
      while (shown !== steps.join()) {
        shown = steps.join(); // a drag skips the steps that it passed while Python drew
        const frame = await this.draw(explorer ?? 0, [...steps]);
        if (frame) show(frame);
      }
      drawing = false;
    };
    sliders?.forEach(({ label, texts, start }, n) => {
      const [input, reading] = [element("input", ""), element("output", "", texts[start])];
      Object.assign(input, { type: "range", max: texts.length - 1, value: start });
      Object.assign(input, { ariaLabel: label, ariaValueText: texts[start] });
      input.addEventListener("input", () => {
        steps[n] = input.valueAsNumber;
        reading.textContent = input.ariaValueText = texts[steps[n]];
        redraw();
      });
      body.append(element("label", "", element("span", "", label), input, reading));
    });
    body.append(picture);
    return element("figure", "isac-figure", body, this.#caption(caption));
  }

  /**
   * Typeset a caption's formulas, if they use no TeX command but those of the book's own cell.
   * @param {string} caption
   */
  #caption(caption) {
    const parts = caption.split(/\$(.+?)\$/).map((part, n) => {
      if (n % 2 === 0) return part;
      const commands = part.match(/\\[a-zA-Z]+/g) ?? [];
      const known = commands.every((command) => this.stored.includes(command));
      return (
        (known && Reflect.get(window, "MathJax")?.tex2chtml?.(part, { display: false })) || part
      );
    });
    const page = Reflect.get(window, "MathJax")?.startup?.document;
    page?.clear();
    page?.updateDocument(); // adds the style of any new symbol
    return element("figcaption", "", ...parts);
  }
}

/** @param {ErrorEvent} event */
function error({ title, message, traceback, check }) {
  const box = element("div", check ? "live-check" : "live-error");
  box.role = "alert";
  box.append(element("p", "", element("strong", "", title), message && `: ${message}`));
  if (traceback) box.append(element("pre", "", traceback));
  return box;
}
