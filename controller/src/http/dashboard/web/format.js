// Figures as people read them.

/** @typedef {[name: string, size: number]} Unit */

/** @type {Unit[]} */
export const BYTES = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"].map((name, power) => [name, 1024 ** power]);
/** @type {Unit[]} */
export const RATES = ["B/s", "kB/s", "MB/s", "GB/s"].map((name, power) => [name, 1000 ** power]);
/** @type {Unit[]} */
export const TIMES = [["s", 1], ["min", 60], ["h", 3600], ["d", 86400], ["y", 31557600]];

/**
 * The largest unit that fits into `value`, or else the smallest.
 * @type {(value: number, units: Unit[]) => Unit}
 */
export const unitFor = (value, units) => units.reduce((best, unit) => (unit[1] <= value ? unit : best));

/** @type {(value: number) => string} */
export const number = (value) => String(Number(value.toPrecision(3)));

/** @type {(value: number, units: Unit[]) => string} */
export function amount(value, units) {
  const [name, size] = unitFor(value, units);
  return `${number(value / size)}\u00a0${name}`;
}

/**
 * A time that is still running, which would flicker with more digits.
 * @type {(seconds: number) => string}
 */
export function age(seconds) {
  const [name, size] = unitFor(seconds / 2, TIMES);
  return `${Math.floor(Math.max(seconds, 0) / size)}\u00a0${name}`;
}

/**
 * One formatter for all: making one for each of a thousand nodes is slow.
 * @type {(value: number) => string}
 */
export const count = new Intl.NumberFormat("en").format;

/** @type {(value: number, noun: string) => string} */
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
