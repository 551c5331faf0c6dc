// Numbers with as many digits as they deserve.

export const NOTHING = "–";

const magnitude = (x) => Math.floor(Math.log10(Math.abs(x)));
const raised = (power) => [...String(power)].map((c) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "⁻").join("");

function fixed(x, place) {
  const text =
    place < 0 ? x.toFixed(Math.min(-place, 20)) : String(Math.round(x / 10 ** place) * 10 ** place);
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}

/** The power of ten of the last digit worth showing: that of the sd, or else the third or fourth. */
function lastPlace(value, sd) {
  if (!value && !sd) return 0;
  const first = value ? magnitude(value) : 0;
  return sd > 0 ? Math.max(magnitude(sd / 2), value ? first - 4 : -Infinity) : first - (first < 0 ? 2 : 3);
}

/** A formatter that writes any number the way that suits this value and sd. */
export function digitsFor(value, sd) {
  const size = Math.max(Math.abs(value ?? 0), sd ?? 0);
  const power = size && (size >= 1e6 || size < 1e-4) ? magnitude(size) : 0;
  const place = Math.min(lastPlace(value, sd) - power, power ? -1 : 0);
  return (x) => (x == null ? NOTHING : fixed(x / 10 ** power, place) + (power ? `×10${raised(power)}` : ""));
}

export const number = (value, sd) => digitsFor(value, sd)(value);

/** An sd is never rounded down to a zero, which would claim certainty. */
export function plusMinus(value, sd) {
  if (value == null || !sd) return "";
  const digits = digitsFor(value, sd);
  return `± ${digits(sd) === digits(0) ? number(sd, 5 * sd) : digits(sd)}`;
}

export const signed = (value, sd) => (value > 0 ? "+" : "") + number(value, sd);

export function percent(share) {
  if (share == null) return NOTHING;
  return share > 0.995 ? "over 99%" : share < 0.005 ? "under 1%" : `${Math.round(100 * share)}%`;
}

export function unit(text) {
  return text
    .replace("degC", "°C")
    .replace("degF", "°F")
    .replace(/\bu(?=[Smg]\b)/, "µ")
    .replace(/(?<=\b(?:[cmN]?m|ft))[23]\b/g, raised);
}

export const sentence = (text) =>
  /^[a-z]+([ ,:;]|$)/.test(text) ? text[0].toUpperCase() + text.slice(1) : text;

/** What was typed into a number field. A comma is refused: 1,234 could mean two things. */
export function typed(text) {
  if (/^\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i.test(text)) return Number(text);
  throw new Error(`"${text}" is not a number; write it like 1234.5`);
}
