// Numbers, durations and times as words.

const numberFormat = new Intl.NumberFormat("en-US");
const number = (value) => numberFormat.format(value);
const counted = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
const sum = (items, valueOf) => items.reduce((total, item) => total + valueOf(item), 0);
const most = (items, valueOf) => items.reduce((highest, item) => Math.max(highest, valueOf(item)), 0);

function duration(seconds) {
  if (seconds < 0.0005) return "under 1 ms";
  if (seconds < 0.9995) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 119.5) return `${Number(seconds.toFixed(3))} s`;
  const whole = Math.round(seconds);
  const [unit, name, part, partName] = whole < 3600 ? [60, "min", 1, "s"] : [3600, "h", 60, "min"];
  const rest = Math.floor((whole % unit) / part);
  return `${number(Math.floor(whole / unit))} ${name}${rest ? ` ${rest} ${partName}` : ""}`;
}

// A simulation counts seconds from its start. A replay tells the time in UTC, as the command line does.
function clockOf({ simulated, start, end }) {
  if (simulated) {
    const at = (time) => `${Number(time.toFixed(6))} s`;
    return { at, tick: at, period: duration(end) };
  }
  const iso = (time) => new Date(Math.round(time * 1000)).toISOString().replace("T", " ");
  const oneDay = iso(start).slice(0, 10) === iso(end).slice(0, 10);
  const at = (time) => iso(time).slice(oneDay ? 11 : 0, 23);
  return {
    at,
    tick: (time, step) => iso(time).slice(step < 3600 ? 11 : 5, step < 1 ? 23 : step < 3600 ? 19 : 16),
    period: `${iso(start).slice(0, 23)} to ${at(end)} UTC`,
  };
}
