// Small helpers. Every string reaches the page as text, never as markup.

export const find = (selector, within = document) => within.querySelector(selector);

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// Leaves an unchanged node alone, so that a selection or a screen reader is not disturbed.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const shown = new WeakMap();

export function setList(node, items, build) {
  const content = JSON.stringify(items);
  if (shown.get(node) === content) return;
  shown.set(node, content);
  node.replaceChildren(...items.map(build));
}

export const words = (name) => name.replaceAll("_", " ");

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function clock(seconds) {
  const whole = Math.floor(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

export const utc = (unixS) => `${new Date(unixS * 1000).toJSON()?.slice(0, 19).replace("T", " ")} UTC`;
