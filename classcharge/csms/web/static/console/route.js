// The address holds the page, its filters and what is open: #/chargers/CP001?activity=waiting

import { redraw } from "./state.js";

export function route() {
  const [, page = "overview", id, query] = /^#\/([^/?]+)(?:\/([^?]*))?(?:\?(.*))?/.exec(location.hash) ?? [];
  return { page, id: id ? decoded(id) : null, query: Object.fromEntries(new URLSearchParams(query)) };
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Empty values are left out. */
export function withQuery(path, query = {}) {
  const text = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  return text ? `${path}?${text}` : path;
}

export function href(page, id, query) {
  return withQuery(`#/${page}${id ? `/${encodeURIComponent(id)}` : ""}`, query);
}

export function closeDrawer() {
  const { page, query } = route();
  location.hash = href(page, null, { ...query, tab: null });
}

/** Changes filters without adding to the browser's history. */
export function refine(changes) {
  const { page, id, query } = route();
  history.replaceState(null, "", href(page, id, { ...query, cursor: null, ...changes }));
  redraw();
}
