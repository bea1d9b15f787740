/** What every page needs. It is a module and not a .css file, so that compiling the package is all the build there is. */
export const STYLE = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f5f6f8, #101319); --card: light-dark(#fff, #191d26); --rule: light-dark(#e2e5eb, #2c3340);
  --ink: light-dark(#1b2130, #e6e9ef); --quiet: light-dark(#566073, #a3adbf); --link: light-dark(#1f4fc4, #93b4ff);
  --hover: light-dark(#1b21300a, #ffffff0d); --link-wash: light-dark(#eef3ff, #182340);
  --bad: light-dark(#b3201a, #ff9d96); --bad-wash: light-dark(#fdeceb, #3a1e20);
  --warn: light-dark(#7d4e00, #f2c46b); --warn-wash: light-dark(#fdf3d9, #352b16);
  --good: light-dark(#17682f, #85dda0); --good-wash: light-dark(#e3f6e8, #183222);
}
* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--ink); font: 14px/1.45 Inter, system-ui, sans-serif; overflow-wrap: anywhere; }
header, main { max-width: 1440px; margin: auto; padding: 12px 24px; }
header { display: flex; gap: 16px; padding-bottom: 0; }
header a { margin-right: auto; color: inherit; text-decoration: none; font-size: 16px; }
h1 { margin: 4px 0 12px; font-size: 21px; font-weight: 650; }
ol { margin: 0; padding: 0; list-style: none; }
a { color: var(--link); }
code { font: 12.5px ui-monospace, monospace; }
:focus-visible { outline: 2px solid var(--link); outline-offset: -2px; }
#offline { color: var(--bad); }
#news {
  position: fixed; z-index: 1; top: 6px; left: 50%; translate: -50%; height: 32px; padding: 0 14px; border-radius: 16px;
  background: var(--link); outline-offset: 2px;
}
.quiet { color: var(--quiet); }
.card { background: var(--card); border: 1px solid var(--rule); border-radius: 8px; }
.empty { padding: 48px 0; text-align: center; }

.plain { color: var(--quiet); background: var(--rule); }
.good { color: var(--good); background: var(--good-wash); }
.warn { color: var(--warn); background: var(--warn-wash); }
.bad { color: var(--bad); background: var(--bad-wash); }
.tag, .service { padding: 1px 6px; border-radius: 4px; font-size: 11.5px; font-weight: 600; }
.tag { white-space: nowrap; }
h1 .tag { font-size: 14px; vertical-align: middle; }
.service {
  color: light-dark(hsl(var(--hue) 80% 24%), hsl(var(--hue) 80% 82%));
  background: light-dark(hsl(var(--hue) 70% 92%), hsl(var(--hue) 40% 20%));
}

form { display: flex; flex-wrap: wrap; gap: 12px; align-items: end; }
form label { display: grid; gap: 2px; color: var(--quiet); }
form .text { flex: 1 1 320px; }
form .check { display: flex; gap: 4px; align-items: center; height: 36px; color: inherit; }
form input:not([type=checkbox]), button { height: 36px; padding: 0 10px; border-radius: 6px; font: inherit; }
form input:not([type=checkbox]) { min-width: 0; border: 1px solid #8b94a5; background: var(--card); color: var(--ink); }
form [type=number] { width: 110px; }
button { padding: 0 20px; border: 0; background: var(--ink); color: var(--card); font-weight: 600; cursor: pointer; }

.traces li {
  position: relative; display: grid; grid-template-columns: 68px 5fr 3fr 140px 68px 60px; gap: 2px 12px;
  padding: 8px 14px; font-variant-numeric: tabular-nums;
}
.traces li + li { border-top: 1px solid var(--rule); }
.traces li:hover { background: var(--hover); }
.traces a { font-weight: 550; text-decoration: none; outline-offset: 2px; }
.traces a::after { content: ''; position: absolute; inset: 0; }
.figure { text-align: right; }
.pages { display: flex; gap: 24px; justify-content: center; }
.pages a { padding: 14px 8px; }

.facts { display: flex; flex-wrap: wrap; gap: 8px 28px; margin: 0 0 16px; }
.facts dt { color: var(--quiet); font-size: 12px; }
.facts dd { margin: 0; }

.story h2 { margin: 0 0 6px; font-size: 14px; }
.story ol { display: flex; gap: 8px; margin-bottom: 16px; font-size: 13px; }
.story b { display: block; }
.try { flex: 1; max-width: 420px; border: 1px solid; border-radius: 8px; }
.try a { display: block; height: 100%; padding: 8px 12px; border-radius: 7px; color: inherit; text-decoration: none; }
.try a:hover b { text-decoration: underline; }
.try b { font-size: 16px; }
.pause { flex: none; align-self: center; color: var(--quiet); text-align: center; line-height: 1.25; }
.pause::after { content: '⟶' / ''; display: block; font-size: 18px; line-height: 1; }

@media (width < 800px) {
  header, main { padding-inline: 12px; }
  h1 { font-size: 17px; }
  #news { left: auto; right: 72px; translate: none; padding: 0 10px; font-size: 13px; }
  .traces li { display: flex; flex-wrap: wrap; }
  .traces .title { order: -1; width: 100%; }
  .story ol { flex-direction: column; gap: 4px; }
  .try { max-width: none; }
  .pause b { display: inline; }
  .pause::after { content: ' ↓' / ''; display: inline; font-size: inherit; }
}
`;
