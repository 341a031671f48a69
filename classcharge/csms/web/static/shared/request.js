import { sentence } from "./format.js";

/** Gives the answer's JSON, or throws an Error with a sentence for people and the `status`, 0 for no answer. */
export async function request(method, path, body, headers = {}) {
  const isJson = body !== undefined && !(body instanceof Blob);
  let response;
  try {
    response = await fetch(`api/v1/${path}`, {
      method,
      headers: { "X-Requested-With": "fetch", ...(isJson && { "Content-Type": "application/json" }), ...headers },
      body: isJson ? JSON.stringify(body) : body,
    });
  } catch {
    throw Object.assign(new Error("The site cannot be reached."), { status: 0 });
  }
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  const detail = answer?.detail ?? `the site answered with error ${response.status}`;
  const message = /^[a-z]+ /.test(detail) ? sentence(detail) : detail;
  throw Object.assign(new Error(message.replace(/[^.?]$/, "$&.")), { status: response.status });
}
