// Calling the server.

const ARRAYS = { uint8: Uint8Array, float32: Float32Array, float64: Float64Array };
const MAX_KEEPALIVE_LENGTH = 30_000; // browsers allow 64 kB for all such requests together

/** Call a function of the page's Python class. With `keepalive` it outlasts the tab. */
export async function call(name, parameters = {}, { keepalive = false } = {}) {
  const body = JSON.stringify(parameters);
  let response, text;
  try {
    response = await fetch(`api/${name}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body,
      keepalive: keepalive && body.length < MAX_KEEPALIVE_LENGTH,
    });
    text = await response.text();
  } catch {
    throw new Error("The server has stopped. Run the command again, and open its new address.");
  }
  if (response.headers.get("Content-Type") !== "application/json") {
    throw new Error(response.status === 500 ? "The server failed; its terminal says why." : text);
  }
  const content = JSON.parse(
    text,
    (_, value) => (value?.array === undefined ? value : unpack(value)),
  );
  if (!response.ok) throw new Error(content.error);
  return content;
}

/** A NumPy array as a flat typed array with a `shape`. */
function unpack({ array, type, shape }) {
  const text = atob(array);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return Object.assign(new ARRAYS[type](bytes.buffer), { shape });
}

/** One row of a two-dimensional array. */
export function rowOf(array, index) {
  return array.subarray(index * array.shape[1], (index + 1) * array.shape[1]);
}

export function asBase64(bytes) {
  let text = "";
  for (let index = 0; index < bytes.length; index += 8192) {
    text += String.fromCharCode(...bytes.subarray(index, index + 8192));
  }
  return btoa(text);
}
