export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f5f7; --card: #fff; --text: #1b1f27; --muted: #565e6c; --line: #d9dce3; --edge: #7b8494;
  --accent: #5b3cc4; --on-accent: #fff; --notice: #fff1c2; --on-notice: #4d3800;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #12141a; --card: #1c1f28; --text: #eceef3; --muted: #a7aebc; --line: #333846;
    --accent: #b3a0ff; --on-accent: #17112e; --notice: #3d3110; --on-notice: #ffe49a;
  }
}
* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--text); font: 1rem/1.5 system-ui, sans-serif; }
header { padding: .6rem 1rem; background: var(--notice); color: var(--on-notice); text-align: center; }
header strong { margin-right: .5rem; }
main {
  width: min(30rem, 100% - 2rem); margin: min(10vh, 4rem) auto; padding: 2rem; overflow-wrap: anywhere;
  background: var(--card); border: 1px solid var(--line); border-radius: .75rem;
}
h1 { margin: 0 0 .75rem; font-size: 1.4rem; line-height: 1.25; }
a { color: var(--accent); }
code { font: .9em ui-monospace, monospace; }
label { display: block; margin: 1rem 0 .25rem; font-weight: 600; }
select, button {
  width: 100%; min-height: 2.75rem; padding: .5rem .75rem; font: inherit;
  background: var(--card); color: inherit; border: 1px solid var(--edge); border-radius: .5rem;
}
button { font-weight: 600; cursor: pointer; }
button.primary { background: var(--accent); color: var(--on-accent); border-color: var(--accent); }
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px; }
.actions { display: flex; gap: .75rem; margin-top: 1.5rem; }
.note { margin: 1.25rem 0 0; color: var(--muted); font-size: .9rem; }
`;
