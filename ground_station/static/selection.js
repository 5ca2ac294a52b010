// Which identities the operator has selected. Commands go to those, or to all if there are none.

const ids = new Set();
let onChange = () => {};

export const selected = () => [...ids].sort((a, b) => a - b);

export const isSelected = (id) => ids.has(id);

export function select(wanted) {
  ids.clear();
  for (const id of wanted) ids.add(id);
  onChange();
}

export function toggle(id) {
  if (!ids.delete(id)) ids.add(id);
  onChange();
}

// A tap selects one alone, or lets go of it. With Shift, Ctrl or ⌘ it adds to the selection.
export function tap(id, { shiftKey, ctrlKey, metaKey }) {
  if (shiftKey || ctrlKey || metaKey || (ids.size === 1 && ids.has(id))) toggle(id);
  else select([id]);
}

export function watchSelection(listener) {
  onChange = listener;
}
