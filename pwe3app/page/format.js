// Values as people read them.

export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 3 });

export const counted = (count, one, many = `${one}s`) =>
  `${number(count)} ${count === 1 ? one : many}`;

/** `withPrefix(1500, "B")` is "1.5 kB". */
export function withPrefix(value, unit) {
  const power = Math.min(5, Math.floor(Math.log10(Math.max(1, value)) / 3));
  const prefix = ["", "k", "M", "G", "T", "P"][power];
  return `${Number((value / 1000 ** power).toPrecision(3))} ${prefix}${unit}`;
}

export const bandwidth = (mbps) => withPrefix(mbps * 1e6, "b/s");

/** An end of a service is a name, or `{at, vlan}`. */
export const endParts = (end) => (typeof end === "string" ? { at: end, vlan: null } : end);

export function endText(end) {
  const { at, vlan } = endParts(end);
  return vlan ? `${at} VLAN ${vlan}` : at;
}

export const endsText = ({ a, z }) => `${endText(a)} ↔ ${endText(z)}`;

export const sentence = (text) => text[0].toUpperCase() + text.slice(1);

/** Keeps both ends, where names that are alike tend to differ. */
export function shortened(text, longest) {
  const letters = [...text];
  if (letters.length <= longest) return text;
  return `${letters.slice(0, longest - 7).join("")}…${letters.slice(-6).join("")}`;
}

/** An encap and the decap that undoes it become one adapt, as the network file has it. */
export function condensed(functions) {
  const all = new Set(functions);
  return functions.flatMap((text) => {
    const [verb, inner, , outer] = text.split(" ");
    const isPaired =
      all.has(`encap ${inner} in ${outer}`) && all.has(`decap ${inner} from ${outer}`);
    if (isPaired && verb === "encap") return [`adapt ${inner} in ${outer}`];
    return isPaired && verb === "decap" ? [] : [text];
  });
}
