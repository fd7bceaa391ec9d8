// The order in which a reply plays its recording and its quotes.

/**
 * @typedef {object} Quote
 * @property {number} at_s Where it is inserted in the reply's recording.
 * @property {number} from_s Where it starts in the quoted message.
 * @property {number} to_s
 *
 * @typedef {object} Piece A stretch of the quoted message if it has a quote, and else of the recording.
 * @property {number} from
 * @property {number} to
 * @property {Quote} [quote]
 */

/** A shorter stretch of the recording is not a piece of its own. */
const MIN_PIECE_S = 0.1;

/**
 * Cuts a recording where the quotes go in, and returns all pieces in the order of playing.
 * @param {Quote[]} quotes
 * @param {number} duration The length of the recording.
 */
export function arrangePieces(quotes, duration) {
  /** @type {Piece[]} */
  const pieces = [];
  let used = 0;
  /** @param {number} end */
  const addRecordingUntil = (end) => {
    if (end - used >= MIN_PIECE_S) {
      pieces.push({ from: used, to: end });
      used = end;
    }
  };

  const inOrder = [...quotes].sort((a, b) => a.at_s - b.at_s);
  for (const quote of inOrder) {
    addRecordingUntil(Math.min(quote.at_s, duration));
    pieces.push({ from: quote.from_s, to: quote.to_s, quote });
  }
  addRecordingUntil(duration);
  return pieces;
}
