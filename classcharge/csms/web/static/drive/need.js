// A driver's two energies, what they must have and what they would like, and the answer that this phone gave last.

/**
 * @typedef {object} Session The part of the API's OwnSession that holds its need.
 * @property {string} started_at
 * @property {number} energy_kwh
 * @property {number | null} need_kwh
 * @property {number | null} guaranteed_kwh
 */
/** @typedef {{energy: string, like: string}} Energies As the form holds them: from now on, and empty for none. */
/** @typedef {Energies & {time: string}} Answer */

const KEY = "answer";

/**
 * What is left of the session's need.
 * @param {Session} session
 * @returns {Energies}
 */
export function energiesOf({ energy_kwh, need_kwh, guaranteed_kwh }) {
  /** @param {number | null} kwh */
  const left = (kwh) => {
    const leftKwh = Math.round(10 * ((kwh ?? 0) - energy_kwh)) / 10;
    return leftKwh > 0 ? String(leftKwh) : "";
  };
  const [energy, all] = [left(guaranteed_kwh ?? need_kwh), left(need_kwh)];
  return { energy, like: all === energy ? "" : all };
}

/**
 * For the API. What a driver would like includes what they must have.
 * @param {Energies} energies
 */
export function needOf({ energy, like }) {
  if (Number(like) > Number(energy)) return { energy_kwh: Number(like), guaranteed_kwh: Number(energy) };
  return { energy_kwh: energy || like ? Number(energy) : null };
}

/**
 * What was last saved on this phone, unless that was for this session.
 * @param {Pick<Session, "started_at">} session
 * @returns {Partial<Answer> | null}
 */
export function lastAnswer({ started_at }) {
  try {
    const { startedAt, energy, like, time } = JSON.parse(localStorage.getItem(KEY) ?? "");
    if (startedAt === started_at || typeof time !== "string") return null;
    return energy || like ? { energy, like, time } : { time };
  } catch {
    return null;
  }
}

/**
 * Energies that are left out stay as they were saved: what remains of them in the form is not the driver's answer.
 * @param {Session} session
 * @param {Partial<Answer>} answer
 */
export function rememberAnswer({ started_at }, answer) {
  const before = lastAnswer({ started_at: "" });
  try {
    localStorage.setItem(KEY, JSON.stringify({ ...before, ...answer, startedAt: started_at }));
  } catch {
    // A browser that stores nothing asks again next time.
  }
}
