// Times as people read and type them.

/**
 * Writes whole seconds like "0:07" or "1:02:03".
 * @param {number} seconds
 */
export function formatTime(seconds) {
  const padded = new Date(1000 * Math.floor(seconds)).toISOString().slice(11, 19);
  return padded.replace(/^(00:0?|0)/, "");
}

/**
 * Writes a time with its tenths of a second, if it has any.
 * @param {number} seconds
 */
export function formatExactTime(seconds) {
  const tenths = Math.round(10 * seconds);
  const fraction = tenths % 10 ? `.${tenths % 10}` : "";
  return formatTime(tenths / 10) + fraction;
}

/**
 * Returns the seconds in "85", "1:25" or "0:01:25.5". Anything else is NaN.
 * @param {string} text
 */
export function parseTime(text) {
  if (!/^\d+(:\d+){0,2}([.,]\d+)?$/.test(text.trim())) {
    return NaN;
  }
  const parts = text.replace(",", ".").split(":");
  return parts.reduce((seconds, part) => 60 * seconds + Number(part), 0);
}

/** Shows each date on the page in the reader's own time zone. */
export function localiseTimes() {
  const format = new Intl.DateTimeFormat("en-GB", {
    day: "numeric",
    month: "long",
    year: "numeric",
    hour: "2-digit",
    minute: "2-digit",
    timeZoneName: "short",
  });
  for (const time of document.querySelectorAll("time")) {
    time.textContent = format.format(new Date(time.dateTime));
  }
}
