// Building elements. Text only ever enters the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Makes `parent` hold one child for each item. A child whose item is unchanged stays in place, so
// a refresh takes away neither the keyboard's focus nor a text selection.
export function showList(parent, items, create) {
  const wanted = new Map(items.map((item) => [JSON.stringify(item), item]));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(child.itemKey)) kept.set(child.itemKey, child);
    else child.remove();
  }
  [...wanted].forEach(([itemKey, item], index) => {
    const child = kept.get(itemKey) ?? Object.assign(create(item), { itemKey });
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index]);
  });
}
