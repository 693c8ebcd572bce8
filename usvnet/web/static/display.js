// The controls that set `state.display`. Each names its setting in `data-setting`.

import { all } from "./dom.js";
import { on, state, update } from "./state.js";

for (const control of all("[data-setting]")) {
  const { setting } = control.dataset;
  control.addEventListener(control.type === "range" ? "input" : "change", () => {
    const value = control.checkValidity() && control.value !== "" ? Number(control.value) : state.display[setting];
    update({ display: { ...state.display, [setting]: value } });
  });
  on("display", () => (control.value = state.display[setting]));
}
