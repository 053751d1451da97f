// A fetch wrapper that keeps a jwtguard session's tokens and sends them in headers.

const STORED_VERSION = 1;
// This leaves the request that follows well within the default grace period.
const REFRESH_TIMEOUT_MS = 10_000;

/** @typedef {{access_token: string, refresh_token?: string}} Tokens */

/** The center's refusal of a login or a logout. */
export class Refusal extends Error {
  constructor(status, code, message) {
    super(message);
    this.name = "Refusal";
    /** @type {number} */
    this.status = status;
    /** @type {string} Such as "bad_credentials". */
    this.code = code;
  }
}

/**
 * @param {object} [options]
 * @param {string} [options.origin] The one origin that gets the tokens. Default: the page's.
 * @param {string} [options.center] The center's routes, as a path on the origin or a URL. Default: "/auth".
 * @param {Pick<Storage, "getItem"|"setItem"|"removeItem">} [options.storage] Default: memory.
 *   With localStorage, tabs share the session.
 * @param {HeadersInit} [options.headers] Set on each request to the origin and the center, such as X-Device-Id.
 * @param {(tokens: Tokens|null) => void} [options.onChange] Told of each change, in this tab or another.
 * @param {boolean} [options.earlyRefresh] Renew at the center before a request, not along with it.
 * @param {boolean} [options.insecureAllowHTTP] Permit http:// beyond loopback, so tokens travel in the clear.
 */
export function createClient({
  origin = globalThis.location?.origin,
  center = "/auth",
  storage = memoryStorage(),
  headers = {},
  onChange = () => {},
  earlyRefresh = false,
  insecureAllowHTTP = false,
  ...unknown
} = {}) {
  for (const name of Object.keys(unknown)) {
    throw new TypeError(`jwtguard: there is no option "${name}"; check its spelling`);
  }
  origin = checkURL("origin", origin, undefined, insecureAllowHTTP).origin;
  center = checkURL("center", center, origin, insecureAllowHTTP).href.replace(/\/+$/, "");
  const keeper = createKeeper(storage, `jwtguard:${origin}`, onChange);
  // Taken now, so that the wrapper may replace the global one.
  const plainFetch = globalThis.fetch.bind(globalThis);
  let refreshing = null;

  function send(request, held, overrides) {
    const all = new Headers(request.headers);
    new Headers(headers).forEach((value, name) => all.set(name, value));
    if (held?.access) all.set("Authorization", `Bearer ${held.access}`);
    if (held?.refresh) all.set("X-Refresh-Token", held.refresh);
    const { referrer, referrerPolicy } = request; // any override would reset them
    return plainFetch(request, { referrer, referrerPolicy, ...overrides, headers: all });
  }

  async function post(route, held, fields = {}, signal = undefined) {
    const request = new Request(`${center}/${route}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(fields),
      redirect: "error",
      signal,
    });
    const response = await send(request, held);
    const answer = await response.json().catch(() => null);
    if (typeof answer?.code !== "string") {
      throw new Refusal(response.status, "unavailable", `${request.url} answered ${response.status}, and not as a center does. Check the "center" option.`);
    }
    if (answer.code !== "ok") throw new Refusal(response.status, answer.code, answer.message);
    return answer;
  }

  // It never fails, since the request that follows can renew the pair too.
  function refreshIfDue() {
    const sent = keeper.read();
    if (!sent?.refresh || Date.now() < sent.due) return null;
    refreshing ??= post("refresh", sent, {}, AbortSignal.timeout(REFRESH_TIMEOUT_MS))
      .then((answer) => answer.access_token && keeper.renew(sent, answer))
      .catch(() => {})
      .finally(() => (refreshing = null));
    return refreshing;
  }

  return {
    /**
     * Like fetch. A request to another origin, or with an Authorization header, passes through untouched.
     * @param {RequestInfo|URL} input A relative URL is relative to the page, as for fetch.
     * @param {RequestInit} [init]
     */
    async fetch(input, init) {
      const request = new Request(input, init);
      if (new URL(request.url).origin !== origin || request.headers.has("Authorization")) return plainFetch(request);
      if (earlyRefresh) await unlessAborted(refreshIfDue(), request.signal);
      const sent = keeper.read();
      if (!sent) return send(request, null);
      const response = await send(request, sent, confinement(request, origin));
      const access = response.headers.get("X-Access-Token");
      if (access) keeper.renew(sent, { access_token: access, refresh_token: response.headers.get("X-Refresh-Token") ?? sent.refresh });
      if (await saysSessionEnded(response)) keeper.end(sent);
      return response;
    },

    /** Starts a session and returns the center's view of the user, or throws a Refusal. */
    async login(username, password) {
      const answer = await post("login", null, { username, password });
      keeper.begin(answer, true);
      return answer.user;
    },

    /** Ends the session. If it throws, the session may live on, so the tokens stay for another try. */
    async logout() {
      const sent = keeper.read();
      if (!sent) return;
      await post("logout", sent).catch((error) => {
        if (error.code !== "session_ended" && error.code !== "token_invalid") throw error;
      });
      keeper.end(sent);
    },

    /** @returns {Tokens|null} */
    tokens: () => tokensOf(keeper.read()),

    /** @param {Tokens|null} tokens Those of a login of your own, or null to forget the session. */
    setTokens: (tokens) => keeper.begin(tokens, false),
  };
}

// An aborted request stops waiting, and then fails as fetch does. The work goes on.
function unlessAborted(work, signal) {
  if (!work || signal.aborted) return null;
  return Promise.race([work, new Promise((resolve) => signal.addEventListener("abort", resolve, { once: true }))]);
}

function checkURL(option, text, base, allowHTTP) {
  let url;
  try {
    url = new URL(text, base);
  } catch {
    // Reported below.
  }
  if (url?.protocol !== "https:" && url?.protocol !== "http:") {
    throw new TypeError(`jwtguard: "${option}" is malformed; write it like https://api.example.com`);
  }
  if (url.protocol === "http:" && !allowHTTP && !/^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname)) {
    throw new TypeError(`jwtguard: "${option}" is plain http, so tokens would travel in the clear; use https, or set insecureAllowHTTP`);
  }
  return url;
}

