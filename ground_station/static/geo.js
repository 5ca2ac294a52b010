// Sums on places, each a latitude and a longitude. The earth is PX4's sphere.

const METRES_PER_DEG = (6371000 * Math.PI) / 180;

const eastScale = ([latitude]) => METRES_PER_DEG * Math.cos((latitude * Math.PI) / 180);

// The shorter way round, so that a field may lie across the 180th meridian.
export const degreesEast = (from, to) => ((((to - from) % 360) + 540) % 360) - 180;

// Metres north and east.
export const offset = (from, to) => [(to[0] - from[0]) * METRES_PER_DEG, degreesEast(from[1], to[1]) * eastScale(from)];

export const distance = (from, to) => Math.hypot(...offset(from, to));

export const shifted = (place, northM, eastM) => [place[0] + northM / METRES_PER_DEG, place[1] + eastM / eastScale(place)];

// Two opposite corners of the square around a circle.
export const around = (place, radiusM) => [shifted(place, -radiusM, -radiusM), shifted(place, radiusM, radiusM)];
