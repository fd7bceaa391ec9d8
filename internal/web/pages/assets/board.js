// A voice board. The URL's fragment says whether the threads or the form are shown, so that the
// Back button works. In the thesis's prototype it did not (§4.3).

import { byID, inputByID, onClick, play, setText } from "./page.js";
import { Recorder } from "./recorder.js";
import { sendOnSubmit } from "./sender.js";
import { Stream } from "./stream.js";
import { localiseTimes } from "./times.js";
import { Uploader } from "./upload.js";

const MAX_TITLE_LENGTH = 120;

const form = /** @type {HTMLFormElement} */ (byID("comment"));
const authorField = inputByID("author");
const titleField = inputByID("title");
const player = /** @type {HTMLAudioElement} */ (byID("player"));
const recorder = new Recorder();
const path = form.dataset.path ?? "";

/** @type {HTMLElement[]} The post that is playing, and then those that will follow it. */
let playlist = [];
/** @type {Stream | undefined} */
let stream;

/** @param {HTMLElement} post */
function showAsPlaying(post) {
  let folded = post.closest("details");
  while (folded) {
    folded.open = true;
    folded = folded.parentElement?.closest("details") ?? null;
  }
  post.ariaCurrent = "true";
  post.scrollIntoView({ block: "nearest" });

  const title = post.querySelector("h2")?.textContent;
  const author = post.querySelector(".author")?.textContent;
  byID("dock").hidden = false;
  setText("playing", `${title}, posted as ${author}`);
}

async function playFirstPost() {
  const [post] = playlist;
  stream?.stop();
  document.querySelector(".post[aria-current]")?.removeAttribute("aria-current");
  if (!post) {
    return;
  }
  showAsPlaying(post);

  const started = Stream.supported() ? new Stream(player, post.dataset.plays ?? "") : undefined;
  stream = started;
  const running = started?.run(0);
  play(player);
  await running?.catch(() => {});

  // A stream ends when it fails, or when another post takes over. After a failure the original is tried.
  if (stream === started && playlist[0] === post) {
    player.src = `${post.dataset.plays}/original?play`;
    player.play().catch(() => setText("playing", "This message cannot be played."));
  }
}

/** @param {MouseEvent} event */
function onTreeClick(event) {
  const button = /** @type {Element} */ (event.target).closest("button[data-play]");
  const scope = button?.closest(button.matches("[data-play=thread]") ? "li" : ".post");
  if (!scope) {
    return;
  }
  const posts = /** @type {HTMLElement[]} */ ([scope, ...scope.querySelectorAll(".post")]);
  playlist = posts.filter((post) => post.matches("[data-plays]"));
  void playFirstPost();
}

/** Returns the ID of the post that is being answered, "" for a new thread, or undefined for neither. */
function parentID() {
  return /^#comment-?(\w*)$/.exec(location.hash)?.[1];
}

function showFormOrTree() {
  const parent = parentID();
  form.hidden = parent === undefined || "closed" in form.dataset;
  byID("tree").hidden = !form.hidden;
  if (form.hidden) {
    void recorder.stop();
    return;
  }

  player.pause();
  const parentTitle = document.querySelector(`#m${parent} h2`)?.textContent;
  if (parentTitle) {
    setText("comment-heading", `A comment on “${parentTitle}”`);
    titleField.placeholder = `Re: ${parentTitle.replace(/^Re: /, "")}`.slice(0, MAX_TITLE_LENGTH);
  } else {
    setText("comment-heading", "A new thread");
    titleField.placeholder = "";
  }
  const firstEmptyField = authorField.value ? titleField : authorField;
  firstEmptyField.focus();
}

function saveAuthor() {
  try {
    localStorage.setItem("author", authorField.value);
  } catch {
    // The browser's storage is turned off.
  }
}

function restoreAuthor() {
  try {
    authorField.value ||= localStorage.getItem("author") ?? "";
  } catch {
    // The browser's storage is turned off.
  }
}

onClick("tree", onTreeClick);
onClick("cancel", () => recorder.erase());
player.addEventListener("ended", () => {
  playlist.shift();
  void playFirstPost();
});
addEventListener("hashchange", showFormOrTree);

sendOnSubmit(form, recorder, {
  uploader: new Uploader(path),
  url: `${path}/posts`,
  recordingIsOptional: true,
  fields: () => ({
    parent: parentID(),
    title: titleField.value || titleField.placeholder,
    author: authorField.value,
    text: inputByID("text").value,
  }),
  onSent({ id }) {
    saveAuthor();
    form.reset();
    history.replaceState(null, "", `#m${id}`);
    location.reload();
  },
});

restoreAuthor();
localiseTimes();
showFormOrTree();
