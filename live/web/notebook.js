// The page's cells together: running one with those that it needs, and downloading them all.

/** @import {Book, Event} from "./protocol.js" */
import { Cell } from "./cell.js";
import { button, element } from "./dom.js";
import * as edits from "./edits.js";
import { Output } from "./output.js";
import { Python, Stopped } from "./python.js";

const FROM_FILE =
  "A browser does not run Python in a page opened as a file. In the project's folder, run " +
  "“make serve” or “python -m http.server -d _build/html”, and open the address that it prints.";

export class Notebook {
  /**
   * @param {Book} book
   * @param {string} base the address of the folder that holds the book's `files`
   */
  constructor(book, base) {
    this.book = { ...book, address: book.address && new URL(book.address, base).href };
    this.python = new Python(this.book, base);
    this.keys = edits.keysOf(book.cells.map((cell) => cell.stored));
    /** @type {Cell[]} */
    this.cells = book.cells.map((cell, number) => new Cell(this, cell, this.keys[number]));
    this.refresh();
    for (const cell of this.cells) if (cell.edited) cell.open();
    this.#mentionOrphans();
  }

  refresh() {
    for (const cell of this.cells) cell.refresh();
  }

  /**
   * The code that counts when `target` runs. A solution must work whatever state the reader's
   * own attempt is in, so it takes the exercises as the book has them.
   * @param {Cell} target
   */
  sourcesFor(target) {
    return this.cells.map((cell) =>
      target.has("solution") && cell.has("starter") ? cell.bookFacts.stored : cell.source,
    );
  }

  /**
   * Run a cell, after those that it needs.
   * @param {Cell} target
   * @param {string[]} modules those that the reader has just agreed to fetch
   */
  async run(target, modules) {
    if (location.protocol === "file:") return target.say([FROM_FILE], { failed: true });
    if (target.busy) return;
    target.busy = true;
    target.say(["Waiting for Python…"], { share: NaN });
    this.refresh();
    try {
      await this.python.inTurn(async () => {
        const needed = [target, ...target.needs.map((number) => this.cells[number])]
          .flatMap((cell) => [...cell.packages, ...cell.wanted])
          .filter((module) => this.python.fetched.has(module));
        await this.python.prepare([...new Set([...modules, ...needed])], (event) => {
          if (event.type === "progress") target.say([event.text], { share: event.share ?? NaN });
        });
        await this.#execute(target);
      });
    } catch (error) {
      const stopped = error instanceof Stopped;
      const text = stopped ? "Stopped. Your edits are kept." : Object(error).message;
      target.say([text], { failed: !stopped });
    }
    target.busy = false;
    this.refresh();
  }

  /** @param {Cell} target */
  async #execute(target) {
    const sources = this.sourcesFor(target);
    const facts = this.cells.map((cell, number) =>
      sources[number] === cell.source ? { ...cell.facts, source: cell.source } : cell.bookFacts,
    );
    const start = performance.now();
    let [cell, output, own, earlier] = [target, this.#output(target), true, 0];
    /** @type {Cell[]} */
    const faulty = [];

    /** @param {Event} event */
    const listen = (event) => {
      if (event.type === "begin") {
        cell = this.cells[event.cell];
        output = this.#output(cell);
        own = !(target.has("solution") && cell.has("starter") && cell.edited);
        // An earlier cell keeps its output unless that is outdated.
        if (cell === target || (own && cell.outdated)) cell.show(output.element, sources);
        if (cell === target) target.say(["Running…"], { share: NaN });
        else {
          const count = ` that this one needs (${earlier + 1} of ${earlier + event.waiting})…`;
          const share = earlier / (earlier + event.waiting);
          target.say(["Running ", cell.link("an earlier cell"), count], { share });
          earlier += 1;
        }
        cell.refresh();
      } else if (event.type === "end") {
        if (own) cell.learn(event.facts);
        this.cells.forEach((each, number) => (each.needs = event.needs[number]));
      } else if (event.type === "text" || event.type === "figure") {
        output.add(event);
      } else if (event.type === "error") {
        const missing = event.missing && event.missing in this.book.offered ? event.missing : null;
        if (missing) {
          for (const each of [cell, target]) each.wanted.push(missing);
          this.python.fetched.delete(missing); // a stop has unloaded it
        }
        const lack = missing && `${this.book.titles[missing]} is not loaded: fetch it above.`;
        output.add(lack ? { ...event, message: lack } : event);
        if (own) cell.show(output.element, sources);
        if (cell !== target) faulty.push(cell);
      }
    };
    const request = { cells: facts, target: this.cells.indexOf(target) };
    const finished = await this.python.ask({ type: "run", ...request }, listen);

    const seconds = ((performance.now() - start) / 1000).toFixed(1);
    const others = earlier ? `, with ${earlier} earlier cell${earlier > 1 ? "s" : ""}` : "";
    /** @type {(string | Node)[]} */
    const words = finished ? [`Ran in ${seconds} s${others}.`] : [];
    if (cell !== target)
      target.say(["Not run: it needs ", cell.link("an earlier cell"), ", which failed."], {
        failed: true,
      });
    else if (faulty.length)
      target.say([...words, " A check in ", faulty[0].link("an earlier cell"), " does not hold."]);
    else target.say(words);
  }

  /** @param {Cell} cell */
  #output(cell) {
    return new Output(cell.bookFacts.stored, async (explorer, steps) => {
      /** @type {string | null} */
      let png = null;
      const request = { cell: this.cells.indexOf(cell), explorer, steps };
      const keep = (/** @type {Event} */ event) => event.type === "frame" && (png = event.png);
      await this.python
        .inTurn(() => this.python.ask({ type: "draw", ...request }, keep))
        .catch(() => {});
      if (!png)
        cell.say(["This setting could not be drawn. Run the cell again."], { failed: true });
      return png;
    });
  }

  /**
   * Save the chapter's notebook with the reader's edits.
   * @param {Cell} asking the cell that reports a failure
   */
  async download(asking) {
    const notebook = await fetch(this.book.notebook, { cache: "no-cache" })
      .then((response) => response.json())
      .catch(() => null);
    /** @param {Cell} cell */
    const inPlace = (cell) =>
      [notebook?.cells?.[cell.index]?.source].flat().join("") === cell.bookFacts.stored;
    if (!this.cells.every(inPlace))
      return asking.say(["The notebook could not be fetched. Reload the page."], { failed: true });
    for (const cell of this.cells) if (cell.edited) notebook.cells[cell.index].source = cell.source;
    edits.orphans(this.keys).forEach((key, number) => {
      const source = `# Your edit of a cell that the book has changed\n${edits.load(key)?.source}`;
      const empty = { metadata: {}, outputs: [], execution_count: null };
      notebook.cells.push({ cell_type: "code", id: `edit-${number}`, source, ...empty });
    });
    const link = element("a", "");
    const file = new Blob([JSON.stringify(notebook, null, 1)], { type: "application/json" });
    link.href = URL.createObjectURL(file);
    link.download = this.book.notebook.split("/").at(-1) ?? "";
    link.click();
  }

  #mentionOrphans() {
    const keys = edits.orphans(this.keys);
    if (!keys.length) return;
    const note = element("p", "live-bar live-orphans");
    const discard = () => {
      for (const key of keys) edits.save(key, null);
      note.remove();
    };
    note.append(
      "The book has changed a cell that you had edited. Your code is at the end of the notebook.",
      button("Download notebook", () => this.download(this.cells[0])),
      button("Discard it", discard),
    );
    document.querySelector("article h1")?.after(note);
  }
}
