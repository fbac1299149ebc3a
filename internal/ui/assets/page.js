// Every page works without this. It adds keys, copying, and a frame that fits its message and keeps it readable.
"use strict";

document.addEventListener("click", async (event) => {
  const button = event.target.closest("[data-copy]");
  if (!button) return;
  button.dataset.label ??= button.textContent;
  try {
    await navigator.clipboard.writeText(button.dataset.copy);
    button.textContent = document.getElementById("said").textContent = "Copied";
    setTimeout(() => (button.textContent = button.dataset.label), 1500);
  } catch {
    prompt("Copy this command", button.dataset.copy);
  }
});

// A search of a whole tenant can take a while.
document.addEventListener("submit", (event) => document.body.classList.toggle("waiting", event.target.role === "search"));
addEventListener("pageshow", () => document.body.classList.remove("waiting"));

function stepRow(step) {
  const links = [...document.querySelectorAll("[data-row]")];
  const row = document.activeElement.closest("tr");
  const at = links.findIndex((link) => link.closest("tr") === row);
  links[Math.max(0, Math.min(links.length - 1, at + step))]?.focus();
}

// keyed finds what a key stands for: in the row that has the focus, or else on the page.
function keyed(key) {
  const all = [...document.querySelectorAll("[data-key]")].filter((element) => element.dataset.key === key);
  const row = document.activeElement.closest("tbody tr");
  const own = all.find((element) => element.closest("tbody tr") === row);
  // A row without a download must not start that of the whole folder.
  return own ?? (row && "dch".includes(key) ? undefined : all.find((element) => !element.closest("tbody tr")));
}

function onKey(event) {
  // Many keyboards need AltGr, which counts as Ctrl and Alt, for a bracket.
  if (event.metaKey || event.ctrlKey !== event.altKey) return;
  // Escape stops the loading of a page.
  if (event.key === "Escape") document.body.classList.remove("waiting");
  if (event.target.matches("input, select")) {
    if (event.key === "Escape") event.target.blur();
    return;
  }
  const inRow = document.activeElement.closest("tbody tr");
  const step = { j: 1, k: -1, ArrowDown: inRow && 1, ArrowUp: inRow && -1 }[event.key];
  const target = keyed(event.key);
  if (step) stepRow(step);
  else if (target?.matches("input")) target.select(), target.focus();
  else if (target) window.focus(), target.click();
  else return;
  event.preventDefault();
}
document.addEventListener("keydown", onKey);

// brightness is from 0 to 255, and undefined for a colour that lets much through.
function brightness(colour) {
  const [red, green, blue, alpha = 1] = colour.match(/[\d.]+/g) ?? [];
  return colour.startsWith("rgb") && alpha > 0.5 ? 0.3 * red + 0.59 * green + 0.11 * blue : undefined;
}

// reveal recolours text that cannot be told from what is behind it, as when it
// was meant to lie on a picture that is not loaded.
function reveal(message) {
  const behind = new Map([[null, 255]]);
  const unreadable = [];
  for (const element of message.querySelectorAll("html, body, body *")) {
    const style = getComputedStyle(element);
    const painted = /gradient|data:/.test(style.backgroundImage);
    const ground = painted ? NaN : (brightness(style.backgroundColor) ?? behind.get(element.parentElement));
    behind.set(element, ground);
    const hasText = [...element.childNodes].some((node) => node.nodeType === Node.TEXT_NODE && node.data.trim());
    if (hasText && Math.abs(brightness(style.color) - ground) < 40) unreadable.push([element, ground]);
  }
  for (const [element, ground] of unreadable) element.style.setProperty("color", ground < 128 ? "#fff" : "#1b2430", "important");
}

for (const frame of document.querySelectorAll("iframe")) {
  const loaded = () => frame.contentDocument?.readyState === "complete" && frame.contentDocument.URL !== "about:blank";
  const fit = () => {
    if (!loaded()) return;
    frame.style.height = "0";
    frame.style.height = Math.min(frame.contentDocument.documentElement.scrollHeight + 18, 20000) + "px";
  };
  const adopt = () => {
    if (!loaded()) return;
    // After a click in the message, the keys go to its document.
    frame.contentDocument.addEventListener("keydown", onKey);
    reveal(frame.contentDocument);
    fit();
  };
  frame.addEventListener("load", adopt);
  addEventListener("resize", fit);
  adopt();
}
