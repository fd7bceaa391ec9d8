// A voice board. The address says whether the tree or the form is shown, so the Back button
// works, as it did not in the thesis's prototype (§4.3).

import { byID, field, say } from "./page.js";
import { Recorder } from "./recorder.js";
import { sendOnSubmit } from "./sender.js";
import { Stream } from "./stream.js";
import { localiseTimes } from "./times.js";

const form = /** @type {HTMLFormElement} */ (byID("comment"));
const player = /** @type {HTMLAudioElement} */ (byID("player"));
const recorder = new Recorder();
const path = form.dataset.path ?? "";

/** @type {HTMLElement[]} the posts that are still to be played, the playing one first */
let queue = [];
/** @type {Stream | undefined} */
let stream;

async function playNext() {
  const [post] = queue;
  stream?.stop();
  document.querySelector(".post[aria-current]")?.removeAttribute("aria-current");
  if (!post) {
    return;
  }
  for (let fold = post.closest("details"); fold; fold = fold.parentElement?.closest("details") ?? null) {
    fold.open = true;
  }
  post.ariaCurrent = "true";
  post.scrollIntoView({ block: "nearest" });
  byID("dock").hidden = false;
  say("playing", `${post.querySelector("h2")?.textContent}, by ${post.querySelector(".author")?.textContent}`);
  const own = (stream = Stream.supported() ? new Stream(player, post.dataset.plays ?? "") : undefined);
  const running = own?.run(0);
  player.play().catch(() => {});
  await running?.catch(() => {});
  if (own === stream && queue[0] === post) {
    player.src = `${post.dataset.plays}/original?play`;
    player.play().catch(() => say("playing", "This message cannot be played."));
  }
}

/** @returns {string | undefined} the post that is being answered, "" for a new thread */
const answering = () => /^#comment-?(\w*)$/.exec(location.hash)?.[1];

function route() {
  const parent = answering();
  form.hidden = parent === undefined || "closed" in form.dataset;
  byID("tree").hidden = !form.hidden;
  if (form.hidden) {
    void recorder.stop();
    return;
  }
  player.pause();
  const title = document.querySelector(`#m${parent} h2`)?.textContent;
  say("comment-heading", title ? `A comment on “${title}”` : "A new thread");
  field("title").placeholder = title ? `Re: ${title.replace(/^Re: /, "")}`.slice(0, 120) : "";
  field(field("author").value ? "title" : "author").focus();
}

byID("tree").addEventListener("click", (event) => {
  const button = /** @type {Element} */ (event.target).closest("button[data-play]");
  const within = button?.closest(button.matches("[data-play=thread]") ? "li" : ".post");
  if (within) {
    queue = /** @type {HTMLElement[]} */ ([within, ...within.querySelectorAll(".post")].filter((post) => post.matches("[data-plays]")));
    void playNext();
  }
});
player.addEventListener("ended", () => (queue.shift(), playNext()));
byID("cancel").addEventListener("click", () => recorder.erase());
addEventListener("hashchange", route);

sendOnSubmit(form, recorder, {
  base: path,
  url: `${path}/posts`,
  optional: true,
  fields: () => ({ parent: answering(), title: field("title").value || field("title").placeholder, author: field("author").value, text: field("text").value }),
  done({ id }) {
    try {
      localStorage.setItem("author", field("author").value);
    } catch {
      // storage is switched off
    }
    form.reset();
    history.replaceState(null, "", `#m${id}`);
    location.reload();
  },
});

try {
  field("author").value ||= localStorage.getItem("author") ?? "";
} catch {
  // storage is switched off
}
localiseTimes();
route();
