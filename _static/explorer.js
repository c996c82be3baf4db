// Moves the explorers that isaclib.explorers stores in a page. Frames are listed with the last
// slider running fastest.
document.addEventListener("input", (event) => {
  /** @type {(Element & {storedFrames?: string[]}) | null} */
  const explorer = event.target instanceof Element ? event.target.closest(".isac-explorer") : null;
  const [store, picture] = [explorer?.querySelector("script"), explorer?.querySelector("img")];
  if (!explorer || !store || !picture) return;
  explorer.storedFrames ??= /** @type {string[]} */ (JSON.parse(store.text));
  let index = 0;
  for (const slider of explorer.querySelectorAll("input")) {
    const texts = JSON.parse(slider.dataset.texts ?? "[]");
    index = index * texts.length + slider.valueAsNumber;
    slider.setAttribute("aria-valuetext", texts[slider.valueAsNumber]);
    slider.nextElementSibling?.replaceChildren(texts[slider.valueAsNumber]);
  }
  picture.src = explorer.storedFrames[index];
});
