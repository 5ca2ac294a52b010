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

// Moves as few nodes as it can, because a node that is moved loses the tap that it is getting.
export function setChildren(parent, nodes) {
  const wanted = new Set(nodes);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  nodes.forEach((node, position) => {
    if (parent.children[position] !== node) parent.insertBefore(node, parent.children[position] ?? null);
  });
}

// "1–6, 9", from ids in rising order.
export function formatIds(ids) {
  const runs = [];
  for (const id of ids) {
    if (runs.at(-1)?.at(-1) === id - 1) runs.at(-1).push(id);
    else runs.push([id]);
  }
  return runs.map((run) => (run.length < 3 ? run.join(", ") : `${run[0]}–${run.at(-1)}`)).join(", ");
}

export const nameDrones = (ids) => `${ids.length === 1 ? "Drone" : "Drones"} ${formatIds(ids)}`;

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// From pairs of an id and a value, to pairs of each different value and its ids.
export function groupedIds(pairs) {
  const groups = new Map();
  for (const [id, value] of pairs) {
    const key = JSON.stringify(value);
    if (!groups.has(key)) groups.set(key, [value, []]);
    groups.get(key)[1].push(id);
  }
  return [...groups.values()];
}

export const words = (name) => name.replaceAll("_", " ");

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function clock(seconds) {
  const whole = Math.floor(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

export const utc = (unixS) => `${new Date(unixS * 1000).toJSON()?.slice(0, 19).replace("T", " ")} UTC`;
