// The manual's links lead somewhere, and the README lists each page.
import assert from "node:assert/strict";
import { existsSync, readFileSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";

process.chdir(join(import.meta.dirname, ".."));
const isPage = (path) => path.endsWith(".md");
const pages = [...readdirSync("."), ...readdirSync("docs", { recursive: true }).map((path) => `docs/${path}`)].filter(
  isPage,
);

const prose = (page) => readFileSync(page, "utf8").replaceAll(/```.*?```/gs, "");

const anchors = (page) =>
  [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replaceAll(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

const links = (page) =>
  [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, path, anchor]) => ({
    page,
    target: path ? join(dirname(page), path) : page,
    anchor,
  }));

test("each link leads to a file, and to a heading in it", () => {
  const isGood = ({ target, anchor }) => existsSync(target) && (!anchor || anchors(target).includes(anchor));
  assert.deepEqual(
    pages.flatMap(links).filter((link) => !isGood(link)),
    [],
  );
});

test("the README lists each page", () => {
  const listed = new Set(["README.md", ...links("README.md").map(({ target }) => target)]);
  assert.deepEqual(
    pages.filter((page) => !listed.has(page)),
    [],
  );
});
