// A module that a page does not preload costs a round trip before the page works.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

function read(path) {
  return readFileSync(new URL(`../${path}`, import.meta.url), "utf8");
}

/** Returns the first group of every match. */
function findAll(text, pattern) {
  return [...text.matchAll(pattern)].map((match) => match[1]);
}

function directImports(module) {
  return findAll(read(`assets/${module}.js`), /^import [^;]* from "\.\/(\w+)\.js";/gm);
}

/** Returns some modules and all that they import, directly or not. */
function withImports(modules) {
  const all = new Set(modules);
  // The loop also visits what it adds.
  for (const module of all) {
    for (const imported of directImports(module)) {
      all.add(imported);
    }
  }
  return [...all].sort();
}

/** Returns the modules that a template names. */
function modulesOf(template) {
  let text = read(`templates/${template}.html`);
  if (text.includes('template "preload-stream"')) {
    text += read("templates/parts.html");
  }
  const lists = findAll(text, /range list (.*)/g).join(" ");
  return [...findAll(lists, /"(\w+)"/g), ...findAll(text, /\}\}(\w+)\.js"/g)].sort();
}

for (const [template, scripts] of [
  ["link", ["link", "show", "waveform"]],
  ["download", ["download"]],
  ["board", ["board"]],
  ["outbox-compose", ["compose"]],
]) {
  test(`${template}.html preloads exactly what its scripts import`, () => {
    assert.deepEqual(modulesOf(template), withImports(scripts));
  });
}

test("reply.js, which is loaded on demand, imports directly all that the link's page lacks", () => {
  const available = ["reply", ...directImports("reply"), ...withImports(["link"])];
  assert.deepEqual(withImports(["reply"]).filter((module) => !available.includes(module)), []);
});
