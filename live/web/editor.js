// The editor, which is CodeMirror. The page loads this file only when a cell is first opened.

import { defaultKeymap, history, historyKeymap, indentWithTab } from "@codemirror/commands";
import { pythonLanguage } from "@codemirror/lang-python";
import { HighlightStyle, bracketMatching, indentOnInput } from "@codemirror/language";
import { indentUnit, syntaxHighlighting } from "@codemirror/language";
import { EditorView, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";

// Pixels. In a narrower editor most lines would wrap and hide their indentation, so it scrolls.
const WRAP_ABOVE = 650;

// cells.css gives these classes their colours, in both themes.
const colours = HighlightStyle.define([
  { tag: [tags.keyword, tags.bool, tags.null], class: "live-keyword" },
  { tag: tags.string, class: "live-string" },
  { tag: tags.number, class: "live-number" },
  { tag: tags.comment, class: "live-comment" },
  { tag: [tags.function(tags.definition(tags.variableName)), tags.meta], class: "live-name" },
]);

/**
 * @param {HTMLElement} parent
 * @param {string} source
 * @param {{changed: (source: string) => void, run: () => unknown}} on
 */
export function openEditor(parent, source, on) {
  const run = () => (on.run(), true);
  const stub = /None(?= +# your code here)|# your code here/.exec(source);
  const view = new EditorView({
    parent,
    doc: source,
    selection: stub ? { anchor: stub.index, head: stub.index + stub[0].length } : undefined,
    extensions: [
      keymap.of([
        { key: "Shift-Enter", run },
        { key: "Mod-Enter", run },
        indentWithTab, // Escape and then Tab leaves the editor
        ...defaultKeymap,
        ...historyKeymap,
      ]),
      history(),
      lineNumbers(),
      parent.clientWidth > WRAP_ABOVE ? EditorView.lineWrapping : [],
      bracketMatching(),
      indentOnInput(),
      indentUnit.of("    "),
      pythonLanguage,
      syntaxHighlighting(colours),
      EditorView.contentAttributes.of({
        "aria-label": "Python code. Shift+Enter runs it. Escape and then Tab leaves it.",
      }),
      EditorView.updateListener.of((update) => {
        if (update.docChanged) on.changed(update.state.doc.toString());
      }),
    ],
  });
  // The theme has shortcuts of its own, such as / for the search and the arrows to turn the page.
  parent.addEventListener("keydown", (event) => event.stopPropagation());
  return {
    focus: () => view.focus(),
    /** Replace the text, in a step that can be undone. */
    replace: (/** @type {string} */ text) =>
      view.dispatch({ changes: { from: 0, to: view.state.doc.length, insert: text } }),
  };
}
