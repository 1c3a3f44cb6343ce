// What the form offers for each kind of mission, and how its table holds points.
// A point is [north, east] in the local frame, and a waypoint has its height as well.

import * as geo from "./geo.js";
import * as map from "./map.js";

const HEIGHT = { height_m: "Height, m" };
const SPEED = { speed_m_s: "Speed, m/s" };

const shifted = ([north, east, ...height], [by, across]) => [north + by, east + across, ...height];
const fromDegrees = (points) => (geo.origin ? points.map(([lat, lon, ...height]) => [...geo.toLocal([lat, lon]), ...height]) : null);
const inDegrees = (points) => points.map(([north, east, ...height]) => [...geo.toDegrees([north, east]), ...height]);
const fromLaunch = (points) => points.map((point) => shifted(point, map.launch));
const toLaunch = (points) => points.map((point) => shifted(point, map.launch.map((m) => -m)).map((m) => +m.toFixed(2)));

// What typed points are measured from. With none they are in degrees.
const AIRCRAFT = () => ({ at: map.launch, name: "the aircraft" });
const ROOM = { at: [0, 0], name: "the room's origin" };
const earthOrAircraft = () => (geo.origin ? null : AIRCRAFT());
const inRoom = ({ area_from }) => area_from === "origin" && !geo.origin;

/** Outdoors they are written in degrees, so that they stay on the ground where they were put. */
const written = (stem, points) => ({ [`${stem}_deg`]: geo.origin && inDegrees(points), [`${stem}_m`]: geo.origin ? null : toLaunch(points) });

const onePlace = (title, key) => ({
  title,
  most: 1,
  base: AIRCRAFT,
  read: (table) => fromLaunch(table[key] ? [table[key]] : []),
  write: (points) => ({ [key]: toLaunch(points)[0] }),
});
const circle = {
  numbers: { ...HEIGHT, radius_m: "Radius, m" },
  title: "Centre",
  base: earthOrAircraft,
  most: 1,
  read: ({ centre_deg, centre_m }) => (centre_deg ? fromDegrees([centre_deg]) : fromLaunch(centre_m ? [centre_m] : [])),
  write: (points) => Object.fromEntries(Object.entries(written("centre", points)).map(([key, list]) => [key, list?.[0] ?? null])),
};

/** `read` gives null for points that cannot be edited, and `fewest` is how many a mission needs. */
export const KINDS = {
  survey: {
    numbers: { ...HEIGHT, ...SPEED },
    title: "Corners",
    fewest: 3,
    closed: true,
    base: (table) => (inRoom(table) ? ROOM : earthOrAircraft()),
    read: ({ area_file, area_deg, area_m, area_from, continue_from }) => {
      if (area_file || continue_from) return null;
      return area_deg ? fromDegrees(area_deg) : area_from === "origin" ? (area_m ?? []) : fromLaunch(area_m ?? []);
    },
    write: (points, table) => ({
      ...WHERE.survey,
      ...(inRoom(table) ? { area_m: points.map((point) => point.map((m) => +m.toFixed(2))), area_from: "origin" } : written("area", points)),
    }),
  },
  waypoints: {
    numbers: { height_m: "New points' height, m", ...SPEED },
    title: "Waypoints",
    fewest: 1,
    heights: true,
    base: earthOrAircraft,
    read: ({ file, points_deg, points_m }) => (file ? null : points_deg ? fromDegrees(points_deg) : fromLaunch(points_m ?? [])),
    write: (points) => ({ ...written("points", points), file: null }),
  },
  chase: { numbers: HEIGHT, choices: { find: ["Find by", "auto", "pick", "colour", "detector"] }, ...onePlace("Where to look first", "subject_m") },
  hold: { numbers: { height_m: "Above the pad, m", search_height_m: "Search height, m" }, ...onePlace("Where the pad is", "search_m") },
  land: { numbers: { search_height_m: "Search height, m" }, ...onePlace("Where the pad is", "search_m") },
  teleop: { numbers: HEIGHT },
  circle,
  formation: circle,
};

/** The keys that an uploaded plan replaces. */
export const WHERE = {
  survey: { area_m: null, area_deg: null, area_file: null, area_from: "launch", continue_from: null },
  waypoints: { points_m: null, points_deg: null, file: null },
};
