// Talks to the server. Paths are relative, so that the page also works under a proxy's prefix.

const SILENCE_MS = 30_000; // three heartbeats
const PAUSE_MS = 1_000;

export const pause = () => new Promise((resolve) => setTimeout(resolve, PAUSE_MS));

export const encodedKey = (record) => record.encoded_key ?? encodeURIComponent(record.key);

export const setToken = (token) => sessionStorage.setItem("token", token);

export const getJson = async (path, signal) => parse(await (await get(path, signal)).text());

// Until the signal aborts it. EventSource cannot send the token in a header, nor say why it was refused.
export async function follow(key, signal, handlers) {
  while (!signal.aborted) {
    const silent = new AbortController();
    let timer;
    const heard = () => {
      clearTimeout(timer);
      timer = setTimeout(() => silent.abort(new Error("the server has gone silent")), SILENCE_MS);
    };
    try {
      heard();
      const response = await get(`changes?key=${key}`, AbortSignal.any([signal, silent.signal]));
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let rest = "", part; !(part = await reader.read()).done && !signal.aborted; heard()) {
        const events = (rest + part.value).split("\n\n");
        rest = events.pop();
        for (const event of events) {
          const [, kind, data] = /^event: (\w+)\ndata: (.*)$/s.exec(event) ?? [];
          if (kind) handlers[kind]?.(parse(data));
        }
      }
      throw new Error("the stream has ended");
    } catch (error) {
      if (!signal.aborted) handlers.trouble(error);
    } finally {
      clearTimeout(timer);
    }
    await pause();
  }
}

async function get(path, signal) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, signal, cache: "no-store" }).catch(() => {
    throw new Error("the server does not answer");
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new CustomEvent("unauthorized", { detail: token }));
  const { error } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error ?? `the server answers ${response.status}`), { status: response.status });
}

// A 64-bit number in `data` would be shown rounded, as another number.
function parse(text) {
  return JSON.parse(text, (name, value, context) =>
    Math.abs(typeof value === "number" && value) > Number.MAX_SAFE_INTEGER && name !== "value" && JSON.rawJSON
      ? JSON.rawJSON(context.source)
      : value,
  );
}