// A browser that follows a redirect to another origin drops Authorization, but not
// X-Refresh-Token. It can confine redirects only to the page's own origin.
function confinement(request, origin) {
  if (origin === globalThis.location?.origin) return { mode: "same-origin" };
  return request.redirect === "follow" ? { redirect: "error" } : {};
}

// The challenge stays when an app replaces a refusal's status and body, but a page
// on another origin cannot always read it.
async function saysSessionEnded(response) {
  if (response.headers.get("WWW-Authenticate")?.includes('error_description="session_ended"')) return true;
  if (response.status !== 401 || !response.headers.get("Content-Type")?.startsWith("application/json")) return false;
  const refusal = await response.clone().json().catch(() => null);
  return refusal?.code === "session_ended";
}

// The keeper decides which tokens are current. Answers arrive in any order, so each
// change is judged by the tokens that its request was sent with. It reads the storage
// every time, since another tab may have written it.
function createKeeper(storage, key, onChange) {
  function read() {
    let held = null;
    try {
      held = JSON.parse(storage.getItem(key));
    } catch {
      // A damaged value is no session.
    }
    if (held?.version > STORED_VERSION) {
      throw new Error(`jwtguard: the stored session has version ${held.version}, and this script reads ${STORED_VERSION}; reload the page`);
    }
    return held?.version === STORED_VERSION ? held : null;
  }

  function write(held) {
    try {
      if (held) storage.setItem(key, JSON.stringify(held));
      else storage.removeItem(key);
    } catch (error) {
      // The pair that is stored is spent, and using it later would end the session.
      console.error("jwtguard: the storage failed, so the session now lasts only as long as this page", error);
      try {
        storage.removeItem(key);
      } catch {
        // Reported above.
      }
      storage = memoryStorage();
      return write(held);
    }
    announce();
  }

  // A fault in the app's listener must not fail the request.
  function announce() {
    try {
      onChange(tokensOf(read()));
    } catch (error) {
      console.error(error);
    }
  }

  globalThis.addEventListener?.("storage", (event) => {
    if (event.storageArea === storage && (event.key === key || event.key === null)) announce();
  });

  return {
    read,
    begin(tokens, justArrived) {
      if (tokens !== null && !tokens?.access_token && !tokens?.refresh_token) {
        throw new TypeError("jwtguard: expected {access_token, refresh_token}, or null");
      }
      write(tokens && hold(tokens, crypto.getRandomValues(new Uint32Array(2)).join("-"), justArrived));
    },
    renew(sent, tokens) {
      const current = read();
      const next = hold(tokens, sent.login, true);
      if (current?.login === sent.login && (current.access === sent.access || next.issued > current.issued)) write(next);
    },
    end(sent) {
      if (read()?.login === sent.login) write(null);
    },
  };
}

// The life of tokens that have just arrived counts from now, so that it does not
// matter how wrong this machine's clock is. Others are of unknown age.
function hold({ access_token: access, refresh_token: refresh }, login, justArrived) {
  let issued = 0;
  let expires = 0;
  try {
    ({ iat: issued = 0, exp: expires = 0 } = JSON.parse(atob(access.split(".")[1].replaceAll("-", "+").replaceAll("_", "/"))));
  } catch {
    // The token is opaque.
  }
  const due = (justArrived ? Date.now() : issued * 1000) + (expires - issued) * 900;
  return { version: STORED_VERSION, login, access, refresh, issued, due };
}

function tokensOf(held) {
  return held && { access_token: held.access, refresh_token: held.refresh };
}

function memoryStorage() {
  const items = new Map();
  return {
    getItem: (key) => items.get(key) ?? null,
    setItem: (key, value) => items.set(key, value),
    removeItem: (key) => items.delete(key),
  };
}
