// The ground under the map: a chosen map, and over it the mosaic of the survey under way.
// The daemon draws both as tiles in the local frame. They go onto canvases, since an <img> cannot send the token.

import { request } from "./api.js";
import { element, say } from "./dom.js";

const SIDE_PX = 256;
const MOST_IN_FLIGHT = 2;
const TILES_KEPT = 500;
const PATIENCE_MS = 20000;
const RETRY_MS = 5000;
const CHOICE = "ground";

const get = (route) => request(`/api/ground${route}`, { signal: AbortSignal.timeout(PATIENCE_MS) });

/** Fetches the tiles in view that need it, from the middle outwards. One that has left the view is never asked for. */
class Loader {
  tiles = new Set();
  #kept = new Map();
  #inFlight = 0;

  constructor(map, changed) {
    Object.assign(this, { map, changed });
    map.on("moveend", () => this.wake());
  }

  inView() {
    const view = this.map.getBounds();
    return [...this.tiles].filter((tile) => tile.zoom === Math.round(this.map.getZoom()) && view.overlaps(tile.bounds));
  }

  /** Once Leaflet has made all the tiles of the view. */
  wake() {
    this.waking ??= setTimeout(() => {
      this.waking = null;
      this.#next();
    });
  }

  #next() {
    const centre = this.map.getCenter();
    const away = (tile) => this.map.distance(centre, tile.bounds.getCenter());
    const due = this.inView().filter((tile) => tile.due && !tile.loading);
    // A tile that has waited through a refresh comes first, or a slow link would only ever refresh the middle.
    for (const tile of due.sort((a, b) => a.turns - b.turns || away(a) - away(b))) {
      if (this.#kept.has(tile.route) || this.#inFlight < MOST_IN_FLIGHT) this.#load(tile);
    }
    this.changed();
  }

  async #load(tile) {
    Object.assign(tile, { due: false, loading: true, turns: tile.turns + 1 });
    try {
      await tile.show(this.#kept.get(tile.route) ?? (await this.#fetch(tile)));
      tile.problem = null;
    } catch (error) {
      tile.problem = error.name === "Error" ? error.message : "no answer";
      setTimeout(() => this.refresh([tile]), RETRY_MS);
    }
    tile.loading = false;
    this.wake();
  }

  async #fetch({ route, lasting }) {
    this.#inFlight++;
    try {
      const blob = await (await get(route)).blob();
      if (lasting) this.#kept.set(route, blob);
      if (this.#kept.size > TILES_KEPT) this.#kept.delete(this.#kept.keys().next().value);
      return blob;
    } finally {
      this.#inFlight--;
    }
  }

  refresh(tiles) {
    for (const tile of tiles) tile.due = true;
    this.wake();
  }
}

/** `route(path)` gives a tile's address. Only a `lasting` layer's tiles are kept; `covers(bounds)` spares requests. */
const Tiles = L.GridLayer.extend({
  options: { minZoom: undefined, keepBuffer: 1, lasting: true, covers: () => true },

  initialize(loader, options) {
    L.setOptions(this, options);
    this.loader = loader;
    this.on("tileunload", ({ tile: canvas }) => loader.tiles.delete(canvas.tile));
  },

  createTile({ x, y, z }, done) {
    const canvas = element("canvas", { width: SIDE_PX, height: SIDE_PX });
    const side = SIDE_PX / 2 ** z;
    const bounds = L.latLngBounds([-y * side, x * side], [-(y + 1) * side, (x + 1) * side]);
    const { route, lasting, covers } = this.options;
    const tile = { layer: this, zoom: z, bounds, route: route(`${z}/${x}/${y}`), lasting, due: covers(bounds), turns: 0 };
    tile.show = async (blob) => {
      const picture = blob.size ? await createImageBitmap(blob) : null;
      const context = canvas.getContext("2d");
      context.clearRect(0, 0, SIDE_PX, SIDE_PX);
      if (picture) context.drawImage(picture, 0, 0, SIDE_PX, SIDE_PX);
      picture?.close();
      if (tile.empty === undefined && this.loader.tiles.has(tile)) done(null, canvas);
      tile.empty = !picture;
    };
    this.loader.tiles.add((canvas.tile = tile));
    if (!tile.due) setTimeout(() => tile.show(new Blob()));
    this.loader.wake();
    return canvas;
  },
});

