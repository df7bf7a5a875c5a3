// Keep a lab's settings in the page's address, and ask before running code that came in one.
/* global button, element */
/* exported Address */
"use strict";

// A link may hold anything, so only what a control could have produced is taken from it.
function fromLink(control, text) {
  if (control.kind === "Field") return text.replace(/[\r\n]/g, " ");
  if (control.kind === "Menu") return control.options.includes(text) ? text : null;
  const x = text.trim() === "" ? NaN : Number(text);
  const fits = x >= control.low && x <= control.high && (control.step !== 1 || Number.isInteger(x));
  return fits ? x : null;
}

class Address {
  query = null; // what the address should hold, once the reader or a link has set a case

  constructor(lab) {
    this.lab = lab;
    this.read(new URLSearchParams(location.search));
    // Back and Forward within the page restore an older address, but not an older screen.
    window.addEventListener("popstate", () => this.write());
  }

  get code() {
    return JSON.stringify(this.lab.fields.map((name) => this.lab.values[name]));
  }

  // The reader's own code needs no consent after a reload. Storage may be forbidden.
  ownCode(code) {
    try {
      if (code) sessionStorage.setItem(`mlmc-lab ${location.pathname}`, code);
      return sessionStorage.getItem(`mlmc-lab ${location.pathname}`);
    } catch {
      return null;
    }
  }

  // Every value is written, so that the address does not depend on how the page starts.
  keepOwnCase() {
    this.ownCode(this.code);
    this.query = new URLSearchParams(this.lab.values);
    this.write();
  }

  write() {
    if (this.query === null) return;
    const address = () => Object.assign(new URL(location), { search: this.query });
    // Safari allows only so many changes of address in a minute, and a slider makes more.
    clearTimeout(this.writing);
    this.writing = setTimeout(() => history.replaceState(history.state, "", address()), 100);
  }

  read(link) {
    const { lab } = this;
    const seed = { kind: "Slider", low: 0, high: 2 ** 31, step: 1 };
    const given = Object.entries({ ...lab.controls, seed })
      .filter(([name]) => link.has(name))
      .map(([name, control]) => [name, fromLink(control, link.get(name))]);
    if (!given.length) return;
    const accepted = given.filter(([, value]) => value !== null);
    // A link that names an example, and has no equations of its own, means that example.
    const presets = lab.fields.some((name) => link.has(name))
      ? []
      : accepted.map(([name, value]) => lab.controls[name]?.sets?.[value]);
    Object.assign(lab.values, lab.addressDefaults, ...presets, Object.fromEntries(accepted));
    this.query = link;
    const ignored = given
      .filter(([, value]) => value === null)
      .map(([name]) => ` Its ${name} is not one that can be chosen, and was left out.`);
    lab.root.classList.add("mlmc-linked");
    const words = `The controls are as in the link, but the picture is not yet.${ignored.join("")}`;
    if (this.foreignFields.length) this.ask(this.foreignFields, words);
    else lab.setState("still", `${words} Press Run.`);
  }

  get foreignFields() {
    const { controls, fields, settings, values } = this.lab;
    const examples = Object.values(controls).flatMap(({ sets }) => Object.values(sets ?? {}));
    const isOurs = (name) => [settings, ...examples].some((each) => each[name] === values[name]);
    return this.code === this.ownCode() ? [] : fields.filter((name) => !isOurs(name));
  }

  ask(names, words) {
    const { lab } = this;
    const close = (then) => () => {
      lab.consent.hidden = true;
      then();
      lab.buttons[0].focus();
    };
    const discard = () => {
      lab.values = { ...lab.settings };
      lab.root.classList.remove("mlmc-linked");
      lab.showValues();
      this.query = "";
      this.write();
      lab.setState("still", "The link's code was discarded.");
    };
    const lines = names.map((name) => `${lab.controls[name].label}: ${lab.values[name]}`);
    lab.consent.append(
      element(
        "p",
        {},
        "This link brings Python code of its own, which has not been run. Code can do more than arithmetic, so read it first.",
      ),
      element("pre", {}, lines.join("\n")),
      button(
        "Run this code",
        close(() => lab.request()),
      ),
      button("Discard it", close(discard)),
    );
    lab.consent.hidden = false;
    lab.setState("asking", words);
  }
}
