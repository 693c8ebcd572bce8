// One step's form, with the command that it stands for.

import { element, showText } from "../dom.js";
import { pickPaths } from "../project/picker.js";
import { ask, commandBox, refreshJobs } from "../project/project.js";

const TYPING_PAUSE_MS = 250;

function controlOf(field) {
  const { name, kind, hint, choices } = field;
  if (kind === "choice") return element("select", { name }, ...choices.map(([value, text]) => new Option(text, value)));
  if (kind === "switch") return element("input", { name, type: "checkbox" });
  const inputMode = { count: "numeric", number: "decimal" }[kind] ?? "text";
  return element("input", { name, inputMode, placeholder: hint, autocomplete: "off", spellcheck: false });
}

function withPicker(field, control) {
  const folders = field.kind === "file or folder";
  control.placeholder = folders ? "a file or a folder" : "a file";
  const onclick = async () => {
    const [path] = await pickPaths({ title: field.label, kind: field.uploads, folders });
    if (!path) return;
    control.value = path;
    control.scrollLeft = control.scrollWidth;
    control.dispatchEvent(new Event("input", { bubbles: true }));
  };
  const button = element("button", { type: "button", onclick, ariaLabel: `Choose: ${field.label}` }, "Choose…");
  return element("span", { className: "path" }, control, button);
}

export class StepForm {
  #rows;
  #timer;
  #ticket = 0;

  /** `onStart` gets the server's answer. */
  constructor(step, onStart) {
    this.step = step;
    this.#rows = step.fields.map((field) => {
      const control = Object.assign(controlOf(field), { id: `${step.name}-${field.name}` });
      const label = element("label", { htmlFor: control.id }, field.label);
      return {
        field,
        control,
        row: element("div", { className: "field" }, label, field.uploads ? withPicker(field, control) : control),
      };
    });
    const rows = (areRare) => this.#rows.filter(({ field }) => field.is_rare === areRare).map(({ row }) => row);
    this.rare = element(
      "details",
      { hidden: !rows(true).length },
      element("summary", {}, "More settings"),
      ...rows(true),
    );
    this.command = element("div");
    this.refusal = element("p", { className: "notice error", role: "alert", hidden: true });
    this.button = element("button", { className: "primary start" }, step.button);
    this.element = element("form", {}, ...rows(false), this.rare, this.command, this.refusal, this.button);
    this.element.oninput = () => {
      this.#showFields();
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.showCommand(), TYPING_PAUSE_MS);
    };
    this.element.onsubmit = async (event) => {
      event.preventDefault();
      try {
        showText(this.refusal, "");
        onStart(await ask("POST", `/steps/${step.name}`, { values: this.#values() }));
        await refreshJobs();
      } catch (error) {
        showText(this.refusal, error.message);
      }
    };
  }

  /** With what the step was last started with. */
  restore(values) {
    for (const { field, control } of this.#rows.filter(({ field }) => field.name in values)) {
      control[field.kind === "switch" ? "checked" : "value"] = values[field.name];
      this.rare.open ||= field.is_rare;
    }
    this.#showFields();
  }

  async showCommand() {
    const ticket = ++this.#ticket;
    const asking = ask("POST", `/steps/${this.step.name}/command`, { values: this.#values() });
    const { command, problem } = await asking.catch((error) => ({ problem: error.message }));
    if (ticket !== this.#ticket) return;
    showText(this.refusal, "");
    this.command.replaceChildren(command ? commandBox(command) : element("p", { className: "muted" }, problem));
  }

  #values() {
    const text = ({ field, control }) => (field.kind !== "switch" ? control.value : control.checked ? "yes" : "");
    return Object.fromEntries(this.#rows.map((own) => [own.field.name, text(own)]));
  }

  #showFields() {
    const values = this.#values();
    for (const { field, row } of this.#rows) {
      const [other, ...wanted] = field.shown_if;
      row.hidden = Boolean(other) && !wanted.includes(values[other]);
    }
  }
}
