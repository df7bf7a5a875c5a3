// Show what a link leads to: an equation, a theorem, a caption or an entry of the glossary.
// A preview opens on hover and on keyboard focus. On a touch screen, the first tap opens it.
"use strict";

document.addEventListener("DOMContentLoaded", () => {
  const MARGIN = 8; // pixels
  const DELAY = 250; // milliseconds, in which the pointer can cross from the link to its preview
  const preview = document.createElement("div");
  Object.assign(preview, { id: "mlmc-preview", role: "tooltip", hidden: true });
  document.querySelector(".bd-article")?.append(preview);
  let shownFor, timer;

  function hide() {
    clearTimeout(timer);
    shownFor?.removeAttribute("aria-describedby");
    shownFor = undefined;
    preview.hidden = true;
  }

  function later(action) {
    clearTimeout(timer);
    timer = setTimeout(action, DELAY);
  }

  // Below the link if it fits there, and otherwise on the side that has more room.
  function place() {
    if (!shownFor) return;
    const { left, top, bottom } = shownFor.getBoundingClientRect();
    const { clientWidth, clientHeight } = document.documentElement;
    const { offsetWidth, offsetHeight } = preview;
    const isBelow = clientHeight - bottom > Math.min(offsetHeight + MARGIN, top);
    preview.style.left = `${Math.max(MARGIN, Math.min(left, clientWidth - offsetWidth - MARGIN))}px`;
    preview.style.top = `${isBelow ? bottom + MARGIN / 2 : top - offsetHeight - MARGIN / 2}px`;
  }

  async function show(link, isTapped = false) {
    hide();
    shownFor = link;
    link.setAttribute("aria-describedby", preview.id);
    await window.MathJax.startup.promise;
    if (shownFor !== link) return;
    window.MathJax.typesetClear([preview]);
    preview.innerHTML = window.mlmcPreviews[link.hash.slice(1)];
    if (isTapped) {
      const textContent = link.hash.startsWith("#term-") ? "Go to the glossary" : "Go there";
      preview.append(Object.assign(document.createElement("a"), { href: link.href, textContent }));
    }
    preview.hidden = false;
    place();
    await window.MathJax.typesetPromise([preview]);
    preview.querySelectorAll("mjx-math[display]").forEach(window.letWrap);
    place();
  }

  for (const link of document.querySelectorAll(".bd-article a.reference")) {
    if (!window.mlmcPreviews?.[link.hash.slice(1)]) continue;
    let isTouch = false;
    link.addEventListener("pointerdown", (event) => (isTouch = event.pointerType === "touch"));
    link.addEventListener("pointerenter", (e) => e.pointerType === "touch" || later(() => show(link)));
    link.addEventListener("pointerleave", (e) => e.pointerType === "touch" || later(hide));
    link.addEventListener("focus", () => link.matches(":focus-visible") && show(link));
    link.addEventListener("blur", () => isTouch || preview.matches(":hover") || hide());
    link.addEventListener("click", (event) => {
      if (!isTouch || shownFor === link) return hide();
      event.preventDefault();
      show(link, true);
    });
  }
  preview.addEventListener("pointerenter", () => clearTimeout(timer));
  preview.addEventListener("pointerleave", (e) => e.pointerType === "touch" || later(hide));
  preview.addEventListener("click", (event) => event.target.closest("a") && hide());
  document.addEventListener("pointerdown", ({ target }) => {
    if (!preview.contains(target) && !shownFor?.contains(target)) hide();
  });
  document.addEventListener("keydown", (event) => event.key === "Escape" && hide());
  window.addEventListener("scroll", place, { passive: true });
});
