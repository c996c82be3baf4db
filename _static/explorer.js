// Moves the explorers that isaclib.explorers stores in a page. Frames are listed with the last
// slider running fastest.
document.addEventListener("input", (event) => {
  const explorer = event.target.closest(".isac-explorer");
  if (!explorer) return;
  explorer.storedFrames ??= JSON.parse(explorer.querySelector("script").textContent);
  let index = 0;
  for (const slider of explorer.querySelectorAll("input")) {
    const texts = JSON.parse(slider.dataset.texts);
    index = index * texts.length + slider.valueAsNumber;
    slider.setAttribute("aria-valuetext", texts[slider.valueAsNumber]);
    slider.nextElementSibling.textContent = texts[slider.valueAsNumber];
  }
  explorer.querySelector("img").src = explorer.storedFrames[index];
});
