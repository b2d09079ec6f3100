// Makes elements. Children that are strings become text nodes, so nothing from a topic is ever parsed as markup.

export const byId = (id) => document.getElementById(id);

export const html = (name, attributes, ...children) => filled(document.createElement(name), attributes, children);

export const svg = (name, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

export const rounded = (number) => number.toLocaleString("en", { maximumSignificantDigits: 5 });

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const clockTime = (milliseconds) => new Date(milliseconds).toLocaleTimeString("en-GB");

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
