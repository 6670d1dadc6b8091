// Building the page. Every string goes in as text, since much of it comes from the chain.

export function byId(id: string): HTMLElement {
  const found = document.getElementById(id);
  if (found === null) throw new Error(`the page has no #${id}`);
  return found;
}

export function element(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** Leaves what has not changed alone, so that it can be selected and pointed at. */
export function fill(id: string, ...children: (Node | string)[]): void {
  const [parent, wanted] = [byId(id), element("div", "", ...children)];
  update(parent, wanted);
}

function update(shown: Node, wanted: Node): void {
  const [old, next] = [[...shown.childNodes], [...wanted.childNodes]];
  next.forEach((child, at) => {
    const current = old[at];
    if (current === undefined) shown.appendChild(child);
    else if (current.cloneNode().isEqualNode(child.cloneNode())) update(current, child);
    else current.replaceWith(child);
  });
  old.slice(next.length).forEach((extra) => extra.remove());
}

/** Shows the text, or hides the banner if there is none. */
export function banner(id: string, text: string | null): void {
  byId(id).hidden = text === null;
  fill(id, text ?? "");
}

export const shorten = (key: string): string => `${key.slice(0, 6)}…${key.slice(-4)}`;

/** A key or an account in short, with all of it as the tooltip. */
export function keyLabel(key: string): HTMLElement {
  return Object.assign(element("span", "key", shorten(key)), { title: key });
}