/** The mosaic of one flight in one frame. Only the tiles that new pictures touch are fetched again. */
class LiveMosaic {
  pictures = 0;
  #bounds = L.latLngBounds([]);

  constructor(map, loader) {
    const covers = (bounds) => this.#bounds.isValid() && this.#bounds.intersects(bounds);
    this.layer = new Tiles(loader, { route: (path) => `/live/${path}`, lasting: false, covers, zIndex: 2 });
    Object.assign(this, { map, loader });
  }

  /** `savedAt` changes whenever the survey has mapped more. */
  async follow(savedAt) {
    if (this.asking || savedAt === this.savedAt || document.hidden) return;
    this.asking = true;
    try {
      const { pictures, bounds } = await (await get(`/live?since=${this.pictures}`)).json();
      Object.assign(this, { savedAt, pictures, asking: false });
      if (!bounds || this.removed) return;
      this.#bounds.extend(bounds);
      this.layer.addTo(this.map);
      this.loader.refresh([...this.loader.tiles].filter((tile) => tile.layer === this.layer && tile.bounds.intersects(bounds)));
    } catch {
      setTimeout(() => (this.asking = false), RETRY_MS);
    }
  }

  remove() {
    this.removed = true;
    this.layer.remove();
  }
}

/** Puts the chooser and the attribution in `container`. Call `update` with every status. */
export function addGround(map, container) {
  const select = element("select");
  const chooser = element("label", { className: "ground-chooser" });
  const credit = element("small", { className: "ground-credit" });
  const note = element("small", { className: "ground-note" });
  note.setAttribute("role", "status");
  chooser.append("Ground ", select);
  container.append(chooser, " ", credit, " ", note);

  const loader = new Loader(map, explain);
  let [key, origin, live, layer, choices, indoors] = [null, null, null, null, [], false];
  offer({ maps: [], flights: [], indoors });

  async function list(asked) {
    try {
      const listing = await (await get("")).json();
      if (asked === key) offer(listing);
    } catch {
      setTimeout(() => asked === key && list(asked), RETRY_MS);
    }
  }

  function offer({ maps, flights, ...where }) {
    indoors = where.indoors;
    choices = [
      ...maps.map((entry, number) => ({ ...entry, path: `maps/${number}` })),
      ...flights.map(({ name, doubted }) => ({ name: `${doubted ? "Untrustworthy mosaic" : "Mosaic"} of ${name}`, path: `flights/${encodeURIComponent(name)}` })),
    ];
    select.replaceChildren(new Option("None", ""), ...choices.map(({ name, path }) => new Option(name, path)));
    select.value = sessionStorage.getItem(CHOICE) ?? "?";
    if (select.selectedIndex < 0) select.selectedIndex = maps.length ? 1 : 0;
    chooser.hidden = !choices.length;
    chooser.style.display = choices.length ? "" : "none"; // whatever the page's style gives a label
    lay();
  }

  function lay() {
    const chosen = choices[select.selectedIndex - 1];
    const query = origin ? `?origin=${encodeURIComponent(origin)}` : "";
    const route = (path) => `/${chosen.path}/${path}${query}`;
    const wanted = chosen && (origin || indoors) ? route("") : null;
    if (wanted !== layer?.options.route("")) {
      layer?.remove();
      layer = wanted ? new Tiles(loader, { route, zIndex: 1 }).addTo(map) : null;
    }
    credit.textContent = (layer && chosen.attribution) || "";
    explain();
  }

  function explain() {
    const tiles = layer ? loader.inView().filter((tile) => tile.layer === layer) : [];
    const problem = tiles.find((tile) => tile.problem)?.problem;
    const text = [
      select.value && !layer && "The ground is shown once the aircraft knows where it is.",
      problem && `The map of the ground is incomplete: ${problem}.`,
      tiles.length && tiles.every((tile) => tile.empty) && "The chosen map has nothing here.",
      live?.pictures && "This flight's mosaic is a draft.",
    ].filter(Boolean).join(" ");
    say(note, text);
  }

  select.addEventListener("change", () => {
    sessionStorage.setItem(CHOICE, select.value);
    lay();
  });

  return {
    update(status) {
      const newest = JSON.stringify([status.flight, status.origin]);
      if (newest !== key) {
        [key, origin] = [newest, status.origin];
        live?.remove();
        live = new LiveMosaic(map, loader);
        lay(); // at once, since the tiles of another origin lie in the wrong place
        list(key);
      }
      if (status.map) live.follow(status.map.t);
    },
  };
}
