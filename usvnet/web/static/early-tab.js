// Notes which tab is clicked before run.js has arrived. Not a module, so that it runs before the tabs are drawn.

addEventListener("click", ({ target }) => {
  const button = target.closest("[data-tab]");
  if (button) button.parentElement.dataset.clicked = button.dataset.tab;
});
