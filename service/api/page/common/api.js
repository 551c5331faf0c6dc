// The page's only way to the service: the public API, with a bearer token where one is needed.

const KEY = "softgauge-token";

export class Refused extends Error {
  constructor(status, detail, retryAfter) {
    super(detail);
    Object.assign(this, { status, retryAfter });
  }
}

export const heldToken = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

export function keepToken(token, forGood) {
  sessionStorage.setItem(KEY, token);
  if (forGood) localStorage.setItem(KEY, token);
  else localStorage.removeItem(KEY);
}

/** Addresses are relative, so the page also works under a reverse proxy's prefix. */
export function address(route, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    [value ?? []].flat().map((one) => [name, one]),
  );
  return `api/v1/${route}${pairs.length ? `?${new URLSearchParams(pairs)}` : ""}`;
}

export async function request(url, { method = "GET", body, token, seconds = 60 } = {}) {
  const headers = {};
  const bearer = token || heldToken();
  if (bearer) headers.Authorization = `Bearer ${bearer}`;
  if (body !== undefined) headers["Content-Type"] = "application/json";
  // With "no-cache" the browser sends the ETag that it holds, and turns a 304 into the held answer.
  return fetch(url, {
    method,
    headers,
    body,
    cache: "no-cache",
    signal: AbortSignal.timeout(1000 * seconds),
  });
}

async function accepted(url, options) {
  const answer = await request(url, options).catch(() => {
    throw new Error("the service does not answer");
  });
  if (answer.ok) return answer;
  const problem = await answer.json().catch(() => ({}));
  const detail = problem.detail ?? `the service answered ${answer.status}`;
  throw new Refused(answer.status, detail, Number(answer.headers.get("Retry-After")) || 1);
}

/** For the values that must stay current: it does not wait its turn, and gives up after `seconds`. */
export async function poll(route, query, seconds) {
  return (await accepted(address(route, query), { seconds })).json();
}

const RETRIES = 3;

/** Browsers behind one proxy share the service's limit on requests under way, and are told when to try again. */
async function retried(route, query) {
  for (let left = RETRIES; ; left -= 1) {
    try {
      return await poll(route, query, 60);
    } catch (error) {
      if (error.status !== 429 || !left) throw error;
      await new Promise((resolve) => setTimeout(resolve, 1000 * error.retryAfter));
    }
  }
}

// A browser opens six connections to a host. Were charts to take them all, the polls would time out.
let freeTurns = 3;
const waiting = [];

export async function get(route, query) {
  if (freeTurns > 0) freeTurns -= 1;
  else await new Promise((resolve) => waiting.push(resolve));
  try {
    return await retried(route, query);
  } finally {
    if (waiting.length) waiting.shift()();
    else freeTurns += 1;
  }
}

export async function send(method, route, body, token) {
  return (await accepted(address(route), { method, body: JSON.stringify(body), token })).json();
}

/** A plain link could not carry the token. */
export async function download(route, query, filename) {
  const file = await (await accepted(address(route, query), { seconds: 600 })).blob();
  const link = Object.assign(document.createElement("a"), {
    href: URL.createObjectURL(file),
    download: filename,
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
