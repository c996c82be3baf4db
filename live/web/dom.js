// Making elements. Text always goes in as text, never as markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/**
 * @param {string} name
 * @param {() => unknown} action
 */
export function button(name, action, className = "") {
  const made = element("button", `live-button ${className}`, name);
  made.type = "button";
  made.addEventListener("click", action);
  return made;
}
