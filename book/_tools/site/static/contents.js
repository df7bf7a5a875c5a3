// On a narrow screen the theme shows the contents in a dialog, and leaves it open after a choice.
"use strict";

document.addEventListener("click", (event) => {
  const link = event.target.closest('dialog a[href^="#"]');
  if (!link) return;
  event.preventDefault();
  const dialog = link.closest("dialog");
  // On closing, the theme puts the focus back on its button. So follow the link after that.
  dialog.addEventListener("close", () => link.click(), { once: true });
  dialog.close();
});
