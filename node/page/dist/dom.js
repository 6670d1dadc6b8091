export function byId(id) {
    const found = document.getElementById(id);
    if (found === null)
        throw new Error(`the page has no #${id}`);
    return found;
}
export function element(tag, className, ...children) {
    const made = document.createElement(tag);
    made.className = className;
    made.append(...children);
    return made;
}
export function fill(id, ...children) {
    const [parent, wanted] = [byId(id), element("div", "", ...children)];
    update(parent, wanted);
}
function update(shown, wanted) {
    const [old, next] = [[...shown.childNodes], [...wanted.childNodes]];
    next.forEach((child, at) => {
        const current = old[at];
        if (current === undefined)
            shown.appendChild(child);
        else if (current.cloneNode().isEqualNode(child.cloneNode()))
            update(current, child);
        else
            current.replaceWith(child);
    });
    old.slice(next.length).forEach((extra) => extra.remove());
}
export function banner(id, text) {
    byId(id).hidden = text === null;
    fill(id, text ?? "");
}
export const shorten = (key) => `${key.slice(0, 6)}…${key.slice(-4)}`;
export function keyLabel(key) {
    return Object.assign(element("span", "key", shorten(key)), { title: key });
}
