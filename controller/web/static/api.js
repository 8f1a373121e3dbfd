// Calls to the daemon. Paths are relative, so the pages also work below a proxy's prefix.

const TIMEOUT_MS = 20_000;

/** `status` is 0 if the daemon did not answer. */
export class ApiError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }

  /** "departure: has passed" becomes "Departure has passed." */
  get sentence() {
    const text = this.message.replace(/^(\w+)(\[\d+\])?: (?=is|has|should|must|needs|was)/, "$1 ").replace(/^\w+: /, "");
    return `${text[0].toUpperCase()}${text.slice(1)}.`;
  }
}

export async function api(path, { method = "GET", body, file, token, asText } = {}) {
  const headers = {};
  if (body) headers["content-type"] = "application/json";
  if (file) headers["content-type"] = "text/csv";
  if (token) headers.authorization = `Bearer ${token}`;
  let response, answer;
  try {
    const signal = AbortSignal.timeout?.(method === "GET" ? TIMEOUT_MS / 2 : TIMEOUT_MS);
    response = await fetch(path, { method, headers, body: file ?? JSON.stringify(body), signal });
    answer = response.status === 204 ? null : await (asText && response.ok ? response.text() : response.json());
  } catch {
    throw new ApiError(0, "there is no answer from the charging controller");
  }
  if (!response.ok) throw new ApiError(response.status, answer.detail ?? `error ${response.status}`);
  return answer;
}

/** For `catch`: a failed call's message. Any other error is thrown again. */
export function sentenceOf(error) {
  if (error instanceof ApiError) return error.sentence;
  throw error;
}

/** Wraps the operator's actions, so that each shows its failure in `note` and clears the last. */
export const reporter = (note) => (job) => async (...inputs) => {
  note.textContent = "";
  try {
    await job(...inputs);
  } catch (error) {
    if (error.status === 401) location.reload();
    note.textContent = sentenceOf(error);
    note.scrollIntoView({ block: "nearest" });
  }
};

export const transformerPath = (transformer) => `api/transformers/${encodeURIComponent(transformer)}`;

/** Browsers resolve a path segment of dots however it is escaped, so no id can be "." or "..". */
export const chargerPath = (transformer, charger) =>
  `${transformerPath(transformer)}/chargers/${encodeURIComponent(charger)}`;

/**
 * Runs `job` again and again while the page is visible, never twice at once, so a slow daemon is
 * asked less often. Returns a function that runs it as soon as possible.
 */
export function repeat(job, pauseMs) {
  let timer, running, hurried;
  async function run() {
    clearTimeout(timer);
    hurried = running;
    if (running) return;
    running = true;
    try {
      await job();
    } finally {
      running = false;
      if (!document.hidden) timer = setTimeout(run, hurried ? 0 : pauseMs);
    }
  }
  document.addEventListener("visibilitychange", () => document.hidden || run());
  timer = setTimeout(run);
  return run;
}
