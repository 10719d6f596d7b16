// The element's look.

const STYLE = `
:host {
  --_bg: var(--authai-background, #fff); --_text: var(--authai-text, #171a24); --_muted: var(--authai-muted, #596075);
  --_line: var(--authai-border, #d5d9e3); --_accent: var(--authai-accent, #4f46e5); --_on: var(--authai-on-accent, #fff);
  --_danger: var(--authai-danger, #b42318); --_radius: var(--authai-radius, 14px);
  display: block; max-width: var(--authai-width, 24rem); color: var(--_text); color-scheme: light;
  font: var(--authai-font, 15px/1.5 Inter, system-ui, sans-serif); text-align: start;
}
:host([hidden]) { display: none }
:host([theme=dark]) { DARK }
@media (prefers-color-scheme: dark) { :host(:not([theme=light])) { DARK } }
* { box-sizing: border-box; margin: 0; overflow-wrap: anywhere }
section { padding: 1.25em; border: 1px solid var(--_line); border-radius: var(--_radius); background: var(--_bg) }
.stack { display: grid; grid-template-columns: minmax(0, 1fr); gap: .75em }
.stack:empty { display: none }
.row { display: flex; flex-wrap: wrap; gap: .6em; align-items: center; justify-content: space-between }
h2 { font-size: 1.1em; line-height: 1.3; outline: 0 }
label { display: grid; gap: .3em; font-weight: 550 }
button, a, input {
  min-height: 2.9em; padding: .65em 1em; border: 1px solid var(--_line); border-radius: calc(var(--_radius) * .6);
  background: none; color: inherit; font: inherit; text-decoration: none;
}
input { min-width: 0; border-color: var(--_muted); font-weight: 400 }
button, a { font-weight: 550; text-align: center; cursor: pointer }
button:hover, .code { background: color-mix(in srgb, var(--_text) 5%, var(--_bg)) }
.primary, .primary:hover { border-color: transparent; background: var(--_accent); color: var(--_on) }
.small { min-height: 2.3em; padding: .2em .8em; font-size: .9em }
:is(button, a, input):focus-visible { outline: 2px solid var(--_accent); outline-offset: 2px }
.code { padding: .7em 1em; border-radius: calc(var(--_radius) * .6) }
code { font: 650 1.5em/1.3 ui-monospace, Menlo, Consolas, monospace; letter-spacing: .06em; user-select: all }
.muted { color: var(--_muted); font-size: .9em }
.limit { display: grid; gap: .2em; font-size: .9em; font-weight: 400 }
meter { width: 100%; height: .9em }
.warning { padding-inline-start: .8em; border-inline-start: 3px solid var(--_accent); font-size: .9em }
[role=alert] { color: var(--_danger) }
[role=status] { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%) }
`.replaceAll(
  "DARK",
  `--_bg: var(--authai-background, #181b24); --_text: var(--authai-text, #e9ebf2); --_muted: var(--authai-muted, #a2a9bc);
  --_line: var(--authai-border, #363c4e); --_accent: var(--authai-accent, #a5a8ff); --_on: var(--authai-on-accent, #12132b);
  --_danger: var(--authai-danger, #ff9c92); color-scheme: dark;`,
);

// #region Not in /widget.js, which joins the files.
export { STYLE };
// #endregion
