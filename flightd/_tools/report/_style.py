"""One column on a phone, and two where they fit."""

STYLE = """
* { box-sizing: border-box }
body { font: 16px/1.4 system-ui, sans-serif; color: #111; background: #fff; max-width: 68em; margin: 0 auto;
  padding: 12px 12px 2em; overflow-wrap: anywhere }
header, .doubts { padding: .6em .8em; border-left: 8px solid #a00000; background: #fdecec }
header.sound { border-color: #005a1e; background: #e8f5ec }
header.doubted, .doubts { border-color: #b87900; background: #fff4cc }
h1 { margin: 0; font-size: 1.6em; line-height: 1.2 }
h2 { margin: 1.1em 0 .4em; font-size: 1.15em }
header p, ul { margin: .3em 0 0 }
ul { padding-left: 1.2em }
.doubts { margin-top: 8px }
.doubts h2 { margin: 0 }
.pair { display: grid; gap: 0 2em; align-items: start;
  grid-template-columns: repeat(auto-fill, minmax(min(26em, 100%), 1fr)) }
@media (min-width: 56em) {
  .opening { display: grid; grid-template: auto 1fr / 2fr 3fr; gap: 0 2em }
  .opening .map { grid-area: 1 / 2 / 3 }
  .pair figure:has(.plan) { grid-row: span 3 }
}
dl { display: grid; grid-template-columns: 1fr 1fr; gap: 6px; margin: 0 }
dl div { padding: .3em .6em; background: #f0f2f4 }
dl .long { grid-column: 1 / -1 }
dt, figcaption span, .note { font-size: .85em }
dd { margin: 0; font-size: 1.2em; font-weight: 700 }
.long dd { font-size: 1em }
figure { margin: 1em 0 .8em; break-inside: avoid }
figcaption b { display: block }
figcaption span { display: inline-block; margin-right: .8em }
figcaption i { display: inline-block; width: 18px; height: 4px; margin: 0 .4em 3px 0 }
.broken { background-image: linear-gradient(90deg, #fff0 7px, #fff 0 11px, #fff0 0) }
img { display: block; width: 100% }
.chart, .plan { margin: 10px 14px 24px 46px; position: relative }
.chart { height: 130px }
.plan { aspect-ratio: 1 }
div > svg { position: absolute; width: 100%; height: 100%; overflow: visible; font-size: 12px; fill: #333 }
.grid { stroke: #dde1e6 }
.mark { stroke: #555; stroke-dasharray: 3 4 }
.place { fill: #000; stroke: #fff; stroke-width: 3; paint-order: stroke; font-weight: 700 }
.line { fill: none; stroke-width: 1.6; stroke-linecap: round; stroke-linejoin: round;
  vector-effect: non-scaling-stroke }
table { border-collapse: collapse; font-size: .9em }
td, th { text-align: left; vertical-align: top; padding: .2em .8em .2em 0; border-top: 1px solid #dde1e6 }
.events :is(td, th):first-child { white-space: nowrap }
.events td:nth-child(2) { min-width: 7em }
summary { padding: .7em 0; font-weight: 700; cursor: pointer }
"""
