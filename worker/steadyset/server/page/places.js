// Finds a latitude and a longitude in a member's data.

const LATITUDE = /(^|[^a-z])lat(itude)?(?=$|[^a-z])/;
const LONGITUDE = /(^|[^a-z])(lon|lng|long|longitude)(?=$|[^a-z])/;

// Two fields such as lat and lon, pickup_lat and pickup_lng or startLatitude and startLongitude, or a GeoJSON point.
export function placeIn(data) {
  if (!data || typeof data !== "object") return null;
  if (data.type === "Point" && Array.isArray(data.coordinates)) return place(data.coordinates[1], data.coordinates[0]);
  const fields = Object.entries(data).map(([name, value]) => [name.replace(/([a-z])([A-Z])/g, "$1_$2").toLowerCase(), value]);
  const matching = (pattern) =>
    new Map(fields.filter(([name]) => pattern.test(name)).map(([name, value]) => [name.replace(pattern, "$1"), value]));
  const longitudes = matching(LONGITUDE);
  const paired = [...matching(LATITUDE)].map(([rest, latitude]) => place(latitude, longitudes.get(rest)));
  return paired.find(Boolean) ?? fields.map(([, value]) => placeIn(value)).find(Boolean) ?? null;
}

function place(...given) {
  const [latitude, longitude] = given.map((it) => (typeof it === "number" || it?.trim?.() ? Number(it) : NaN));
  return Math.abs(latitude) <= 90 && Math.abs(longitude) <= 360 ? { latitude, longitude } : null;
}
