/** A row's markup sets --depth, and --from and --to, which are places on the timeline from 0 to 1. */
export const WATERFALL_STYLE = `
.waterfall { --labels: 58%; --margin: 64px; position: relative; padding-bottom: 6px; font-size: 13px; }
.line { position: relative; display: grid; grid-template-columns: var(--labels) 1fr; align-items: center; min-height: 24px; }
summary { cursor: pointer; }
summary::-webkit-details-marker { display: none; }
summary:hover, details[open] > summary { background: var(--hover); }
details { scroll-margin-top: 25vh; }
details[aria-current] { padding-bottom: 2px; border-radius: 6px; outline: 2px solid var(--link); background: var(--link-wash); }
.label { padding: 2px 12px 2px calc(14px + var(--depth) * 18px); }
.track, .scale { margin-right: var(--margin); }
.track { position: relative; height: 14px; }

.axis { height: 32px; margin-bottom: 4px; border-bottom: 1px solid var(--rule); color: var(--quiet); font-size: 12px; }
.axis > :first-child { padding-left: 14px; }
.scale { display: flex; justify-content: space-between; gap: 8px; }
.scale > :last-child { white-space: nowrap; }
.folds { position: absolute; inset: 32px var(--margin) 0 var(--labels); }

.bar, .fold { position: absolute; left: calc(var(--from) * 100%); height: 100%; }
.bar, .fold { width: max(2px, (var(--to) - var(--from)) * 100%); }
.fold { border-inline: 1px dashed var(--rule); background: var(--hover); }
.bar { border-radius: 3px; background: hsl(var(--hue) 62% 44%); }
.time { position: absolute; left: calc(var(--to) * 100% + 6px); color: var(--quiet); font-size: 11.5px; line-height: 14px; white-space: nowrap; }

.server .name, .consumer .name { font-weight: 600; }
.failed .bar { background: #d6372f; }
.failed > summary { box-shadow: inset 3px 0 #d6372f; }
.error { display: inline-block; color: var(--bad); }
.log, .link, .system { color: var(--quiet); }
:is(.log, .event, .link) .label { grid-column: 1 / -1; }
.system { font-size: 11.5px; }

.wait { --stripe: var(--quiet); color: var(--quiet); font-style: italic; }
.wait:not(.queue) { --stripe: #d99a1c; margin-block: 2px; color: var(--warn); background: #e9b23c22; font-style: normal; font-weight: 600; }
.wait.dead { --stripe: #d6372f; color: var(--bad); background: #d6372f18; }
.wait .time { color: inherit; }
.wait .bar { border: 1px solid var(--stripe); background: repeating-linear-gradient(135deg, var(--stripe) 0 1.5px, transparent 0 5px); }

.attributes {
  position: relative; display: grid; grid-template-columns: minmax(120px, 1fr) 2fr; gap: 2px 16px;
  margin: 4px 14px; padding: 8px 12px; border-radius: 6px; background: var(--page); font: 12px/1.5 ui-monospace, monospace;
}
.attributes dt { color: var(--quiet); }
.attributes dd { margin: 0; color: var(--ink); white-space: pre-wrap; }

@media (width < 800px) {
  .line { grid-template-columns: 1fr; padding-block: 3px; }
  .label { padding-left: calc(10px + var(--depth) * 8px); }
  .track, .scale { margin-left: 10px; }
  .axis { height: auto; }
  .attributes { grid-template-columns: 1fr; gap: 0; margin-inline: 8px; }
  .attributes dd { margin: 0 0 4px 12px; }
  .axis > :first-child, .folds { display: none; }
}
`;
