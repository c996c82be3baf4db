// One code cell on the page: its buttons, its editor, and the output beneath it.

/** @import {BookCell, Facts} from "./protocol.js" */
/** @import {Notebook} from "./notebook.js" */
import { button, element } from "./dom.js";
import * as edits from "./edits.js";

export class Cell {
  /** @type {Promise<ReturnType<typeof import("./editor.js").openEditor>> | null} */
  #editor = null;
  /** @type {HTMLElement | null} The output of the reader's last run, in place of the book's. */
  #output = null;
  /** @type {string[] | null} The sources that gave that output. */
  #ranWith = null;
  /** @type {string[]} Modules that an edit turned out to import. */
  wanted = [];
  busy = false;

  /**
   * @param {Notebook} notebook
   * @param {BookCell} book
   * @param {string} key under which its edit is stored
   */
  constructor(notebook, book, key) {
    const { index, needs, packages, ...facts } = book;
    this.notebook = notebook;
    this.key = key;
    this.index = index;
    this.bookNeeds = needs;
    this.needs = needs; // as of the last run
    this.packages = packages;
    /** @type {Facts} */
    this.bookFacts = { ...facts, source: facts.stored, seen: facts.stored };
    const edit = edits.load(key);
    this.source = edit?.source ?? facts.stored;
    this.facts = { ...this.bookFacts, ...edit?.facts };

    this.root = document.getElementById(`cell-${index}`) ?? element("div", "");
    this.input = this.root.querySelector(".cell_input") ?? element("div", "");
    this.stored = this.root.querySelector(".cell_output");
    this.buttons = {
      run: button("Run", () => this.#click([]), "live-run"),
      stop: button("Stop", () => notebook.python.stop()),
      fetch: button("", () => this.#click(this.#lacking)),
      reset: button("Reset", () => this.#reset()),
      download: button("Download notebook", () => notebook.download(this)),
    };
    this.buttons.reset.title = "Restore the book's code. Undo in the editor brings yours back.";
    this.buttons.download.title = "This chapter with your edits, for JupyterLab";
    this.lack = element("span", "live-lack");
    this.hint = element("span", "live-hint", "Shift+Enter runs. Esc, Tab leaves.");
    const bar = element("div", "live-bar", this.lack, ...Object.values(this.buttons), this.hint);
    this.input.append(bar);

    // These stand outside the fold of a figure's code, as its output does.
    this.status = element("span", "");
    this.status.role = "status";
    this.progress = element("progress", "");
    this.progress.ariaLabel = "Progress";
    this.progress.hidden = true;
    this.update = button("", () => notebook.run(this, this.#lacking));
    this.mark = element("div", "live-outdated", "An edit has outdated this output.", this.update);
    this.notes = element("div", "live-notes");
    this.notes.append(element("div", "live-status", this.progress, this.status), this.mark);
    const folded = this.input.closest("details");
    (folded && this.has("hide-input") && !this.has("hide-cell") ? folded : this.input).after(
      this.notes,
    );
  }

  /** @param {string} tag */
  has(tag) {
    return this.bookFacts.tags.includes(tag);
  }

  get edited() {
    return this.source !== this.bookFacts.stored;
  }

  /** The modules that it needs and the reader has not fetched. */
  get #lacking() {
    const modules = new Set([...this.packages, ...this.wanted]);
    return [...modules].filter((module) => !this.notebook.python.fetched.has(module));
  }

  /** Whether its output came from other code than the page has now. */
  get outdated() {
    const { cells } = this.notebook;
    const sources = this.notebook.sourcesFor(this);
    const before = this.#ranWith ?? cells.map((cell) => cell.bookFacts.stored);
    const causes = [...this.bookNeeds, ...this.needs, cells.indexOf(this)];
    return causes.some((number) => sources[number] !== before[number]);
  }

  /** Bring the buttons and the mark up to date. */
  refresh() {
    const { offered, titles, address } = this.notebook.book;
    const { run, stop, fetch, reset, download } = this.buttons;
    const lacking = this.#lacking;
    const possible = lacking.every((module) => module in offered);
    const names = new Intl.ListFormat("en-GB").format(new Set(lacking.map((m) => titles[m] ?? m)));
    const host = address && new URL(address, location.href).host;
    const open = this.#editor !== null;

    this.lack.hidden = !lacking.length;
    this.lack.textContent = `Needs ${names}${possible ? "." : ": run this cell in JupyterLab."}`;
    run.hidden = this.packages.some((module) => lacking.includes(module));
    fetch.hidden = !lacking.length || !possible;
    fetch.textContent = `Fetch from ${host}`;
    run.ariaDisabled = fetch.ariaDisabled = this.update.ariaDisabled = String(this.busy);
    if (!this.busy && document.activeElement === stop) (run.hidden ? fetch : run).focus();
    stop.hidden = !this.busy;
    reset.hidden = download.hidden = this.hint.hidden = !open;
    reset.ariaDisabled = String(!this.edited || this.busy);

    const shown = this.#output ? this.#output.hasChildNodes() : this.stored !== null;
    this.mark.hidden = !(shown && this.outdated);
    this.update.hidden = !possible || this.edited; // an edited cell has its own button at hand
    this.update.textContent = lacking.length ? `Fetch ${names} from ${host}` : "Update";
    this.root.classList.toggle("live-is-outdated", !this.mark.hidden);
    this.root.classList.toggle("live-is-edited", this.edited);
    this.root.classList.toggle("live-is-busy", this.busy);
  }

  /**
   * Say how things stand. `share` is that of the work done, or NaN if that is not known.
   * @param {(string | Node)[]} words
   * @param {{share?: number, failed?: boolean}} options
   */
  say(words, { share, failed = false } = {}) {
    this.status.replaceChildren(...words);
    this.status.className = failed ? "live-failed" : "";
    this.progress.hidden = share === undefined;
    if (share === undefined || Number.isNaN(share)) this.progress.removeAttribute("value");
    else this.progress.value = share;
  }

  /** A link that unfolds this cell and goes to it. */
  link(/** @type {string} */ text) {
    const link = element("a", "", text);
    link.href = `#${this.root.id}`;
    link.addEventListener("click", () => this.input.closest("details")?.setAttribute("open", ""));
    return link;
  }

  /**
   * Put a run's output in the place of the last, or with null bring back the book's.
   * @param {HTMLElement | null} output
   * @param {string[] | null} sources
   */
  show(output, sources) {
    if (output !== this.#output) this.#output?.remove();
    if (output && !output.isConnected) this.notes.after(output);
    this.stored?.classList.toggle("live-replaced", output !== null);
    [this.#output, this.#ranWith] = [output, sources];
  }

  /** Keep what a run showed about the cell, also for the next visit. */
  learn(/** @type {Facts} */ facts) {
    this.facts = facts;
    if (this.edited) this.#save();
  }

  /** Turn the cell into an editor. */
  async open() {
    this.#editor ??= import(this.notebook.python.address("editor.js")).then(({ openEditor }) => {
      const parent = element("div", "live-editor");
      this.input.prepend(parent);
      this.root.classList.add("live-is-open");
      return openEditor(parent, this.source, {
        changed: (/** @type {string} */ source) => this.#changed(source),
        run: () => this.notebook.run(this, []),
      });
    });
    try {
      return await this.#editor;
    } catch {
      this.#editor = null;
      this.say(["The editor could not be loaded. Reload the page."], { failed: true });
      return null;
    } finally {
      this.refresh();
    }
  }

  /** @param {string[]} modules those to fetch first */
  async #click(modules) {
    const first = this.#editor === null;
    this.notebook.run(this, modules);
    if (location.protocol === "file:") return;
    const editor = await this.open();
    // On a phone the keyboard would cover the output.
    if (first && matchMedia("(pointer: fine)").matches) editor?.focus();
  }

  /** @param {string} source */
  #changed(source) {
    this.source = source;
    if (!this.edited) [this.facts, this.wanted] = [this.bookFacts, []];
    this.#save();
    this.notebook.refresh();
  }

  #save() {
    const { seen, changes, kinds } = this.facts;
    const facts = { seen, changes, kinds };
    if (!edits.save(this.key, this.edited ? { source: this.source, facts } : null))
      this.say(["This browser does not store edits: download the notebook to keep them."], {
        failed: true,
      });
  }

  async #reset() {
    if (!this.edited || this.busy) return;
    this.show(null, null);
    this.say([]);
    (await this.#editor)?.replace(this.bookFacts.stored);
  }
}
