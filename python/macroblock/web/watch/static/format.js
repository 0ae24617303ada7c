// Times are UTC seconds everywhere else. Only here do they meet the viewer's zone.

const formatter = (options) => {
  const format = new Intl.DateTimeFormat(undefined, options);
  return (time) => format.format(1000 * time);
};

export const clock = formatter({ timeStyle: "medium" });
export const minute = formatter({ timeStyle: "short" });
export const day = formatter({ weekday: "short", day: "numeric", month: "short" });
export const longDay = formatter({ dateStyle: "full" });
export const moment = formatter({ dateStyle: "medium", timeStyle: "medium" });
export const zonedMoment = formatter({ dateStyle: "long", timeStyle: "long" });

export const TIME_ZONE = new Intl.DateTimeFormat().resolvedOptions().timeZone;

/** The seconds by which the viewer's clock is ahead of UTC at a time. */
export const zoneOffset = (time) => -60 * new Date(1000 * time).getTimezoneOffset();

export const toInput = (time) => new Date(1000 * (time + zoneOffset(time))).toISOString().slice(0, 19);
export const fromInput = (text) => new Date(text).getTime() / 1000;

export function duration(seconds) {
  if (seconds > 0 && seconds < 0.5) return "<1 s";
  const units = [["days", 86_400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.round(seconds / size)} ${unit}`;
}

export function amount(value, unit) {
  const power = Math.min(Math.floor(Math.log10(Math.max(value, 1)) / 3), 4);
  const scaled = value / 1000 ** power;
  return `${scaled.toFixed(power && scaled < 10 ? 1 : 0)} ${["", "k", "M", "G", "T"][power]}${unit}`;
}

export const KINDS = { motion: "Motion", sensor: "Sensor", offline: "Offline", frozen: "Frozen", lost: "Footage lost", storage: "Storage" };
export const ALERT_KINDS = ["motion", "sensor"];
export const LABELS = { person: "Person", vehicle: "Vehicle", animal: "Animal" };
export const labelNames = (labels) => [...new Set(labels)].map((label) => LABELS[label] ?? label).join(", ");
export const RECORDING_REASONS = {
  always: "continuously",
  event: "for an event",
  motion: "for motion",
  learning: "while detection learns the scene",
  lagging: "while detection lags",
  failing: "while detection fails",
};
export const STATES = { connecting: "Connecting", live: "Live", ended: "Ended", ...KINDS };
export const CODECS = { h264: "H.264", h265: "H.265", mpeg2: "MPEG-2" };
