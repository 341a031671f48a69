// Which words a session's state, its finish and a refusal get.

import { inMinutes, kw, kwh, money, say, when } from "./language.js";

/** @typedef {import("./language.js").TextKey} TextKey */
/**
 * @typedef {object} Session The part of the API's OwnSession that is put in words.
 * @property {string} activity
 * @property {string} mode
 * @property {string} reason
 * @property {number} power_kw
 * @property {number} energy_kwh
 * @property {number | null} need_kwh
 * @property {number | null} guaranteed_kwh
 * @property {string | null} leaves_at
 * @property {string | null} expected_finish
 * @property {number | null} shortfall_kwh
 * @property {{amount: string | null, currency: string, site_pct: number} | null} waiting_saves
 */

/** @type {Record<string, [TextKey, TextKey]>} */
const STOPPED = {
  paused: ["paused", "pausedText"],
  full: ["full", "fullText"],
  fault: ["fault", "faultText"],
  offline: ["offline", "offlineText"],
};
/** @type {Record<string, TextKey>} */
const WAITS = {
  plan_wait: "waitingPlan",
  queue: "waitingPlan",
  grid: "waitingRoom",
  circuit: "waitingRoom",
  import_limit: "waitingRoom",
  dimmed: "waitingDimmed",
  kept_free: "waitingRoom",
  capped: "waitingLimit",
  external_limit: "waitingLimit",
};
/** @type {Record<string, TextKey>} These hold whatever current is offered. */
const CARD_TROUBLES = { unauthorised: "waitingCard", token_refused: "waitingRefused", card_refused: "waitingRefused" };
/** @type {Record<string, TextKey>} */
const REFUSALS = {
  wrong_card: "wrongCard",
  no_pass: "noPass",
  paused: "pausedText",
  departure_past: "departurePast",
  departure_far: "departureFar",
};

/**
 * A title and a sentence.
 * @param {Session} session
 */
export function stateOf({ activity, mode, reason, power_kw }) {
  if (activity in STOPPED) return STOPPED[activity].map((key) => say(key));
  if (reason in CARD_TROUBLES) return [say("waiting"), say(CARD_TROUBLES[reason])];
  if (activity !== "charging") return [say("waiting"), say(WAITS[reason] ?? "waitingText")];
  if (power_kw < 0.05) return [say("offered"), say("offeredText")];
  return [say("charging", { power: kw(power_kw) }), say(mode === "now" ? "chargingNow" : "chargingSmart")];
}

/** @param {Session} session */
export const isDone = ({ need_kwh, energy_kwh }) => need_kwh !== null && energy_kwh >= need_kwh;

/**
 * @param {Session} session
 * @param {string} now
 */
export function finishOf(session, now) {
  if (isDone(session)) return say("done");
  if (session.expected_finish) return when(session.expected_finish, now);
  return session.need_kwh === null || session.activity in STOPPED ? "–" : say("notKnown");
}

/**
 * Null while the car is expected to have all of its need in time.
 * @param {Session} session
 */
export function warningOf({ need_kwh, guaranteed_kwh, leaves_at, expected_finish, shortfall_kwh }) {
  const isInPart = guaranteed_kwh !== null && guaranteed_kwh !== need_kwh;
  if (shortfall_kwh && shortfall_kwh > 0.1) {
    return say(isInPart ? "mustShortfall" : "shortfall", { energy: kwh(shortfall_kwh) });
  }
  const isLate = Date.parse(expected_finish ?? "") > Date.parse(leaves_at ?? "") + 60_000;
  return isLate ? say(isInPart ? "likeLate" : "late") : null;
}

/**
 * Which part of the need is a must. Null if all of it is.
 * @param {Session} session
 */
export function mustOf({ energy_kwh, need_kwh, guaranteed_kwh }) {
  if (guaranteed_kwh === null || need_kwh === null || Math.max(guaranteed_kwh, energy_kwh) >= need_kwh) return null;
  if (!guaranteed_kwh) return say("noMust");
  return energy_kwh >= guaranteed_kwh ? say("mustDone") : say("mustPart", { energy: kwh(guaranteed_kwh) });
}

/**
 * A saving is called the driver's only if their own price makes it theirs.
 * @param {Session} session
 */
export function savingOf({ waiting_saves }) {
  if (!waiting_saves) return null;
  const { amount, currency, site_pct } = waiting_saves;
  if (amount && Number(amount)) {
    return say(Number(amount) > 0 ? "savesYou" : "costsYou", { amount: money(amount.replace("-", ""), currency) });
  }
  if (site_pct < 1) return null;
  return [say("savesSite", { percent: String(site_pct) }), amount && say("samePrice")].filter(Boolean).join(" ");
}

/**
 * Null once a wait is over.
 * @param {{status?: number, code?: string, waitS?: number}} error
 * @param {number} agoMs
 */
export function refusalOf({ status = 0, code = "", waitS = 0 }, agoMs) {
  if (status === 429) {
    const leftMs = 1000 * (waitS || 60) - agoMs;
    return leftMs > 0 ? say("tooManyTries", { wait: inMinutes(leftMs) }) : null;
  }
  return say(REFUSALS[code] ?? (status === 400 ? "refused" : "unconfirmed"));
}
