// Swap an explorer's image when a control moves. mlmc_site/kernel/explorers.py writes the markup,
// and lists the frames with the last control varying fastest.
"use strict";

function connectExplorer(explorer) {
  const frames = JSON.parse(explorer.dataset.frames);
  const image = explorer.querySelector("img");
  const narrow = explorer.querySelector("source");
  const controls = [...explorer.querySelectorAll("input, select")];

  function update() {
    let frame = 0;
    for (const control of controls) {
      const index = Number(control.value);
      const texts = control.dataset.texts && JSON.parse(control.dataset.texts);
      frame = frame * (texts || control.options).length + index;
      if (texts) {
        control.nextElementSibling.textContent = texts[index];
        control.setAttribute("aria-valuetext", texts[index]);
      }
    }
    const [wideAddress, narrowAddress] = frames[frame];
    if (narrow) narrow.srcset = narrowAddress ?? wideAddress;
    image.src = wideAddress;
  }

  explorer.addEventListener("input", update);
  // After the Back button, a browser restores the controls without an input event.
  window.addEventListener("pageshow", update);
  update();
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".mlmc-explorer").forEach(connectExplorer);
});
