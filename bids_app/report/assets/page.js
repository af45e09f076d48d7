"use strict";

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const collator = new Intl.Collator("en", { numeric: true });
  const keyed = [...body.rows].map((row) => [row.cells[heading.cellIndex].textContent.trim(), row]);
  keyed.sort(([a], [b]) => {
    if (a === "n/a" || b === "n/a") return (a === "n/a") - (b === "n/a");
    return sign * (Number.isNaN(a - b) ? collator.compare(a, b) : a - b);
  });
  body.replaceChildren(...keyed.map(([, row]) => row));
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

const say = (text) => (document.getElementById("saved").textContent = text);
const keyOf = (button) => ({
  analysis: button.closest("[data-analysis]").dataset.analysis,
  recording: button.closest("tr").dataset.recording,
});
const entryOf = (button) => ({
  ...keyOf(button),
  verdict: button.value,
  note: button.nextElementSibling?.value ?? "",
  time: button.dataset.time,
});

function showVerdict(button, verdict, note = "") {
  Object.assign(button, { value: verdict, textContent: verdict || "unrated" });
  button.nextElementSibling?.remove();
  const why = { className: "note", placeholder: "Why?", ariaLabel: "Why it failed", maxLength: 2000, value: note };
  if (verdict === "fail") button.after(Object.assign(document.createElement("input"), why));
}

function showSaved(buttons) {
  const saved = new Map(served.verdicts.map((entry) => [entry.analysis + " " + entry.recording, entry]));
  for (const button of buttons) {
    const entry = saved.get(Object.values(keyOf(button)).join(" "));
    if (entry) showVerdict(button, entry.verdict, entry.note);
  }
}

// From disk, verdicts wait for the button. A server takes each as it is given.
function changed(button) {
  const time = (button.dataset.time = new Date().toISOString());
  say("Not saved yet.");
  if (!window.served) return (document.getElementById("save").disabled = false);
  served.post("_verdicts", entryOf(button)).then(() => {
    if (button.dataset.time !== time) return;
    if (!button.value) showSaved([button]); // another file may still have one
    say("Saved in review/.");
  }, (error) => say("NOT saved: " + error.message));
}

// A failure that another file holds cannot be taken back here, but only passed.
function nextVerdict(button) {
  const isStuck = button.value === "fail" && button.dataset.previous === "fail";
  button.dataset.previous = button.value;
  showVerdict(button, isStuck ? "pass" : { "": "pass", pass: "fail", fail: "" }[button.value]);
  changed(button);
}

// Each file has a name of its own, so that saving never replaces earlier verdicts. The latest verdict holds.
function saveVerdicts() {
  const verdicts = [...document.querySelectorAll(".verdict")].filter((button) => button.value).map(entryOf);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([JSON.stringify({ format_version: 1, verdicts }, null, 2)]));
  link.download = "verdicts-" + new Date().toISOString().replace(/\D/g, "") + ".json";
  link.click();
  say("Saved as " + link.download + ".");
}

document.addEventListener("click", ({ target }) => {
  if (target.matches(".sortable th")) sortBy(target);
  else if (target.matches(".verdict")) nextVerdict(target);
  else if (target.id === "save") saveVerdicts();
});

document.addEventListener("input", ({ target }) => {
  if (target.matches(".note")) changed(target.previousElementSibling);
  if (target.id !== "filter") return;
  for (const row of document.querySelectorAll(".quality tbody tr")) {
    row.hidden = !(row.cells[0].textContent + " " + row.cells[1].textContent).includes(target.value.trim());
  }
});

if (window.served) {
  showSaved(document.querySelectorAll(".verdict"));
  const home = Object.assign(document.createElement("a"), { href: served.root, textContent: "All recordings" });
  if (location.pathname !== served.root) document.querySelector("nav").append(home);
}
